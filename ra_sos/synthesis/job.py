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
from ra_sos.synthesis.guide import SETTLING_ROUNDS, guide, knot_places
from ra_sos.synthesis.model import Model
from ra_sos.synthesis.sketch import sketch
from ra_sos.synthesis.survey import climbing_states
from ra_sos.synthesis.view import END, START, Tables
from ra_sos.synthesis.volume import Volume

_NUDGE = 0.01
_RATE_GUESS = 1.2  # a typical bound on K's slopes


@dataclass(frozen=True, eq=False)
class Job:
    name: str
    scenario: Scenario
    settings: Settings
    frame: Frame
    design: Design
    rounds: int = 0  # of the guide; with none, the backward pass follows the first guess itself
    sketching: int = 0  # Adam iterations for the first guess; with none, every knot starts as the target
    start: Array | None = None  # the stages of a proved funnel, to improve instead of a first guess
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
        self.points = climbing_states(
            self.model, 5000 * max(self.model.states, 2), np.random.default_rng(job.settings.seed)
        )
        self.outside = self.model.off_target(self.points) > 0
        self.diagnosis = ""

    @functools.cached_property
    def volume(self) -> Volume:
        return Volume(self.formulation, self.points, self.outside)

    def adopt(self, steps: list[Step]) -> None:
        """Take over steps found earlier or elsewhere, for as long as they pass."""
        for step in steps[len(self.ledger.steps) : self.job.design.intervals]:
            if not self.ledger.offer(step):
                break

    def knots(self) -> Array:
        layout, steps = self.formulation.layout, self.ledger.steps
        last = steps[0].stage[layout.columns("value", END)]
        return np.array([last, *(step.stage[layout.columns("value", START)] for step in steps)])

    def won(self) -> Array:
        """Which of the samples outside the target the proved sets hold."""
        return self.volume.won(self.knots()) if self.ledger.steps else np.zeros(self.outside.sum(), bool)

    def run(self, checkpoint: Checkpoint, advance: Callable[[float], None] = lambda done: None) -> None:
        """`advance` hears what share of the job is done."""
        job, name = self.job, self.job.name
        self.adopt(checkpoint.steps(f"{name}/step"))
        try:
            if len(self.ledger.steps) < job.design.intervals:
                for count in (
                    self._alternation() if job.settings.method == "alternation" else self._guided(checkpoint, advance)
                ):
                    checkpoint.put_steps(f"{name}/step", self.ledger.steps)
                    advance(0.95 if job.rounds and job.settings.method == "guided" else count / job.design.intervals)
                    if job.settings.method == "alternation":
                        self._pulse()
        except _OutOfTimeError:
            self.diagnosis = self.diagnosis or "The time limit ended the search."
        advance(1.0)

    def _pulse(self) -> None:
        if time.time() > self.job.deadline:
            raise _OutOfTimeError

    def _alternation(self) -> Iterator[int]:
        from ra_sos.synthesis.alternation import alternate

        return alternate(self.formulation, self.job.settings, get_solver(self.job.settings.solver), self.ledger)

    def _guided(self, checkpoint: Checkpoint, advance: Callable[[float], None]) -> Iterator[int]:
        job, ledger, solver = self.job, self.ledger, self.job.settings.solver
        wishes, index = checkpoint.steps(f"{job.name}/wish"), self.formulation.layout.index(job.design.intervals)
        if not wishes:
            if job.rounds:
                solution = self._guide(checkpoint, advance)
                self.diagnosis = diagnose(job.scenario, self.formulation, solution, self.points[:5000])
            else:
                solution = Solution(self._first_guess(), (), ())
            wishes = [Step.of(solution, index, k) for k in range(job.design.intervals)]
            checkpoint.put_steps(f"{job.name}/wish", wishes)
        for wish in wishes[len(ledger.steps) :]:
            for step in attempts(ledger, self.volume, wish, get_solver(solver), self._pulse, solver == "native"):
                if step.solution and not ledger.steps and not job.rounds:
                    self.diagnosis = diagnose(job.scenario, self.formulation, step.solution, self.points[:5000])
                if ledger.offer(step):
                    yield len(ledger.steps)
                    break
            else:
                return

    def _guide(self, checkpoint: Checkpoint, advance: Callable[[float], None]) -> Solution:
        job, total, clock = self.job, self.job.rounds + SETTLING_ROUNDS + 1, [time.time()]

        def after_round(number: int, unknowns: Array) -> bool:
            following = np.array(min(number + 1, total - 1))
            checkpoint.put({f"{job.name}/round": following, f"{job.name}/unknowns": unknowns})
            advance(0.9 * (number + 1) / total)
            clock.append(time.time())
            return clock[-1] + 2.5 * SETTLING_ROUNDS * float(np.median(np.diff(clock)[-3:])) < job.deadline

        start, first = checkpoint.get(f"{job.name}/unknowns"), checkpoint.get(f"{job.name}/round")
        if start is None or first is None:
            start, first = self._first_guess(), np.array(0 if job.start is None else 1)
        return guide(
            self.formulation,
            self.volume,
            start,
            job.rounds,
            after_round,
            int(first),
            self._pulse,
        )

    def _first_guess(self) -> Array:
        job, layout, points = self.job, self.formulation.layout, self.points[:3000]
        index = layout.index(job.design.intervals)
        unknowns = np.zeros(index.max() + 1)
        if job.start is not None:
            unknowns[index] = job.start
            return unknowns
        heights = self.model.off_target(points)
        emphasis = 1 / (np.abs(heights) + np.quantile(np.abs(heights), 0.1))  # the fit matters most near the edge
        basis = Tables(points).basis(layout.space("value"))
        target = np.linalg.lstsq(basis * emphasis[:, None], heights * emphasis, rcond=None)[0]
        knots = np.tile(target, (job.design.intervals + 1, 1))
        knots /= self.volume.shape(knots).steepness[:, None]
        if job.sketching:
            knots, gains = sketch(
                self.formulation, self.points, knots[0], job.sketching, job.settings.seed, self._pulse
            )
            knots /= self.volume.shape(knots).steepness[:, None]
            for end in (END, START):
                unknowns[index[:, layout.columns("gain", end)]] = gains
        elif len(job.design.images) > 1:  # a funnel that is to take a side must start off the middle
            knots[1:] += _NUDGE * np.random.default_rng(job.settings.seed).normal(size=len(target))
        if self.model.sampled:  # the first step fixes these for all, so they start with room for later gains
            unknowns[index[0, layout.columns("rate")]] = _RATE_GUESS * layout.space("rate").columns.sum((0, 1))
        unknowns[knot_places(layout, index)] = knots
        return unknowns
