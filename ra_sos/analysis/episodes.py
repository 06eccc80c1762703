"""Closed-loop episodes on the true dynamics, many at once on one schedule of measurements and commands."""

from __future__ import annotations

import collections
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ra_sos.analysis.adversaries import Adversary
from ra_sos.analysis.dynamics import TrueDynamics
from ra_sos.analysis.policy import Policy
from ra_sos.runtime.funnels import Funnels
from ra_sos.runtime.model import bounds, draw_extremes, vectorise
from ra_sos.runtime.polynomials import Array, Indices

STEPS_PER_HORIZON = 1000
STEPS_PER_CHOICE = 4  # for which the adversary holds its disturbance
FAULTS = ("captured", "late", "out_of_box", "out_of_limits", "lost")
EVENTS = ("reached", "void", *FAULTS)  # void: the adversary could not keep to its range


@dataclass
class Trace:
    """One episode, with a row for each measurement and one for its end."""

    times: list[float] = field(default_factory=list)
    states: list[Array] = field(default_factory=list)
    estimates: list[Array] = field(default_factory=list)
    commands: list[Array] = field(default_factory=list)
    time_to_go: list[float] = field(default_factory=list)
    outcome: str = ""


class Episodes:
    """With a sampled certificate, `harsh` gives the longest hold and delay and the most misleading estimates.

    Otherwise all three are random. The starts are the first estimates.
    """

    def __init__(
        self,
        funnels: Funnels,
        dynamics: TrueDynamics,
        adversary: Adversary,
        starts: Array,
        rng: np.random.Generator,
        harsh: bool = True,
        record: bool = False,
    ) -> None:
        scenario, count = dynamics.scenario, len(starts)
        self._funnels, self._dynamics, self._adversary = funnels, dynamics, adversary
        self._rng, self._harsh, self._starts = rng, harsh, starts
        self._policy = Policy(funnels, starts)
        self._control_bounds = bounds(scenario.controls)
        self._control_constraints = vectorise(scenario.control_constraints, scenario.controls)
        self.events = {name: np.zeros(count, dtype=bool) for name in EVENTS}
        self.traces = [Trace() for _ in range(count)] if record else []

        self._alive: Indices = np.arange(count)
        truth = starts - self._estimate_error(0.0, starts)
        self._states = np.where(funnels.coordinates.roaming, truth, np.clip(truth, dynamics.low, dynamics.high))
        self._controls = funnels.commands.limit(draw_extremes(scenario.controls, count, rng))  # until the first command
        self._disturbances, self._error = adversary.draw(count), np.zeros(starts.shape)
        self._pending: collections.deque[tuple[float, Array]] = collections.deque()

    def run(self) -> Episodes:
        funnels = self._funnels
        longest = float(self._dynamics.scenario.horizon) / STEPS_PER_HORIZON
        t = next_measurement = next_choice = 0.0
        while self._judge(t):
            if t >= next_measurement:
                hold, delay = funnels.period, funnels.latency
                if not self._harsh:
                    hold, delay = hold * self._rng.uniform(0.3, 1), delay * self._rng.random()
                self._measure(t, t + delay)
                next_measurement = t + (hold or longest)
            while self._pending and self._pending[0][0] <= t:  # in order, so a late one holds back the next
                self._controls = self._pending.popleft()[1]
            if t >= next_choice:
                self._disturbances, self._error = self._adversary.choose(
                    self._states, self._controls, self._disturbances, self._gradient(t), STEPS_PER_CHOICE * longest
                )
                next_choice = t + (STEPS_PER_CHOICE - 0.5) * longest
            until = min(t + longest, next_measurement, self._pending[0][0] if self._pending else np.inf)
            self._states = self._dynamics.step(self._states, self._controls, self._disturbances, until - t, self._error)
            t = until
        return self

    def _gradient(self, t: float) -> Array:
        needed = self._adversary.kind == "worst" or self._dynamics.model_error.any()
        return self._policy.gradient(t, self._states) if needed else np.zeros(self._states.shape)

    def _estimate_error(self, t: float, states: Array) -> Array:
        size = self._funnels.state_error * (1 - 1e-9)
        if self._harsh and size.any():  # the state looks deeper inside than it is
            return np.where(self._policy.gradient(t, states) > 0, -size, size)
        return size * self._rng.uniform(-1, 1, states.shape)

    def _measure(self, t: float, effective: float) -> None:
        estimates = self._states + self._estimate_error(t, self._states) if t else self._starts[self._alive]
        commands, lost = self._policy.decide(t, estimates)
        self._pending.append((effective, commands))
        low, high = self._control_bounds
        within = ((commands >= low) & (commands <= high)).all(axis=1)
        within &= (self._control_constraints(commands) <= 1e-12 * np.max(high - low)).all(axis=1)
        self.events["out_of_limits"][self._alive] |= ~within
        self.events["lost"][self._alive] |= lost
        self._record(t, np.arange(len(estimates)), estimates, commands)

    def _record(self, t: float, rows: Indices, estimates: Array, commands: Array) -> None:
        remaining = self._policy.remaining(t)
        for row in rows if self.traces else ():
            trace = self.traces[self._alive[row]]
            trace.times.append(t)
            trace.states.append(self._states[row])
            trace.estimates.append(estimates[row])
            trace.commands.append(commands[row])
            trace.time_to_go.append(max(float(remaining[row]), 0.0))

    def _judge(self, t: float) -> bool:
        """End the episodes whose true state decides them. Returns whether any goes on."""
        dynamics, coordinates, states = self._dynamics, self._funnels.coordinates, self._states
        rounding = 1e-12 * (dynamics.high - dynamics.low) + 4 * np.spacing(np.abs(dynamics.high))
        stray = ~((states >= dynamics.low - rounding) & (states <= dynamics.high + rounding))
        outcomes: dict[str, NDArray[np.bool_]] = {
            "reached": dynamics.target(states) <= 0,
            "void": (stray & ~coordinates.own & ~coordinates.roaming).any(axis=1),
            "captured": dynamics.avoid(states) <= 0,
            "out_of_box": (stray & coordinates.own).any(axis=1),
            "late": self._policy.remaining(t) <= 0,
        }
        going = np.ones(len(states), dtype=bool)
        for name, happened in outcomes.items():
            ended = self._alive[happened & going]
            self.events[name][ended] = True
            for episode in ended if self.traces else ():
                self.traces[episode].outcome = name
            going &= ~happened
        if not going.all():
            self._record(t, np.flatnonzero(~going), states, self._controls)
            self._policy.keep(going)
            self._alive, self._states, self._controls = self._alive[going], states[going], self._controls[going]
            self._disturbances, self._error = self._disturbances[going], self._error[going]
            self._pending = collections.deque((when, commands[going]) for when, commands in self._pending)
        return bool(going.any())
