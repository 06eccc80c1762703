"""Makes a sketch provable, and improves it, by a sequence of convex SOS programs on all its knots. It proves nothing.

Each round linearises the bilinear terms and the volume, and damps the move. Steps taken one at a time
paint themselves into a corner; here an early knot can give way so that a later one gains.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ra_sos.sos.basis import Array
from ra_sos.sos.interior import Iterate, largest_cone, threads_for, workers
from ra_sos.sos.program import Objective, Solution, SolverError
from ra_sos.synthesis.curvature import curvature
from ra_sos.synthesis.formulation import Formulation
from ra_sos.synthesis.objective import CLIMB, LINEAR_FIELDS, hold, on_stages, resistance, scale_hold
from ra_sos.synthesis.view import Layout
from ra_sos.synthesis.volume import Volume

SETTLING_ROUNDS = 2
_SLACK = 0.5  # past this share of the margin the price of a slack rises, and the settling starts again
_MOST_STRICTNESS, _MOST_REPEATS = 30.0, 4
_STALLED = 0.006  # the climb ends when two rounds add less than this share to what is won


@dataclass(frozen=True)
class Round:
    damping: float
    gap: float
    penalty: float
    momentum: float = 0.0
    caution: float = 1.0  # how much more K and the multipliers are damped, to keep the bilinear error small
    held: Callable[[str], bool] = lambda name: False  # which fields stay as they are
    exact: bool = False  # with those held, the conditions are linear

    def stricter(self, factor: float) -> Round:
        """A higher price pushes K and the multipliers harder, so their damping rises with it."""
        return replace(self, penalty=self.penalty * factor, caution=self.caution * factor)


def schedule(number: int, rounds: int) -> Round:
    """Round 0 mends the sketch, then come the climbing `rounds`. The last two let the bilinear error die.

    Without a sketch, round -1 first fits a controller and multipliers to the knots.
    """
    if number < 0:
        return Round(5.0, 0.4, 1.0, held=lambda name: name == "value")
    if number == 0:
        return Round(150.0, 0.3, 15.0, caution=2.0)
    if number == rounds + 1:  # with no climb before it, it also regains what round 0 gave up
        return Round(300.0, 0.05, 90.0, caution=10.0) if rounds else Round(50.0, 0.05, 90.0, caution=4.0)
    if number > rounds:
        return Round(300.0, 0.025, 270.0, caution=10.0, held=lambda name: name not in LINEAR_FIELDS, exact=True)
    along = number / rounds
    momentum = 0.4 if 2 < number <= rounds - 2 else 0.0
    return Round(21 * 2.4 ** (along**2), 0.12 * 0.6**along, 30 * 1.5 ** (along**2), momentum)


def guide(
    formulation: Formulation,
    volume: Volume,
    stages: Array,
    rounds: int,
    after_round: Callable[[int, Array], bool],
    number: int = 0,
    pulse: Callable[[], None] = lambda: None,
) -> Solution:
    """Begins at round `number`. `after_round` sees each round's stages, and returns False when time is short."""
    layout = formulation.layout
    program = formulation.program(len(stages), with_last_knot=True, penalty=schedule(number, rounds).penalty)
    index, previous, won = program.index, np.zeros(program.index.max() + 1), []
    previous[index] = stages
    strictness, repeats = 1.0, 0
    with workers(threads_for(largest_cone(program))) as pool:
        iterate = Iterate(program, previous, pool, pulse)
        while number <= rounds + SETTLING_ROUNDS:
            plan, present = schedule(number, rounds).stricter(strictness), iterate.unknowns
            iterate.unknowns, previous = present + plan.momentum * (present - previous), present
            objective = _objective(layout, index, iterate.unknowns, plan, volume)
            if iterate.steps and not plan.exact:
                objective.hessian[:] += curvature(formulation, iterate.prices())
            try:
                iterate.set_penalty(plan.penalty)
                iterate.converge(objective, plan.gap, infeasibility=1e-6 if plan.exact else 0.01, most_steps=50)
            except SolverError:
                if not plan.exact:
                    iterate = Iterate(program, present, pool, pulse)
            won.append(volume.won(layout.knots(iterate.unknowns[index])).sum())
            stalled = len(won) > 3 and won[-1] <= (1 + _STALLED) * won[-3]
            in_time = after_round(number, iterate.unknowns[index])
            broken = iterate.slack() > _SLACK * formulation.design.margin
            if broken and number > 0:
                strictness = min(3 * strictness, _MOST_STRICTNESS)
            if broken and in_time and number > rounds and repeats < _MOST_REPEATS:
                number, repeats = rounds + 1, repeats + 1
            else:
                number = number + 1 if in_time and not stalled else max(number, rounds) + 1
        return iterate.solution()


def _objective(layout: Layout, index: Array, unknowns: Array, plan: Round, volume: Volume) -> Objective:
    places, gradient = layout.knots(index), np.zeros(len(unknowns))
    shape = volume.shape(unknowns[places])
    pull, stiffness = scale_hold(unknowns[places], shape.steepness)
    gradient[places] = pull - CLIMB * volume.climb(unknowns[places])
    hessian = on_stages(layout, stiffness) + plan.damping * resistance(layout, shape, volume, plan.caution)
    hold(layout, hessian, plan.held)
    return Objective(gradient, hessian)
