"""Chooses what a picture shows: which two states span its plane, and which runs are worth watching."""

from __future__ import annotations

import itertools

import numpy as np

from ra_sos.analysis.coverage import box_samples
from ra_sos.analysis.dynamics import TrueDynamics
from ra_sos.analysis.episodes import Trace, run_episodes
from ra_sos.analysis.simulation import affordable
from ra_sos.analysis.starts import edge_states
from ra_sos.runtime.model import Model, vectorise
from ra_sos.runtime.polynomials import Array
from ra_sos.runtime.sets import CertifiedSets
from ra_sos.scenario.model import Scenario

DRAWN_STARTS = 400
MOST_CANDIDATES = 24  # runs that are played to choose from
STEP_BUDGET = 20_000  # of the controller, for those


def plane(scenario: Scenario) -> list[int]:
    """Up to two axes: our own states first, and among them those that the target and the avoid set depend on."""
    aimed, avoided = (
        {symbol for inequality in itertools.chain(*region) for symbol in inequality.free_symbols}
        for region in (scenario.target, scenario.avoid)
    )

    def dullness(axis: int) -> tuple[bool, ...]:
        symbol = scenario.states[axis].symbol
        return axis in scenario.adversary, symbol not in aimed, symbol not in avoided, axis in scenario.periodic

    return sorted(sorted(range(len(scenario.states)), key=dullness)[:2])


def partners(scenario: Scenario) -> dict[int, int]:
    """Our axes that the adversary shares: where the avoid set holds both, it depends only on their difference."""
    states, found = box_samples(Model(scenario), 16), {}
    for theirs, ours in itertools.product(scenario.adversary, range(len(scenario.states))):
        symbols = {scenario.states[axis].symbol for axis in (ours, theirs)}
        coupled = [each for each in itertools.chain(*scenario.avoid) if symbols <= each.free_symbols]
        if coupled and ours not in scenario.adversary:
            levels, shift = vectorise(coupled, scenario.states), np.zeros(states.shape[1])
            shift[[ours, theirs]] = 0.01 * np.ptp(states[:, ours])
            with np.errstate(all="ignore"):
                if np.allclose(levels(states), levels(states + shift), rtol=1e-9, atol=0):
                    found[ours] = theirs
    return found


def unbroken(model: Model, states: Array) -> list[slice]:
    """The stretches of a path between the wraps of its periodic states."""
    axes = list(model.scenario.periodic)
    wraps = (np.abs(np.diff(states[:, axes], axis=0)) > (model.high - model.low)[axes] / 2).any(axis=1)
    return [slice(*ends) for ends in itertools.pairwise([0, *(np.flatnonzero(wraps) + 1).tolist(), len(states)])]


def telling_runs(sets: CertifiedSets, kind: str, count: int, seed: int = 0) -> list[Trace]:
    """Runs from the edge of the sets. The first is long and close to the avoid set; the rest start far apart."""
    rng, dynamics = np.random.default_rng(seed), TrueDynamics(sets.scenario)
    starts = edge_states(sets, DRAWN_STARTS, rng)
    if not len(starts):
        return []
    starts = rng.permutation(starts[np.argsort(-sets.time_to_go(starts), kind="stable")[: DRAWN_STARTS // 2]])
    starts = starts[: min(affordable(sets, starts, STEP_BUDGET), MOST_CANDIDATES)]
    traces, axes = run_episodes(sets, starts, kind, rng, record=True).traces, plane(sets.scenario)

    paths = [np.array(trace.states) for trace in traces]
    moves = (dynamics.difference(path[1:], path[:-1]) / dynamics.size for path in paths)
    interest = np.array([np.linalg.norm(move[:, axes], axis=1).sum() for move in moves])
    if sets.scenario.avoid:
        clearance = np.abs([dynamics.avoid(path).min() for path in paths])
        interest /= clearance + 0.3 * np.median(clearance) + 1e-300

    chosen = [int(interest.argmax())]
    places = (starts / dynamics.size)[:, axes]
    while len(chosen) < min(count, len(traces)):
        chosen.append(int(np.linalg.norm(places[:, None] - places[chosen], axis=2).min(axis=1).argmax()))
    return [traces[index] for index in chosen]
