"""Shapes all knots of a funnel together, by a sequence of convex SOS programs. It proves nothing.

Each round linearises the bilinear terms and the volume, and damps the move. Steps taken one at a time
paint themselves into a corner; here an early knot can give way so that a later one gains.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ra_sos.sos.basis import Array
from ra_sos.sos.interior import Iterate, threads_for, workers
from ra_sos.sos.program import Objective, Solution, SolverError
from ra_sos.synthesis.formulation import Formulation
from ra_sos.synthesis.view import END, START, Layout
from ra_sos.synthesis.volume import Shape, Volume

import os
T = dict(d0=60., d1=150., pl=.004, pk=.003, kap=1., G=4., h1=.02, ad=0, r0=10., p00=1., un=.03, soft=.03, g0=.1, g1=.03, lo=.003, pen0=30., pen1=60., mom=.4, rad=.02, dbg=0, ps=.003, skip=0, norm=0, inn=14, inf=.1)
T.update({k: float(v) for k, v in (a.split("=") for a in os.environ.get("TUNE", "").split())})
SETTLING_ROUNDS = 2
_HELD = 1e9  # a damping that holds an unknown in place


@dataclass(frozen=True)
class Round:
    damping: float
    gap: float
    penalty: float
    climb: float = 1.0  # the weight of the volume
    hold_knots: bool = False
    hold_rest: bool = False


def schedule(number: int, rounds: int) -> Round:
    """Round 0 finds a controller for the first guess. The last rounds let the bilinear error die out."""
    if number == 0:
        return Round(T["r0"], 3 * T["g0"], T["p00"], hold_knots=True)
    if number > rounds:
        late = number - rounds
        return Round(T["d1"] * 6, T["g1"] * .7, T["pen1"] * 3**late, hold_rest=late == SETTLING_ROUNDS)
    along = number / rounds
    return Round(
        T["d0"] * (T["d1"] / T["d0"]) ** along**2,
        T["g0"] * (T["g1"] / T["g0"]) ** along,
        T["pen0"] * (T["pen1"] / T["pen0"]) ** along**2,
    )


def knot_places(layout: Layout, index: Array) -> Array:
    """(knots, parameters): where each W lies among the unknowns."""
    return np.vstack([index[:1, layout.columns("value", END)], index[:, layout.columns("value", START)]])


def damped(layout: Layout, index: Array, unknowns: Array, shape: Shape, plan: Round, volume: Volume) -> Objective:
    """Climb the volume, hold each W at unit slope, and resist the move in proportion to the damping."""
    places, intervals = knot_places(layout, index), len(index)
    knots, weight = unknowns[places], plan.damping / intervals
    rest = (plan.damping if plan.hold_knots else max(plan.damping, 150)) / intervals
    radial = knots / np.square(knots).sum(1, keepdims=True)
    gradient = np.zeros(len(unknowns))
    gradient[places] = T["kap"] * np.log(shape.steepness)[:, None] * radial - T['G'] * plan.climb * shape.gradient
    hessian = np.tile(np.eye(layout.width) * weight * 1e-5, (intervals, 1, 1))
    near = (shape.near[1:] + shape.near[:-1]) / 2 + T["un"] / shape.near.shape[1]
    for name, (owner, space) in layout.fields.items():
        linear = name in ("value", "slope", "effect")
        if plan.hold_knots if name == "value" else plan.hold_rest and not linear:
            resistance = _HELD * np.eye(space.size)
        elif name == "value":
            continue
        else:
            resistance = rest * T["ps" if linear else "pk" if name == "gain" else "pl"] * volume.moments(space, near)
        for end in (END, START) if owner == "knot" else (START,):
            hessian[:, layout.columns(name, end), layout.columns(name, end)] += resistance
    for knot, (metric, direction) in enumerate(zip(shape.metric, radial, strict=True)):
        columns = layout.columns("value", START if knot else END)
        hessian[max(knot - 1, 0), columns, columns] += weight * (metric + T['h1'] * shape.roughness[knot] / shape.steepness[knot] ** 2) + T["kap"] * np.outer(direction, direction)
    return Objective(gradient, hessian)


def first_guess(formulation: Formulation, volume: Volume, knots: Array, intervals: int) -> Array:
    """Unknowns with these knots, each scaled to unit slope, and nothing else."""
    index = formulation.layout.index(intervals)
    unknowns = np.zeros(index.max() + 1)
    unknowns[knot_places(formulation.layout, index)] = knots / volume.shape(knots).steepness[:, None]
    return unknowns


def guide(
    formulation: Formulation,
    volume: Volume,
    start: Array,
    rounds: int,
    after_round: Callable[[int, Array], bool],
    first_round: int = 0,
    pulse: Callable[[], None] = lambda: None,
) -> Solution:
    """`after_round` sees each result, and returns False to go straight to the settling rounds."""
    layout = formulation.layout
    program = formulation.program(formulation.design.intervals, with_last_knot=True, penalty=T["pen0"])
    places = knot_places(layout, program.index)
    with workers(threads_for(program)) as pool:
        iterate, number = Iterate(program, start, pool, pulse), max(first_round, int(T['skip']))
        shape = volume.shape(start[places], T["soft"])
        previous, boldness, last = start, 1.0, None
        while number <= rounds + SETTLING_ROUNDS:
            plan, before, n0 = schedule(number, rounds), iterate.unknowns, iterate.steps
            plan = replace(plan, damping=plan.damping * (boldness if number <= rounds else boldness**.5))
            if T["mom"] and 2 < number <= rounds - 2:
                iterate.unknowns = before + T["mom"] * (before - previous)
                shape = volume.shape(iterate.unknowns[places], T["soft"])
            previous = before
            try:
                if warm := iterate.steps > 0:
                    iterate.loosen(T["lo"] * plan.gap / T["g0"])
                iterate.set_penalty(plan.penalty)
                objective = damped(layout, program.index, iterate.unknowns, shape, plan, volume)
                iterate.converge(objective, plan.gap, 1e-5 if plan.hold_rest else T["inf"] if warm else 1e-3, int(T["inn"]) if warm and not plan.hold_rest else 30)
            except SolverError:
                if not plan.hold_rest:
                    iterate = Iterate(program, before, pool, pulse)
            shape = volume.shape(iterate.unknowns[places], T["soft"])
            mv = (iterate.unknowns - before)[places]
            dot = lambda a, b: np.einsum('ki,kij,kj', a, shape.metric, b) / len(a)
            cos = 0.5 if last is None else dot(mv, last) / np.sqrt(dot(mv, mv) * dot(last, last) + 1e-30)
            last = mv
            if T["ad"] and number <= rounds:
                boldness *= 1.6 if cos < .2 or dot(mv, mv) > .12**2 else .6 if cos > .6 and dot(mv, mv) < .06**2 else 1
                boldness = float(np.clip(boldness, .1, 10))
            if T["dbg"] and (number % T["dbg"] == 0 or number > rounds):
                import time
                mv = (iterate.unknowns - before)[places]; sl = [s.max() for s in iterate.solution().slacks]
                print(f"{number} n {iterate.steps - n0} {iterate.steps} gained {shape.gained:.3f} cos {cos:.2f} b {boldness:.2f} size {np.sqrt(np.einsum('ki,kij,kj', mv, shape.metric, mv) / len(mv)):.3f} slack {max(sl):.1e} {formulation.imposed(True)[np.argmax(sl)].requirement.name} st {shape.steepness.min():.2f} {shape.steepness.max():.2f} cpu {time.process_time():.0f}", flush=True)
            go_on = after_round(number, iterate.unknowns)
            number = number + 1 if go_on else max(number, rounds) + 1
        return iterate.solution()
