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

import os  # TMP
T = dict(dbg=0, d0=100, d1=250, pk=.006, pl=.008)  # TMP
T.update({k: float(v) for k, v in (a.split("=") for a in os.environ.get("TUNE", "").split())})  # TMP
SETTLING_ROUNDS = 2

# The objective is in distances, in the unit box, by which the boundaries move.
_CLIMB = 4.0
_SLOPE_HOLD = 1.0  # how firmly each W is held at unit slope
_ROUGHNESS = 0.02  # the resistance to a change in W's slope, beside that to its boundary's move
_FIELD_RESISTANCE = {"gain": T["pk"], "slope": 0.003, "effect": 0.003}
_MULTIPLIER_RESISTANCE = T["pl"]
_HELD = 1e9  # a resistance that holds an unknown in place
LINEAR_FIELDS = ("value", "slope", "effect")  # with all other fields held, the conditions are linear in these


@dataclass(frozen=True)
class Round:
    damping: float
    gap: float
    penalty: float
    climb: float = 1.0
    momentum: float = 0.0
    hold_knots: bool = False
    hold_rest: bool = False


@dataclass(frozen=True)
class Course:
    """The rounds of a guide. Sets that start at the target have farther to go than sketched ones."""

    rounds: int
    sketched: bool

    def __getitem__(self, number: int) -> Round:
        """Round 0 fits a controller and multipliers to the first guess. The last rounds let the bilinear error die."""
        first, last = (T["d0"], T["d1"]) if self.sketched else (60.0, 150.0)
        if number == 0:
            return Round(5.0, 0.4, 3.0 if self.sketched else 1.0, hold_knots=True)
        if (late := number - self.rounds) > 0:
            return Round(6 * last, 0.025, 60.0 * 3**late, hold_rest=late == SETTLING_ROUNDS)
        along = number / self.rounds
        momentum = 0.4 if not self.sketched and 2 < number <= self.rounds - 2 else 0.0
        # A sketch breaks the conditions. A low price lets the controller adapt before the sets give way.
        penalty = min(60, 4 * 2.2 ** min(number, 4)) if self.sketched else 30 * 2**along**2
        return Round(first * (last / first) ** along**2, 0.12 * 0.3**along, penalty, momentum=momentum)


def knot_places(layout: Layout, index: Array) -> Array:
    """(knots, parameters): where each W lies among the unknowns."""
    return np.vstack([index[:1, layout.columns("value", END)], index[:, layout.columns("value", START)]])


def damped(layout: Layout, index: Array, unknowns: Array, shape: Shape, plan: Round, volume: Volume) -> Objective:
    """Climb the volume, hold each W at unit slope, and resist the move in proportion to the damping."""
    places, intervals = knot_places(layout, index), len(index)
    knots, weight = unknowns[places], plan.damping / intervals
    radial = knots / np.square(knots).sum(1, keepdims=True)
    gradient = np.zeros(len(unknowns))
    gradient[places] = _SLOPE_HOLD * np.log(shape.steepness)[:, None] * radial - _CLIMB * plan.climb * shape.gradient

    hessian = np.tile(np.eye(layout.width) * weight * 1e-5, (intervals, 1, 1))
    near = (shape.near[1:] + shape.near[:-1]) / 2 + 0.03 / shape.near.shape[1]
    for name, (owner, space) in layout.fields.items():
        if plan.hold_knots if name == "value" else plan.hold_rest and name not in LINEAR_FIELDS:
            resistance = _HELD * np.eye(space.size)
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
    course: Course,
    after_round: Callable[[int, Array], bool],
    number: int = 0,
    pulse: Callable[[], None] = lambda: None,
) -> Solution:
    """Begins at round `number`. `after_round` sees each result, and returns False to go straight to settling."""
    layout = formulation.layout
    program = formulation.program(formulation.design.intervals, with_last_knot=True, penalty=course[number].penalty)
    places, previous = knot_places(layout, program.index), start
    with workers(threads_for(program)) as pool:
        iterate = Iterate(program, start, pool, pulse)
        while number <= course.rounds + SETTLING_ROUNDS:
            plan, present = course[number], iterate.unknowns
            iterate.unknowns, previous = present + plan.momentum * (present - previous), present
            shape = volume.shape(iterate.unknowns[places])
            objective = damped(layout, program.index, iterate.unknowns, shape, plan, volume)
            try:
                iterate.set_penalty(plan.penalty)
                if plan.hold_rest:
                    iterate.converge(objective, plan.gap, infeasibility=1e-6, most_steps=45)
                else:
                    iterate.converge(objective, plan.gap, infeasibility=0.01, most_steps=35)
            except SolverError:
                if not plan.hold_rest:
                    iterate = Iterate(program, present, pool, pulse)
            if T["dbg"]: import time; sl = [s.max() for s in iterate.solution().slacks]; print(f"{number} n {iterate.steps} gained {volume.shape(iterate.unknowns[places]).gained:.3f} slack {max(sl):.1e} {formulation.imposed(True)[np.argmax(sl)].requirement.name} st {shape.steepness.min():.2f} {shape.steepness.max():.2f} cpu {time.process_time():.0f}", flush=True)  # TMP
            number = number + 1 if after_round(number, iterate.unknowns) else max(number, course.rounds) + 1
        return iterate.solution()
