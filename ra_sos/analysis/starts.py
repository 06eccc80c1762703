"""States to start episodes from: in the sets and the box, and outside the target."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import NDArray

from ra_sos.api import Certificate
from ra_sos.runtime.funnels import Funnels
from ra_sos.runtime.model import bisect
from ra_sos.runtime.polynomials import Array

POOL = 8000  # states drawn from the box
ON_A_FACE = 0.08  # the chance that a coordinate of a drawn state is put on a face


def _box(funnels: Funnels) -> tuple[Array, Array]:
    """The part of the scenario's box where an episode may start."""
    coordinates = funnels.coordinates
    reach = np.maximum(1 - np.where(coordinates.own, funnels.entry_box, 0) * (1 + 1e-9), 0)
    low, high = coordinates.physical(-reach), coordinates.physical(reach)
    return np.maximum(low, funnels.model.low), np.minimum(high, funnels.model.high)


def _seeds(funnels: Funnels, rng: np.random.Generator) -> Array:
    """States in some knot's set, the target included. Sets too small to hit by chance are found by descent on W."""
    low, high = _box(funnels)
    states = rng.uniform(low, high, (POOL, len(low)))
    found = states[funnels.entry_knots(states) >= 0]
    for scale in np.tile(np.geomspace(0.2, 0.002, 5), 4):
        if len(found) >= POOL // 20:
            break
        best = states[np.argsort(funnels.value(states, np.full(len(states), np.inf)))[:100]]
        parents = np.vstack([best, found])
        children = rng.choice(parents, POOL // 4) + scale * (high - low) * rng.normal(size=(POOL // 4, len(low)))
        children = np.clip(children, low, high)
        found = np.vstack([found, children[funnels.entry_knots(children) >= 0]])
        states = np.vstack([best, children])
    return found


def _startable(funnels: Funnels, states: Array) -> NDArray[np.bool_]:
    time_to_go = funnels.time_to_go(states)
    return (funnels.model.target(states) > 0) & (time_to_go < np.inf)


def _holds(funnels: Funnels, times: Array, states: Array) -> NDArray[np.bool_]:
    in_box = ((states >= funnels.model.low) & (states <= funnels.model.high)).all(axis=1)
    return in_box & (funnels.value(states, times) <= 0)


def edge_states(certificate: Certificate, count: int, rng: np.random.Generator) -> Array:
    """States on the edge of the knots' sets, some on faces of the box. Fewer if there is little beyond the target."""
    funnels = certificate._funnels
    low, high = _box(funnels)
    seeds, found = _seeds(funnels, rng), np.empty((0, len(low)))
    knot_times = np.unique(funnels.times[funnels.first :]) + funnels.latency
    for attempt in range(30):
        if len(found) >= count or not len(seeds) or (attempt > 4 and not len(found)):
            break
        size = max(2 * (count - len(found)), 256)
        inside = rng.choice(seeds, size)
        outside = low + (high - low) * rng.uniform(-0.1, 1.1, inside.shape)
        face = np.where(rng.random(inside.shape) < 0.5, low, high)
        snapped = rng.random(inside.shape) < ON_A_FACE
        inside, outside = np.where(snapped, face, inside), np.where(snapped, face, outside)
        # Any knot from a state's earliest on, with the earliest itself more often, since small sets hold few seeds.
        entry = funnels.entry_knots(inside)
        earliest = np.searchsorted(knot_times, funnels.times[entry] + funnels.latency)
        times = knot_times[np.where(rng.random(size) < 0.5, earliest, rng.integers(earliest, len(knot_times)))]
        usable = (entry >= 0) & _holds(funnels, times, inside) & ~_holds(funnels, times, outside)
        edge = bisect(inside[usable], outside[usable], partial(_holds, funnels, times[usable]), rounds=22)
        found = np.vstack([found, edge[_startable(funnels, edge)]])
    return found[:count]


def interior_states(certificate: Certificate, count: int, rng: np.random.Generator) -> Array:
    """States well inside the sets. Fewer if there is little beyond the target."""
    funnels = certificate._funnels
    seeds, edge = _seeds(funnels, rng), edge_states(certificate, 64, rng)
    if not len(edge):
        return edge
    near_edge = rng.choice(edge, 1000)  # where the sets are a thin shell around the target, the seeds miss it
    near_edge += (rng.choice(seeds, 1000) - near_edge) * rng.random((1000, 1)) ** 2
    pool = np.vstack([seeds, near_edge, *(_seeds(funnels, rng) for _ in range(count // 100))])
    pool = rng.permutation(pool[_startable(funnels, pool)])
    axes = np.diag(funnels.model.high - funnels.model.low)
    for depth in (0.04, 0.02, 0.01, 0.003, 0.001, 0.0):
        deep = pool
        for shift in (*axes, *-axes):
            deep = deep[_startable(funnels, deep + depth * shift)]
        if len(deep) >= count:
            break
    return deep[:count]
