"""States to start episodes from: in the sets and the box, and outside the target."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import NDArray

from ra_sos.runtime.model import bisect
from ra_sos.runtime.polynomials import Array
from ra_sos.runtime.sets import CertifiedSets

POOL = 8000  # states drawn from the box
ENOUGH = 400  # certified states outside the target
PARENTS = 100  # of each round of the search for a small set, by each measure
SPREADS = np.tile(np.geomspace(0.2, 0.0006, 6), 4)  # of the box: how far the children lie, round by round
ON_A_FACE = 0.08  # the chance that a coordinate of a drawn state is put on a face
ON_THE_OUTER_EDGE = 0.4  # the share of edge states that border on no promise at all
DEPTHS = (0.04, 0.02, 0.01, 0.003, 0.001, 0.0)  # of the box, tried in turn for states well inside


def certified_states(sets: CertifiedSets, rng: np.random.Generator) -> Array:
    """Some certified states, in the target too. Sets too small to hit by chance are found by descent."""
    model = sets.model
    states = rng.uniform(model.low, model.high, (POOL, len(model.low)))
    found = states[sets.contains(states)]
    for spread in SPREADS:
        beyond = found[model.target(found) > 0]
        if len(beyond) >= ENOUGH:
            break
        measures = [sets.value(states, np.full(len(states), np.inf)), model.target(states)]
        best = [states[np.argsort(measure, kind="stable")[:PARENTS]] for measure in measures]
        parents = rng.choice(np.vstack([*best, found[-PARENTS:], beyond]), POOL // 4)
        children = parents + spread * (model.high - model.low) * rng.normal(size=parents.shape)
        children = np.clip(children, model.low, model.high)
        found, states = np.vstack([found, children[sets.contains(children)]]), np.vstack([*best, children])
    return found


def _startable(sets: CertifiedSets, states: Array) -> NDArray[np.bool_]:
    return sets.contains(states) & (sets.model.target(states) > 0)


def _holds(sets: CertifiedSets, times: Array, states: Array) -> NDArray[np.bool_]:
    """Whether each state is in the box and certified, with a target for at most its time to go."""
    in_box = ((states >= sets.model.low) & (states <= sets.model.high)).all(axis=1)
    return np.asarray(in_box & (sets.time_to_go(states) <= times if sets.scenario.target else sets.contains(states)))


def edge_states(sets: CertifiedSets, count: int, rng: np.random.Generator) -> Array:
    """States at which the promise ends or gets later, some on faces of the box.

    Where the sets have no edge, any of their states. Fewer if there is little beyond the target.
    """
    low, high, scenario = sets.model.low, sets.model.high, sets.scenario
    seeds, found = certified_states(sets, rng), np.empty((0, len(low)))
    wall = ~np.isin(np.arange(len(low)), [*scenario.open, *scenario.periodic])
    seen = sets.time_to_go(seeds)
    promises = np.unique([*seen[(seen > 0) & (seen < np.inf)], sets.longest])
    for attempt in range(30):
        if len(found) >= count or not len(seeds) or (attempt > 4 and not len(found)):
            break
        size = max(2 * (count - len(found)), 256)
        inside = rng.choice(seeds, size)
        outside = low + (high - low) * (rng.random(inside.shape) + wall * rng.uniform(-0.1, 0.1, inside.shape))
        face = np.where(rng.random(inside.shape) < 0.5, low, high)
        snapped = wall & (rng.random(inside.shape) < ON_A_FACE)
        inside, outside = np.where(snapped, face, inside), np.where(snapped, face, outside)
        # Any promise from a state's own on, with its own more often, since small sets hold few seeds.
        own = np.searchsorted(promises[:-1], sets.time_to_go(inside))
        times = promises[np.where(rng.random(size) < 0.5, own, rng.integers(own, len(promises)))]
        times[rng.random(size) < ON_THE_OUTER_EDGE] = promises[-1]
        usable = _holds(sets, times, inside) & ~_holds(sets, times, outside)
        edge = bisect(inside[usable], outside[usable], partial(_holds, sets, times[usable]), rounds=22)
        found = np.vstack([found, edge[_startable(sets, edge)]])
    return np.vstack([found, seeds[_startable(sets, seeds)]])[:count]


def interior_states(sets: CertifiedSets, count: int, rng: np.random.Generator) -> Array:
    """States well inside the sets. Fewer if there is little beyond the target."""
    seeds, edge = certified_states(sets, rng), edge_states(sets, 64, rng)
    if not len(edge):
        return edge
    near_edge = rng.choice(edge, 1000)  # where the sets are a thin shell around the target, the seeds miss it
    near_edge += (rng.choice(seeds, 1000) - near_edge) * rng.random((1000, 1)) ** 2
    pool = np.vstack([seeds, near_edge, *(certified_states(sets, rng) for _ in range(count // 100))])
    pool = rng.permutation(pool[_startable(sets, pool)])
    axes = np.diag(sets.model.high - sets.model.low)
    for depth in DEPTHS:
        deep = pool
        for shift in (*axes, *-axes):
            deep = deep[_startable(sets, deep + depth * shift)]
        if len(deep) >= count:
            break
    return deep[:count]
