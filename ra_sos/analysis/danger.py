"""Which way a state's promise gets worse, from the sets' queries alone."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ra_sos.runtime.polynomials import Array
from ra_sos.runtime.sets import CertifiedSets

FINE_NUDGE = 1e-5  # of the box, where `value` is smooth
COARSE_NUDGES = (0.01, 0.04, 0.16)  # tried in turn where it is a step function


def danger_gradient(sets: CertifiedSets, states: Array, remaining: Array) -> Array:
    """A direction (m, n) in which the arrival gets later or the sets end; zero where all around is the same.

    remaining: each state's seconds to its deadline.
    """
    size = sets.model.high - sets.model.low
    gradient, flat = np.zeros(states.shape), np.arange(len(states))
    if sets.scenario.target:
        times = np.tile(remaining, 2 * len(size))
        gradient = _differences(lambda at: sets.value(at, times), states, FINE_NUDGE * size)
        gradient[~np.isfinite(gradient).all(axis=1)] = 0.0
    for nudge in COARSE_NUDGES:
        if len(flat := flat[~gradient[flat].any(axis=1)]):
            gradient[flat] = _differences(lambda at: _badness(sets, at), states[flat], nudge * size)
    return gradient


def _badness(sets: CertifiedSets, states: Array) -> Array:
    """Finite, and greatest outside the sets. To leave through an open face is not bad."""
    scenario, cap = sets.scenario, 2 * sets.longest or 1.0
    if scenario.target:
        return np.minimum(sets.time_to_go(states), cap)
    axes = list(scenario.open)
    states[:, axes] = np.clip(states[:, axes], sets.model.low[axes], sets.model.high[axes])
    return -np.minimum(sets.safe_for(states), cap)


def _differences(function: Callable[[Array], Array], states: Array, nudges: Array) -> Array:
    shifts = np.vstack([np.diag(nudges), -np.diag(nudges)])
    above, below = function((states + shifts[:, None]).reshape(-1, len(nudges))).reshape(2, len(nudges), -1)
    with np.errstate(invalid="ignore"):
        return (above - below).T / (2 * nudges)
