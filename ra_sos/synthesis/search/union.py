"""Links of several kinds in one certificate."""

from __future__ import annotations

import dataclasses

import numpy as np

from ra_sos.certificate.data import Contents
from ra_sos.runtime.sets import CertifiedSets

SAMPLES = 50_000


def covered(contents: Contents) -> float:
    """The share of the box, from samples."""
    sets = CertifiedSets(contents)
    states = np.random.default_rng(0).uniform(sets.model.low, sets.model.high, (SAMPLES, len(sets.model.low)))
    return float(sets.contains(states).mean())


def united(others: Contents, funnels: Contents) -> Contents:
    """Both; or the better one, where they do not cover the same roaming states."""
    assert funnels.frame is not None
    if others.tilings and set(others.tilings[0].roaming) != set(funnels.frame.roaming):
        return max(funnels, others, key=covered)
    return dataclasses.replace(funnels, tilings=others.tilings, notes={**others.notes, **funnels.notes})


def beyond_target(contents: Contents) -> bool:
    """Whether some link starts outside the target, or holds the state in it. The search for funnels sees to its own."""
    if contents.funnels or any(tiling.keeps for tiling in contents.tilings):
        return True
    model = CertifiedSets(contents).model
    for tiling in contents.tilings:
        window, linked = tiling.window, np.flatnonzero(tiling.counts)
        cells = np.stack(np.unravel_index(linked[:: len(linked) // SAMPLES + 1], window.shape), 1) + window.first
        if (model.target(model.low + (cells + 0.5) / window.divisions * (model.high - model.low)) > 0).any():
            return True
    return False
