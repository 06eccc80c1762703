"""The backward pass: each interval is solved from the knot after it, and kept only if the checker passes it."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ra_sos.certificate.data import Square
from ra_sos.errors import NotProvedError
from ra_sos.proof.checker import Confirmer
from ra_sos.proof.obligations import Obligations
from ra_sos.sos.basis import Array
from ra_sos.sos.interior import Iterate, workers
from ra_sos.sos.program import Objective, Solver, SolverError
from ra_sos.synthesis.export import Exporter, Step
from ra_sos.synthesis.formulation import Formulation
from ra_sos.synthesis.guide import LINEAR_FIELDS, Round, damped, knot_places
from ra_sos.synthesis.view import END, START
from ra_sos.synthesis.volume import Volume

_AMBITIONS = (1.0, 0.5, 0.0)  # how far from the proved knot toward the guide's a retry aims
_RETRY_ROUNDS = (
    Round(1.0, 0.1, 30.0, hold_knots=True),
    *(Round(damping, 0.01, 100.0) for damping in (20.0, 40.0, 80.0, 200.0, 600.0)),
)
_PENALTY = 300.0


class Ledger:
    """The proved steps of one funnel."""

    def __init__(self, formulation: Formulation) -> None:
        self.formulation = formulation
        self.squares: list[Square] = []
        self.exporter = Exporter(formulation, self.squares)
        self.steps = self.exporter.steps
        self.failures: tuple[str, ...] = ()

    def offer(self, step: Step) -> bool:
        """Keep the step, as the interval before those already kept, if the exact checker passes it."""
        k, game = len(self.steps), self.formulation.model.game
        try:
            self.exporter.push(step)
        except SolverError as error:
            self.failures = (str(error),)
            return False
        try:
            funnel = self.exporter.funnel(self.formulation.design.group[0])
            owed = Obligations(game, funnel)
            new = itertools.chain(() if k else owed.at_knot(0), owed.at_knot(k + 1), owed.on_interval(k))
            self.failures = Confirmer(game, self.squares).confirm(funnel, new).failures
        except (NotProvedError, ArithmeticError, ValueError) as error:
            self.failures = (str(error),)
        if self.failures:
            self.exporter.pop()
        return not self.failures

    def continued(self, stage: Array) -> Array:
        """The stage, with its end knot and the funnel's constants taken from the step after it."""
        stage, layout = stage.copy(), self.formulation.layout
        for name, (owner, _) in layout.fields.items():
            if self.steps and owner != "interval":
                stage[layout.columns(name, END)] = self.steps[-1].stage[layout.columns(name, START)]
        return stage

    def settled(self, name: str, end: int) -> bool:
        """Whether earlier proofs fix this field of the next step."""
        owner = self.formulation.layout.fields[name][0]
        return bool(self.steps) and (owner == "funnel" or (owner == "knot" and end == END))


def attempts(ledger: Ledger, volume: Volume, wish: Array, solver: Solver, pulse: Callable[[], None]) -> Iterator[Step]:
    """Ever more modest solutions for the next step, starting from the guide's stage `wish`."""
    layout, stage = ledger.formulation.layout, ledger.continued(wish)
    later, earlier = (layout.columns("value", end) for end in (END, START))
    for ambition in (None, *_AMBITIONS):
        pulse()
        with contextlib.suppress(SolverError):
            aim = stage.copy()
            if ambition is not None:
                aim[earlier] = stage[later] + ambition * (stage[earlier] - stage[later])
                aim = _refitted(ledger, volume, aim)
            yield _finished(ledger, volume, aim, solver)


def _near(ledger: Ledger, volume: Volume, stage: Array, plan: Round) -> Objective:
    """Resists any move, and lets the first step's last knot move too."""
    layout = ledger.formulation.layout
    index = layout.index(1)
    shape = volume.shape(stage[knot_places(layout, index)])
    return damped(layout, index, stage, replace(shape, steepness=np.ones(2)), replace(plan, climb=0.1), volume)


def _refitted(ledger: Ledger, volume: Volume, stage: Array) -> Array:
    program = ledger.formulation.program(1, not ledger.steps, _PENALTY, ledger.settled)
    with workers() as pool:
        iterate = Iterate(program, stage, pool)
        for plan in _RETRY_ROUNDS:
            iterate.set_penalty(plan.penalty)
            iterate.converge(_near(ledger, volume, iterate.unknowns, plan), plan.gap, 1e-3, 25)
        return ledger.continued(iterate.unknowns)


def _finished(ledger: Ledger, volume: Volume, stage: Array, solver: Solver) -> Step:
    """With the controller and the multipliers fixed the conditions are linear in W, so nothing is approximated."""

    def frozen(name: str, end: int) -> bool:
        return name not in LINEAR_FIELDS or ledger.settled(name, end)

    formulation = ledger.formulation
    program = formulation.program(1, not ledger.steps, _PENALTY, frozen)
    step = Step.of(solver(program, stage, _near(ledger, volume, stage, Round(100.0, 0, _PENALTY))), program.index, 0)
    return Step(ledger.continued(step.stage), step.factors)
