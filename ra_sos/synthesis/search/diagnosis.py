"""Says which conditions hold a funnel back, where, and what to change."""

from __future__ import annotations

import numpy as np

from ra_sos.scenario.model import Scenario
from ra_sos.sos.basis import Array
from ra_sos.sos.program import Solution
from ra_sos.synthesis.program.formulation import Formulation, PlacedCondition
from ra_sos.synthesis.program.kinds import Kind
from ra_sos.synthesis.program.view import Tables, View

_FACE = ("staying in the box at its face {face}", "widen that state's range, or give the controls more authority there")
_SAMPLING = ("the error of a held, late command", "shorten sampling.period and sampling.latency, or slow the game")
_ADVICE = {
    Kind.DECREASE: (
        "decrease: the controls barely make headway against the drift and the disturbances",
        "widen the control bounds, narrow the disturbances or enlarge the target",
    ),
    Kind.LIMIT: ("a control limit", "widen the control bounds or lengthen the horizon"),
    Kind.AVOID: (
        "keeping out of an avoid set",
        "shrink it, or raise synthesis.value_degree so that the sets can bend round it",
    ),
    Kind.WALL: _FACE,
    Kind.INWARD: _FACE,
    Kind.SLOPE: ("the error of the polynomial model", "narrow the angles' ranges, or lower model_error"),
    Kind.EFFECT: _SAMPLING,
    Kind.RATE: _SAMPLING,
}
GENERAL_ADVICE = "If the game can be won, try --effort thorough, more steps, or a higher synthesis.value_degree."


def diagnose(scenario: Scenario, formulation: Formulation, solution: Solution, points: Array) -> str:
    """The two kinds of condition with the highest prices in a program that holds the last knot."""
    ranked: dict[Kind, tuple[float, PlacedCondition, int]] = {}
    for placed, prices in zip(formulation.placed_conditions(with_last_knot=True), solution.prices, strict=True):
        kind = placed.family.kind
        if placed.condition and kind in _ADVICE and prices.max() > ranked.get(kind, (-np.inf,))[0]:
            ranked[kind] = (float(prices.max()), placed, int(prices.argmax()))
    lines: list[str] = []
    index = formulation.layout.index(max(map(len, solution.prices)))
    for kind, (_, placed, stage) in sorted(ranked.items(), key=lambda item: -item[1][0])[:2]:
        state, axes = _tightest(formulation, placed, solution.unknowns[index[stage : stage + 1]], points)
        named = [f"{variable.name} = {value:.3g}" for variable, value in zip(scenario.states, state, strict=True)]
        what, remedy = _ADVICE[kind]
        what = what.format(face=", ".join(named[axis] for axis in axes))
        to_go = float((stage + 1) * formulation.design.step)
        lead = "Next is" if lines else "The condition that binds most is"
        lines.append(f"{lead} {what}, near {', '.join(named)}, with {to_go:.3g} s to go. To ease it, {remedy}.")
    return "\n".join(lines)


def _tightest(
    formulation: Formulation, placed: PlacedCondition, stage: Array, points: Array
) -> tuple[Array, list[int]]:
    """The sampled state at which the condition has least room, in physical units, and the axes of its face."""
    model, condition = formulation.model, placed.condition
    assert condition is not None
    disturbances = np.random.default_rng(0).uniform(-1, 1, (len(points), model.variables - model.states))
    points = np.hstack([points, disturbances])
    for axis, side in condition.face:
        points[:, axis] = side
    room = condition.build(View(formulation.layout, Tables(points), stage, placed.family.name, placed.knot))
    excused = sum((np.maximum(-weight(points), 0) for weight in condition.where), np.zeros(len(points)))
    chart, point = model.game.chart, points[np.lexsort((room.values[0], excused))[0], : model.states]
    state = np.array(chart.center, float) + np.array(chart.radius, float) * point
    state[list(chart.tangent)] = np.arctan(state[list(chart.tangent)])
    return state, [axis for axis, _ in condition.face]
