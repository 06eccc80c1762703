"""The backward pass: each interval is solved from the knot after it, and kept only if the checker passes it."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from ra_sos.certificate.data import Square
from ra_sos.errors import NotProvedError
from ra_sos.proof.funnels import Confirmer
from ra_sos.proof.obligations import Obligations
from ra_sos.sos.basis import Array
from ra_sos.sos.interior import Iterate, largest_cone, threads_for, workers
from ra_sos.sos.program import Objective, Solver, SolverError
from ra_sos.synthesis.export import Exporter, Step
from ra_sos.synthesis.formulation import Formulation
from ra_sos.synthesis.objective import LINEAR_FIELDS, hold
from ra_sos.synthesis.view import END, START
from ra_sos.synthesis.volume import Volume

_AMBITIONS = (1.0, 0.5, 0.0)  # how far from the proved knot toward the wished one a step aims
_TRACKING_ROUNDS = 6
_TRACKING, _GROWTH = 30.0, 0.3  # the pull toward the aim, and outward
_RESISTANCE = {"value": 3.0, "gain": 0.1, "slope": 0.01, "effect": 0.01, "rate": 0.1}
_MULTIPLIER_RESISTANCE = 0.03
_PENALTY = 100.0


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


def attempts(
    ledger: Ledger, volume: Volume, wish: Step, solver: Solver, pulse: Callable[[], None], native: bool
) -> Iterator[Step]:
    """Ever more modest solutions for the next step. Unless `native`, each comes from `solver`.

    The wish comes from the guide and is nearly feasible, so at first W alone moves.
    """
    layout, stage = ledger.formulation.layout, ledger.continued(wish.stage)
    later, earlier = (layout.columns("value", end) for end in (END, START))
    if native:
        yield Step(stage, wish.factors)
    for ambition in (None, *_AMBITIONS):
        pulse()
        with contextlib.suppress(SolverError):
            aim = stage.copy()
            if ambition is not None:
                aim[earlier] = stage[later] + ambition * (stage[earlier] - stage[later])
            tracker = _Tracker(ledger, volume, aim)
            if ambition is None:
                yield tracker.finished(aim, solver)
                continue
            step = tracker.followed(pulse)
            if native:
                yield step
            yield tracker.finished(step.stage, solver)


class _Tracker:
    """Finds the feasible stage nearest to an aim, with the knot after it as proved."""

    def __init__(self, ledger: Ledger, volume: Volume, aim: Array) -> None:
        self._ledger, self._volume, self._aim = ledger, volume, aim
        self._layout = ledger.formulation.layout
        self._places = self._layout.knots(self._layout.index(1))
        self._shape, self._climb = volume.shape(aim[self._places]), volume.climb(aim[self._places])

    def followed(self, pulse: Callable[[], None]) -> Step:
        """Fit the controller to the aim; let everything move, ever less; then move W alone."""
        ledger = self._ledger
        program = ledger.formulation.program(1, not ledger.steps, 1.0, ledger.settled)
        with workers(threads_for(largest_cone(program))) as pool:
            iterate = Iterate(program, self._aim, pool, pulse)
            iterate.converge(self._objective(self._aim, 0.1, lambda name: name == "value"), 0.1, 0.01, 30)
            for number in range(_TRACKING_ROUNDS):
                before = iterate.unknowns
                iterate.set_penalty(min(_PENALTY, 3 * 3.0**number))
                iterate.converge(self._objective(before, 1.7**number), 0.01, 0.02, 30)
                move = (iterate.unknowns - before)[self._places[1]]
                if number > 1 and move @ self._shape.metric[1] @ move < 0.01**2:
                    break
            iterate.set_penalty(_PENALTY)
            iterate.converge(
                self._objective(iterate.unknowns, 1, lambda name: name not in LINEAR_FIELDS), 0.01, 1e-6, 40
            )
        step = Step.of(iterate.solution(), program.index, 0)
        return Step(ledger.continued(step.stage), step.factors)

    def finished(self, stage: Array, solver: Solver) -> Step:
        """With the controller and the multipliers fixed the conditions are linear in W, so nothing is approximated."""
        ledger = self._ledger

        def frozen(name: str, end: int) -> bool:
            return name not in LINEAR_FIELDS or ledger.settled(name, end)

        program = ledger.formulation.program(1, not ledger.steps, 3 * _PENALTY, frozen)
        step = Step.of(solver(program, stage, self._objective(stage, 1)), program.index, 0)
        return Step(ledger.continued(step.stage), step.factors)

    def _objective(self, stage: Array, damping: float, held: Callable[[str], bool] = lambda name: False) -> Objective:
        layout, present = self._layout, self._volume.shape(stage[self._places])
        gradient, hessian = np.zeros(layout.width), 1e-6 * np.eye(layout.width)
        spread = present.near[1:] + 0.3 / present.near.shape[1]
        for name, (owner, space) in layout.fields.items():
            for end in (END, START) if owner == "knot" else (START,):
                columns = layout.columns(name, end)
                metric = present.metric[end] if name == "value" else self._volume.moments(space, spread)[0]
                resistance = damping * _RESISTANCE.get(name, _MULTIPLIER_RESISTANCE) * metric
                hessian[columns, columns] += 0 if held(name) else resistance
        hold(layout, hessian[None], held)
        for end, places in enumerate(self._places):
            tracking = _TRACKING * self._shape.metric[end]
            hessian[np.ix_(places, places)] += tracking
            gradient[places] = tracking @ (stage - self._aim)[places] - _GROWTH * self._climb[end]
        gradient[self._places[0]] *= not self._ledger.steps
        return Objective(gradient, hessian[None])
