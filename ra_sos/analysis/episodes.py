"""Closed-loop episodes on the true dynamics, many at once on one schedule of measurements and commands."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ra_sos.analysis.actuator import Actuator
from ra_sos.analysis.adversaries import Adversary
from ra_sos.analysis.danger import danger_gradient
from ra_sos.analysis.drivers import Driver, Interventions
from ra_sos.analysis.judge import Judge, Outcome, confined_axes
from ra_sos.analysis.pilots import Controllers, PlainSwitch
from ra_sos.analysis.timing import time_step
from ra_sos.runtime.decision import Decision, Status
from ra_sos.runtime.model import draw_extremes, vectorise
from ra_sos.runtime.polynomials import Array, Indices
from ra_sos.runtime.sets import CertifiedSets

STEPS_PER_CHOICE = 4  # for which the adversary holds its disturbance
SHORTEST_HOLD = 0.3  # of the period, on a random schedule
WITHIN_BOUND = 1 - 1e-9  # of state_error, so that rounding does not exceed it
CONSTRAINT_ROUNDING = 1e-12


@dataclass
class Trace:
    """One episode, with a row for each measurement and one for its end. Without a target, time to go is inf."""

    times: list[float] = field(default_factory=list)
    states: list[Array] = field(default_factory=list)
    estimates: list[Array] = field(default_factory=list)
    commands: list[Array] = field(default_factory=list)
    time_to_go: list[float] = field(default_factory=list)
    outcome: Outcome = Outcome.VOID


@dataclass(frozen=True)
class Play:
    """How episodes are played.

    harsh: with `sampling`, the longest hold, delay and lag, and the most misleading estimates; else all are random.
    driver: whose commands go through the filter. Without one the controller drives.
    plain: a plain switch stands in for the filter.
    """

    adversary: str
    harsh: bool = True
    driver: str | None = None
    plain: bool = False


class Episodes:
    """The starts are the first estimates. Arrays have a row for each episode, ended or not."""

    def __init__(
        self,
        sets: CertifiedSets,
        starts: Array,
        play: Play,
        rng: np.random.Generator,
        record: bool = False,
        interventions: Interventions | None = None,
    ) -> None:
        scenario, sampling, count = sets.scenario, sets.scenario.sampling, len(starts)
        self.outcomes: dict[int, Outcome] = {}
        self.reasons: dict[int, str] = {}  # the controller's, where its answer ended the episode
        self.traces = [Trace() for _ in range(count)] if record else []
        self.interventions = interventions or Interventions()

        self._sets, self._starts, self._harsh, self._rng = sets, starts, play.harsh, rng
        self._judge = Judge(sets)
        dynamics = self._dynamics = self._judge.dynamics
        self._step = time_step(sets, dynamics)
        self._period = float(sampling.period) if sampling else self._step
        self._latency = float(sampling.latency) if sampling else 0.0
        self._adversary = Adversary(play.adversary, dynamics, confined_axes(sets), rng)
        self._driver = Driver(play.driver, dynamics, sets.limits, count, rng) if play.driver else None
        self._pilot = PlainSwitch(sets, dynamics, count, self._period, rng) if play.plain else Controllers(sets, count)
        self._constraints = vectorise(scenario.control_constraints, scenario.controls)
        first = sets.limits.limit(draw_extremes(scenario.controls, count, rng))
        sluggishness = np.ones(count) if play.harsh else rng.random(count)
        self._actuator = Actuator(first, float(sampling.lag) if sampling else 0.0, sluggishness)

        self._alive: Indices = np.arange(count)
        self._deadlines = self._judge.promise(starts)
        self._disturbances, self._error = self._adversary.draw(count), np.zeros(starts.shape)
        self._changes = np.full(count, np.nan)
        self._gradient, self._states = np.zeros(starts.shape), starts
        self._sense_danger(0.0)
        truth = starts - self._estimate_error()
        unbounded = np.isin(np.arange(starts.shape[1]), [*sets.roaming, *scenario.periodic])
        self._states = dynamics.wrap(np.where(unbounded, truth, np.clip(truth, dynamics.low, dynamics.high)))

    def run(self) -> Episodes:
        t = next_measurement = next_choice = 0.0
        while True:
            self._end(t, self._judge.outcomes(t, self._states[self._alive], self._deadlines[self._alive]))
            if len(self._alive) and t >= next_measurement:
                hold, delay = self._period, self._latency
                if self._sets.scenario.sampling and not self._harsh:
                    hold, delay = hold * self._rng.uniform(SHORTEST_HOLD, 1), delay * self._rng.random()
                self._measure(t, hold, delay)
                next_measurement = t + hold
            if not len(alive := self._alive):
                return self
            states, controls = self._states[alive], self._actuator.controls(t, alive)
            if t >= next_choice:
                self._sense_danger(t)
                self._disturbances[alive], self._error[alive] = self._adversary.choose(
                    states, controls, self._disturbances[alive], self._gradient[alive], STEPS_PER_CHOICE * self._step
                )
                next_choice = t + (STEPS_PER_CHOICE - 0.5) * self._step
            until = min(t + self._step, next_measurement, self._actuator.next_change)
            inputs = controls, self._disturbances[alive]
            self._states[alive], t = self._dynamics.step(states, *inputs, until - t, self._error[alive]), until

    def _sense_danger(self, t: float) -> None:
        if self._adversary.needs_gradient or (self._harsh and self._dynamics.state_error.any()):
            alive = self._alive
            self._gradient[alive] = danger_gradient(self._sets, self._states[alive], self._deadlines[alive] - t)

    def _estimate_error(self) -> Array:
        size, gradient = WITHIN_BOUND * self._dynamics.state_error, self._gradient[self._alive]
        if self._harsh:  # the state looks deeper inside than it is
            return np.where(gradient > 0, -size, size)
        return size * self._rng.uniform(-1, 1, gradient.shape)

    def _measure(self, t: float, hold: float, delay: float) -> None:
        alive, limits = self._alive, self._sets.limits
        estimates = self._states[alive] + self._estimate_error() if t else self._starts[alive]
        nominals = self._driver.commands(t, alive, estimates) if self._driver else None
        decisions = self._pilot.decide(t, alive, estimates, nominals)
        commands = np.array([decision.control for decision in decisions])
        self._actuator.send(t + delay, alive, commands)
        if self._sets.scenario.target:  # a filter may start with a later deadline; after that none may move back
            due = t + np.array([decision.time_to_go for decision in decisions])
            self._deadlines[alive] = np.minimum(due, self._deadlines[alive]) if t else due
        if nominals is not None:
            changes = (np.abs(commands - nominals) / (limits.high - limits.low)).max(axis=1)
            self.interventions.add(changes, self._changes[alive], hold)
            self._changes[alive] = changes
        for episode, estimate, command in zip(alive, estimates, commands, strict=True) if self.traces else ():
            self._record(t, episode, estimate, command)

        within = ((commands >= limits.low) & (commands <= limits.high)).all(axis=1)
        within &= (self._constraints(commands) <= CONSTRAINT_ROUNDING * np.max(limits.high - limits.low)).all(axis=1)
        ended = dict.fromkeys(np.flatnonzero(~within).tolist(), Outcome.OUT_OF_LIMITS)
        for row, decision in enumerate(decisions):
            if decision.status is not Status.CERTIFIED and (outcome := self._withdrawal(decision, alive[row])):
                ended[row], self.reasons[int(alive[row])] = outcome, decision.reason
        self._end(t, ended)

    def _withdrawal(self, decision: Decision, episode: int) -> Outcome | None:
        """What it means that the controller no longer says `certified`, in an episode that the judge let go on."""
        scenario, dynamics, state = self._sets.scenario, self._dynamics, self._states[episode]
        if decision.status is Status.REACHED:
            return None if scenario.stay else Outcome.FALSE_ARRIVAL
        if decision.status is Status.OUTSIDE and scenario.open:  # an estimate cannot show that the state is within
            doubt = 2 * dynamics.state_error + (self._period + self._latency) * self._sets.motion_limits.fastest
            if (np.minimum(state - dynamics.low, dynamics.high - state) <= doubt)[list(scenario.open)].any():
                return Outcome.LEFT_OPEN
        return Outcome.LOST

    def _record(self, t: float, episode: int, estimate: Array, command: Array) -> None:
        trace = self.traces[episode]
        trace.times.append(t)
        trace.states.append(self._states[episode].copy())
        trace.estimates.append(estimate)
        trace.commands.append(command)
        trace.time_to_go.append(max(self._deadlines.item(episode) - t, 0.0) if self._sets.scenario.target else np.inf)

    def _end(self, t: float, outcomes: dict[int, Outcome]) -> None:
        """End the episodes in these rows of the living."""
        for row, outcome in outcomes.items():
            episode = int(self._alive[row])
            self.outcomes[episode] = outcome
            if self.traces:
                trace = self.traces[episode]
                last = trace.commands[-1] if trace.commands else self._sets.limits.stop
                self._record(t, episode, self._states[episode].copy(), last)
                trace.outcome = outcome
        if outcomes:
            self._alive = np.delete(self._alive, list(outcomes))


def run_episodes(
    sets: CertifiedSets, starts: Array, adversary: str, rng: np.random.Generator, record: bool = False
) -> Episodes:
    """Under the controller, on the harsh schedule."""
    return Episodes(sets, starts, Play(adversary), rng, record).run()
