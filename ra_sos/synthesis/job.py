"""One funnel from start to finish: an independent piece of work, which any machine can do."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ra_sos.certificate.data import Frame
from ra_sos.proof.game import derive_game
from ra_sos.scenario.model import Scenario
from ra_sos.scenario.settings import Settings
from ra_sos.sos.basis import Array
from ra_sos.sos.program import Solution
from ra_sos.sos.solvers import get_solver
from ra_sos.synthesis.backward import Ledger, attempts
from ra_sos.synthesis.checkpoint import Checkpoint
from ra_sos.synthesis.design import Design
from ra_sos.synthesis.diagnosis import diagnose
from ra_sos.synthesis.export import Step
from ra_sos.synthesis.formulation import Formulation
from ra_sos.synthesis.guide import SETTLING_ROUNDS, guide
from ra_sos.synthesis.model import Model
from ra_sos.synthesis.sketch import sketch
from ra_sos.synthesis.survey import climbing_states
from ra_sos.synthesis.view import Tables
from ra_sos.synthesis.volume import Volume

_LITTLE = 0.25  # of the target's own volume
_NUDGE = 0.01
_SKETCH_SHARE = 0.35  # of a job's time
_RATE_GUESS = 1.2  # a typical bound on K's slopes


@dataclass(frozen=True, eq=False)
class Job:
    name: str
    scenario: Scenario
    settings: Settings
    frame: Frame
    design: Design
    pace: int = 0  # the sketch's steps for each knot; with none, every knot starts as the target
    rounds: int = 0  # the most in which the guide climbs
    taken: Array | None = None  # what other funnels have won, so that this one seeks the rest
    start: Array | None = None  # stages that stand in for the sketch
    deadline: float = math.inf  # by time.time()


class _OutOfTimeError(Exception):
    pass


class Work:
    """Runs a job. Whatever happens, `ledger` holds only steps that the checker has passed."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.model = Model(derive_game(job.scenario, job.frame))
        self.formulation = Formulation(self.model, job.design)
        self.ledger = Ledger(self.formulation)
        # The same for every seed, so that the jobs' sets can be compared.
        self.points = climbing_states(self.model, 5000 * max(self.model.states, 2), np.random.default_rng(0))
        self.outside = self.model.off_target(self.points) > 0
        self.planned, self.diagnosis = job.design.intervals, ""

    @functools.cached_property
    def volume(self) -> Volume:
        return Volume(self.formulation, self.points, self.outside, self.job.taken)

    def adopt(self, steps: list[Step]) -> None:
        """Take over steps found earlier or elsewhere, for as long as they pass."""
        for step in steps[len(self.ledger.steps) : self.job.design.intervals]:
            if not self.ledger.offer(step):
                break

    def stages(self) -> Array:
        return np.array([step.stage for step in self.ledger.steps])

    def won(self) -> Array:
        """Which of the samples outside the target the proved sets hold."""
        if not self.ledger.steps:
            return np.zeros(self.outside.sum(), bool)
        return self.volume.won(self.formulation.layout.knots(self.stages()))

    def won_little(self) -> bool:
        return bool(self.won().sum() < _LITTLE * min((~self.outside).sum(), self.outside.sum()))

    def collapsed(self) -> bool:
        if self.won_little() or len(self.ledger.steps) < self.planned / 2:
            return True
        return self.volume.is_pinched(self.formulation.layout.knots(self.stages()))

    def run(self, checkpoint: Checkpoint, advance: Callable[[float], None] = lambda done: None) -> None:
        """`advance` hears what share of the job is done."""
        job, name = self.job, self.job.name
        self.adopt(checkpoint.steps(f"{name}/step"))
        alternating = job.settings.method == "alternation"
        steps = self._alternation(advance) if alternating else self._guided(checkpoint, advance)
        try:
            for _ in steps:
                checkpoint.put_steps(f"{name}/step", self.ledger.steps)
        except _OutOfTimeError:
            self.diagnosis = self.diagnosis or "The time limit ended the search."
        advance(1.0)

    def _pulse(self) -> None:
        if time.time() > self.job.deadline:
            raise _OutOfTimeError

    def _alternation(self, advance: Callable[[float], None]) -> Iterator[None]:
        from ra_sos.synthesis.alternation import alternate

        job, solver = self.job, get_solver(self.job.settings.solver)
        for count in alternate(self.formulation, job.settings, solver, self.ledger, job.deadline):
            yield
            advance(count / self.planned)
            self._pulse()

    def _guided(self, checkpoint: Checkpoint, advance: Callable[[float], None]) -> Iterator[None]:
        job, ledger, solver = self.job, self.ledger, self.job.settings.solver
        wishes = checkpoint.steps(f"{job.name}/wish")
        if not wishes:
            if checkpoint.get(f"{job.name}/stages") is None:
                if (stages := self._sketch(advance)) is None:
                    return
                checkpoint.put({f"{job.name}/round": np.array(0 if job.pace else -1), f"{job.name}/stages": stages})
            solution = self._guide(checkpoint, advance)
            self.diagnosis = diagnose(job.scenario, self.formulation, solution, self.points[:5000])
            index = self.formulation.layout.index(max(map(len, solution.slacks)))
            wishes = [Step.of(solution, index, k) for k in range(len(index))]
            checkpoint.put_steps(f"{job.name}/wish", wishes)
        self.planned = len(wishes)
        for wish in wishes[len(ledger.steps) :]:
            tries = attempts(ledger, self.volume, wish, get_solver(solver), self._pulse, solver == "native")
            if not any(map(ledger.offer, tries)):
                return
            yield

    def _sketch(self, advance: Callable[[float], None]) -> Array | None:
        job, start = self.job, time.time()
        if job.start is not None:
            return job.start
        if not job.pace:
            return np.tile(self._first_stage(), (job.design.intervals, 1))

        def go_on(done: float) -> bool:
            self._pulse()
            advance(_SKETCH_SHARE * done)
            return time.time() - start < _SKETCH_SHARE * (job.deadline - start) / (2 if done <= 0.5 else 1)

        return sketch(self.formulation, self.volume, self._first_stage(), job.pace, job.settings.seed, go_on)

    def _guide(self, checkpoint: Checkpoint, advance: Callable[[float], None]) -> Solution:
        job, total, clock = self.job, self.job.rounds + SETTLING_ROUNDS + 1, [time.time()]

        def after_round(number: int, stages: Array) -> bool:
            checkpoint.put({f"{job.name}/round": np.array(min(number + 1, total - 1)), f"{job.name}/stages": stages})
            advance(_SKETCH_SHARE + (0.95 - _SKETCH_SHARE) * (number + 2) / (total + 1))
            clock.append(time.time())
            return clock[-1] + 2 * SETTLING_ROUNDS * float(np.median(np.diff(clock)[-3:])) < job.deadline

        stages, first = checkpoint.get(f"{job.name}/stages"), checkpoint.get(f"{job.name}/round")
        assert stages is not None and first is not None
        return guide(self.formulation, self.volume, stages, job.rounds, after_round, int(first), self._pulse)

    def _first_stage(self) -> Array:
        """Both knots are the target."""
        layout, points = self.formulation.layout, self.points[:3000]
        heights, stage = self.model.off_target(points), np.zeros(layout.width)
        emphasis = 1 / (np.abs(heights) + np.quantile(np.abs(heights), 0.1))  # the fit matters most near the edge
        basis = Tables(points).basis(layout.space("value"))
        target = np.linalg.lstsq(basis * emphasis[:, None], heights * emphasis, rcond=None)[0]
        for columns in layout.spans("value"):
            stage[columns] = target / self.volume.slopes(target[None])[0]
        if len(self.job.design.images) > 1:  # a funnel that is to take a side must start off the middle
            nudge = np.random.default_rng(self.job.settings.seed).normal(size=len(target))
            stage[layout.columns("value")] += _NUDGE * nudge
        if self.model.sampled:
            stage[layout.columns("rate")] = _RATE_GUESS * layout.space("rate").columns.sum((0, 1))
        return stage
