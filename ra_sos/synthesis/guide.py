"""Shapes all knots of a funnel together, by a sequence of convex SOS programs. It proves nothing.

Each round linearises the bilinear terms and the volume, and damps the move. Steps taken one at a time
paint themselves into a corner; here an early knot can give way so that a later one gains.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ra_sos.sos.basis import Array
from ra_sos.sos.interior import Iterate, threads_for, workers
from ra_sos.sos.program import Objective, Solution, SolverError
from ra_sos.synthesis.formulation import Formulation
from ra_sos.synthesis.view import END, START, Layout
from ra_sos.synthesis.volume import Shape, Volume

SETTLING_ROUNDS = 2

# The objective is in distances, in the unit box, by which the boundaries move.
_CLIMB = 4.0
_SLOPE_HOLD = 1.0  # how firmly each W is held at unit slope
_ROUGHNESS = 0.02  # the resistance to a change in W's slope, beside that to its boundary's move
_FIELD_RESISTANCE = {"gain": 0.006, "slope": 0.003, "effect": 0.003}
_MULTIPLIER_RESISTANCE = 0.008
HELD = 1e9  # a resistance that holds an unknown in place
LINEAR_FIELDS = ("value", "slope", "effect")  # with all other fields held, the conditions are linear in these


@dataclass(frozen=True)
class Round:
    damping: float
    gap: float
    penalty: float
    momentum: float = 0.0
    hold_knots: bool = False
    hold_rest: bool = False


def schedule(number: int, rounds: int) -> Round:
    """Round 0 fits a controller and multipliers to the first knots. The last rounds let the bilinear error die."""
    if number == 0:
        return Round(5.0, 0.4, 1.0, hold_knots=True)
    if (late := number - rounds) > 0:
        return Round(900.0, 0.025, 60.0 * 3**late, hold_rest=late == SETTLING_ROUNDS)
    along = number / rounds
    momentum = 0.4 if 2 < number <= rounds - 2 else 0.0
    return Round(70 * 2.4 ** (along**2), 0.12 * 0.3**along, 30 * 2 ** (along**2), momentum)


def knot_places(layout: Layout, index: Array) -> Array:
    """(knots, parameters): where each W lies among the unknowns."""
    return np.vstack([index[:1, layout.columns("value", END)], index[:, layout.columns("value", START)]])


def _damped(layout: Layout, index: Array, unknowns: Array, shape: Shape, plan: Round, volume: Volume) -> Objective:
    """Climb the volume, hold each W at unit slope, and resist the move in proportion to the damping."""
    places, intervals = knot_places(layout, index), len(index)
    knots, weight = unknowns[places], plan.damping / intervals
    radial = knots / np.square(knots).sum(1, keepdims=True)
    gradient = np.zeros(len(unknowns))
    gradient[places] = _SLOPE_HOLD * np.log(shape.steepness)[:, None] * radial - _CLIMB * shape.gradient

    hessian = np.tile(np.eye(layout.width) * weight * 1e-5, (intervals, 1, 1))
    near = (shape.near[1:] + shape.near[:-1]) / 2 + 0.03 / shape.near.shape[1]
    for name, (owner, space) in layout.fields.items():
        if plan.hold_knots if name == "value" else plan.hold_rest and name not in LINEAR_FIELDS:
            resistance = HELD * np.eye(space.size)
        elif name == "value":
            continue
        else:
            resistance = weight * _FIELD_RESISTANCE.get(name, _MULTIPLIER_RESISTANCE) * volume.moments(space, near)
        for end in (END, START) if owner == "knot" else (START,):
            hessian[:, layout.columns(name, end), layout.columns(name, end)] += resistance
    for knot, direction in enumerate(radial):
        columns = layout.columns("value", START if knot else END)
        metric = shape.metric[knot] + _ROUGHNESS * shape.roughness[knot] / shape.steepness[knot] ** 2
        hessian[max(knot - 1, 0), columns, columns] += weight * metric + _SLOPE_HOLD * np.outer(direction, direction)
    return Objective(gradient, hessian)


def guide(
    formulation: Formulation,
    volume: Volume,
    start: Array,
    rounds: int,
    after_round: Callable[[int, Array], bool],
    number: int = 0,
    pulse: Callable[[], None] = lambda: None,
) -> Solution:
    """Begins at round `number`. `after_round` sees each result, and returns False to go straight to settling."""
    layout = formulation.layout
    program = formulation.program(
        formulation.design.intervals, with_last_knot=True, penalty=schedule(number, rounds).penalty
    )
    places, previous = knot_places(layout, program.index), start
    with workers(threads_for(program)) as pool:
        iterate = Iterate(program, start, pool, pulse)
        while number <= rounds + SETTLING_ROUNDS:
            plan, present = schedule(number, rounds), iterate.unknowns
            iterate.unknowns, previous = present + plan.momentum * (present - previous), present
            shape = volume.shape(iterate.unknowns[places])
            objective = _damped(layout, program.index, iterate.unknowns, shape, plan, volume)
            try:
                iterate.set_penalty(plan.penalty)
                if plan.hold_rest:
                    iterate.converge(objective, plan.gap, infeasibility=1e-6, most_steps=45)
                else:
                    iterate.converge(objective, plan.gap, infeasibility=0.01, most_steps=35)
            except SolverError:
                if not plan.hold_rest:
                    iterate = Iterate(program, present, pool, pulse)
            number = number + 1 if after_round(number, iterate.unknowns) else max(number, rounds) + 1
        return iterate.solution()
