"""Chooses what a picture shows: which two states span its plane, and which runs are worth watching."""

from __future__ import annotations

import numpy as np
import sympy

from ra_sos.analysis.dynamics import TrueDynamics
from ra_sos.analysis.episodes import Trace
from ra_sos.analysis.simulation import run_episodes
from ra_sos.analysis.starts import edge_states
from ra_sos.api import Certificate
from ra_sos.scenario.model import Scenario


def plane(scenario: Scenario) -> list[int]:
    """Up to two axes: our own states first, and among them those that the target and the avoid set depend on."""
    avoided = {symbol for part in scenario.avoid for inequality in part for symbol in inequality.free_symbols}

    def dullness(axis: int) -> tuple[bool, bool, bool]:
        symbol = scenario.states[axis].symbol
        return axis in scenario.adversary, symbol not in scenario.target_level.free_symbols, symbol not in avoided

    return sorted(sorted(range(len(scenario.states)), key=dullness)[:2])


def partners(scenario: Scenario) -> dict[int, int]:
    """Our axes that the adversary shares: the avoid set depends only on the difference of the two."""
    inequalities = [inequality for part in scenario.avoid for inequality in part]
    found = {}
    for theirs in scenario.adversary:
        other = scenario.states[theirs].symbol
        coupled = [inequality for inequality in inequalities if other in inequality.free_symbols]
        for ours, state in enumerate(scenario.states):
            shifts = (sympy.expand(each.diff(state.symbol) + each.diff(other)) for each in coupled)
            if coupled and ours not in scenario.adversary and all(shift == 0 for shift in shifts):
                found[ours] = theirs
    return found


def telling_runs(certificate: Certificate, kind: str, count: int, seed: int = 0) -> list[Trace]:
    """Runs from the edge of the sets. The first is long and close to the avoid set; the rest start far apart."""
    rng, funnels = np.random.default_rng(seed), certificate._funnels
    starts = edge_states(certificate, 600, rng)
    if not len(starts):
        return []
    starts = starts[np.argsort(-funnels.time_to_go(starts), kind="stable")[:120]]
    traces = run_episodes(certificate, starts, kind, rng, record=True).traces
    dynamics, size = TrueDynamics(certificate._contents.scenario), funnels.model.high - funnels.model.low
    axes = plane(dynamics.scenario)

    paths = [np.array(trace.states) for trace in traces]
    interest = np.array([np.linalg.norm(np.diff(path[:, axes] / size[axes], axis=0), axis=1).sum() for path in paths])
    if dynamics.scenario.avoid:
        clearance = np.abs([dynamics.avoid(path).min() for path in paths])
        interest /= clearance + 0.3 * np.median(clearance) + 1e-300

    chosen = [int(interest.argmax())]
    places = starts[:, axes] / size[axes]
    while len(chosen) < min(count, len(traces)):
        chosen.append(int(np.linalg.norm(places[:, None] - places[chosen], axis=2).min(axis=1).argmax()))
    return [traces[index] for index in chosen]
