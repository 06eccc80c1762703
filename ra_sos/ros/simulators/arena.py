"""One episode of a certificate's game on the true dynamics, driven from outside."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ra_sos import Certificate
from ra_sos.analysis.adversaries import Adversary
from ra_sos.analysis.dynamics import TrueDynamics
from ra_sos.analysis.starts import interior_states
from ra_sos.analysis.timing import time_step
from ra_sos.errors import InputError
from ra_sos.runtime.polynomials import Array

REACHED = "reached the target"
_DRAWN_STARTS = 96
_NUDGE = 1e-5  # of the box, for the gradient


def seeded(seed: int) -> np.random.Generator:
    if seed < 0:
        raise InputError(f"parameter seed: {seed} is negative")
    return np.random.default_rng(seed)


def choose_start(certificate: Certificate, given: Sequence[float], rng: np.random.Generator) -> Array:
    """The state given, or one well inside the sets: far from the target, and near what it must avoid."""
    names = certificate.state_names
    if given:
        if len(given) != len(names):
            raise InputError(f"parameter start: expected {len(names)} numbers ({', '.join(names)}), got {len(given)}")
        return np.array(given, dtype=np.float64)
    drawn = interior_states(certificate._sets, _DRAWN_STARTS, rng)
    if not len(drawn):
        raise InputError("found no certified state outside the target; give one as the parameter start")
    dynamics = TrueDynamics(certificate._contents.scenario)
    far = drawn[np.argsort(-dynamics.target(drawn))[: math.ceil(len(drawn) / 6)]]
    return np.array(far[dynamics.avoid(far).argmin()])


class Arena:
    """Judges the episode by the scenario's own sets. It claims nothing, so it needs no proof."""

    def __init__(self, certificate: Certificate, start: Array, defender: str, rng: np.random.Generator) -> None:
        scenario, roaming = certificate._contents.scenario, certificate._contents.frame.roaming
        self._funnels, self._dynamics = certificate._funnels, TrueDynamics(scenario)
        self._own = [axis for axis in range(len(start)) if axis not in scenario.adversary]
        self._adversary = Adversary(defender, self._dynamics, [a for a in scenario.adversary if a not in roaming], rng)
        self._disturbance = self._adversary.draw(1)
        self.promise = float(self._funnels.time_to_go(start[None])[0])  # seconds; inf if the start is not certified
        self._deadline = self.promise if self.promise < math.inf else float(scenario.horizon)
        self.time_step = time_step(certificate._sets)
        self.times, self.states = [0.0], [start]
        self.outcome = self._judge()

    @property
    def won(self) -> bool:
        return self.outcome == REACHED

    def advance(self, control: Sequence[float], seconds: float) -> None:
        """Hold a control for so long, or until the episode has an outcome."""
        steps = math.ceil(seconds / self.time_step * (1 - 1e-6))
        state, controls = self.states[-1][None], np.array([control])
        gradient = self._gradient() if self._adversary.kind == "worst" else np.zeros(state.shape)
        self._disturbance, error = self._adversary.choose(state, controls, self._disturbance, gradient, seconds)
        for _ in range(steps):
            if self.outcome is None:
                state = self._dynamics.step(state, controls, self._disturbance, seconds / steps, error)
                self.times.append(self.times[-1] + seconds / steps)
                self.states.append(state[0])
                self.outcome = self._judge()

    def _gradient(self) -> Array:
        nudges = _NUDGE * (self._dynamics.high - self._dynamics.low)
        states = self.states[-1] + np.vstack([np.diag(nudges), -np.diag(nudges)])
        above, below = self._funnels.value(states, np.full(len(states), self._deadline - self.times[-1])).reshape(2, -1)
        return np.array([(above - below) / (2 * nudges)])

    def _judge(self) -> str | None:
        dynamics, state = self._dynamics, self.states[-1]
        if dynamics.target(state[None])[0] <= 0:
            return REACHED
        if dynamics.avoid(state[None])[0] <= 0:
            return "was captured"
        if not ((dynamics.low <= state) & (state <= dynamics.high))[self._own].all():
            return "left the box"
        return "ran out of time" if self.times[-1] > self._deadline else None

    def summary(self) -> str:
        promise = f"the promise was {self.promise:.3g} s" if self.promise < math.inf else "the start was not certified"
        return f"the attacker {self.outcome} after {self.times[-1]:.3g} s; {promise}"
