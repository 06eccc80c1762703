"""Detects motion that the scenario's dynamics cannot explain. It raises alarms, and proves nothing."""

from __future__ import annotations

import itertools

import numpy as np

from ra_sos.errors import InputError
from ra_sos.runtime.model import Model, draw_extremes
from ra_sos.runtime.polynomials import Array

SAMPLES = 20_000  # of the dynamics, to find the largest rates
PLANE_DIRECTIONS = 24  # watched in each plane of two adversary states
ADVERSARY_ALLOWANCE = 0.03  # of the top speed, on top of it
OWN_ALLOWANCE = 0.5
POSE_ROUNDING = 1e-6  # of a state's size: poses often arrive in single precision
JUMP_FACTOR = 5.0  # times the top speed within one step


class MotionLimits:
    """Directions in state space, and the largest rate that the true dynamics allow along each."""

    def __init__(self, model: Model) -> None:
        scenario, rng = model.scenario, np.random.default_rng(0)
        try:
            disturbances = model.draw_disturbances(SAMPLES, rng)
        except InputError:  # a set too thin to sample; its bounds still hold it
            disturbances = draw_extremes(scenario.disturbances, SAMPLES, rng)
        states, controls = (draw_extremes(part, SAMPLES, rng) for part in (scenario.states, scenario.controls))
        rates = model.rates(states, controls, disturbances)
        rates += model.model_error * rng.choice([-1.0, 1.0], rates.shape)
        fastest = np.abs(rates).max(axis=0)

        axes = np.eye(len(fastest))
        directions = [*axes, *-axes]
        angles = [2 * np.pi * k / PLANE_DIRECTIONS for k in range(PLANE_DIRECTIONS) if 4 * k % PLANE_DIRECTIONS]
        for i, j in itertools.combinations([axis for axis in scenario.adversary if fastest[axis] > 0], 2):
            directions += [np.cos(a) * axes[i] / fastest[i] + np.sin(a) * axes[j] / fastest[j] for a in angles]
        self.directions = np.array(directions)

        # A wall may stop either coordinate, and a repeated measurement stops both.
        alone = np.maximum(self.directions * rates.max(axis=0), self.directions * rates.min(axis=0)).max(axis=1)
        forward = np.maximum([(rates @ direction).max(initial=0.0) for direction in directions], alone)
        self.top_speed = np.maximum(forward, [-(rates @ direction).min() for direction in directions])
        self.adversary = np.any(self.directions[:, list(scenario.adversary)] != 0, axis=1)
        self.rate = np.where(
            self.adversary, forward + ADVERSARY_ALLOWANCE * self.top_speed, (1 + OWN_ALLOWANCE) * self.top_speed
        )
        self.rounding = POSE_ROUNDING * np.maximum(np.abs(model.low), np.abs(model.high))
        self.fastest = (1 + ADVERSARY_ALLOWANCE) * fastest
        self.difference = model.difference
        self.names = [state.name for state in scenario.states]


class MotionMonitor:
    """Compares the distance moved with the distance allowed, over every past window at once.

    Along each direction, lead = max(0, lead + distance - rate * time) is the largest surplus of any window that
    ends now. So an allowance for noise and skew is granted once, and not at every step.
    """

    def __init__(self, limits: MotionLimits, state_error: Array, skew: float) -> None:
        self._limits = limits
        self._allowance = np.abs(limits.directions) @ (2 * state_error + limits.rounding) + 2 * skew * limits.top_speed
        self._state, self._lead = np.zeros(len(state_error)), np.zeros(len(limits.rate))

    def start(self, state: Array) -> None:
        self._state, self._lead = state, np.zeros(len(self._lead))

    def check(self, state: Array, ours: float, theirs: float) -> str | None:
        """The reason for an alarm, if any, given the seconds since our states and the adversary's were last seen."""
        limits = self._limits
        elapsed = ours if ours == theirs else np.where(limits.adversary, theirs, ours)
        moved, self._state = limits.directions.dot(limits.difference(state, self._state)), state
        lead = self._lead = np.maximum(self._lead + moved - limits.rate * elapsed, 0.0)
        explained = lead <= self._allowance
        if np.count_nonzero(explained) == len(explained):
            return None
        self._lead = np.fmin(lead, self._allowance)  # the alarm lasts only while the motion does
        worst = int(explained.argmin())
        names = " and ".join(limits.names[axis] for axis in np.flatnonzero(limits.directions[worst]))
        if not limits.adversary[worst] or moved[worst] > JUMP_FACTOR * limits.top_speed[worst] * theirs:
            return f"a jump in pose: {names} moved faster than the dynamics allow"
        return f"the adversary moved faster than its bounds allow, in {names}"
