"""Drivers for the robot in the room. Each is asked for a command at every pose."""

from __future__ import annotations

import math

import numpy as np

from ra_sos.robot.geometry import Placement
from ra_sos.robot.wiring import Command, Wiring
from ra_sos.runtime.model import bounds
from ra_sos.scenario.model import Scenario

_STEERING = 3.0  # rad/s for each radian off course
_WHIM = (3.0, 15.0)  # seconds for which the reckless driver keeps one aim
_BEYOND = 1.5  # times the box; most aims lie behind a wall
_JERK = (0.2, 1.2)  # seconds for which the test driver holds a command
_LEASH = 0.3  # metres from its start, beyond which it turns back


def _limits(scenario: Scenario) -> np.ndarray:
    """Rows: the least, and the largest, speed and turn rate."""
    order = [Wiring(scenario).control_fields.index(field) for field in ("linear.x", "angular.z")]
    return np.array(bounds(scenario.controls))[:, order]


def _off_course(pose: Placement, x: float, y: float) -> float:
    return math.remainder(math.atan2(y - pose.y, x - pose.x) - pose.yaw, math.tau)


def _command(speed: float, turn_rate: float) -> Command:
    return float(speed), 0.0, 0.0, 0.0, 0.0, float(turn_rate)


class RecklessDriver:
    """Heads at full speed for one random point after another, whatever is in the way."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._limits, self._rng, self._until = _limits(scenario), rng, -math.inf
        low, high = (ends[Wiring(scenario).position("attacker")] for ends in bounds(scenario.states))
        self._middle, self._reach = (low + high) / 2, _BEYOND * (high - low) / 2

    def __call__(self, seconds: float, pose: Placement) -> Command:
        if seconds >= self._until:
            self._aim = self._middle + self._reach * self._rng.uniform(-1, 1, 2)
            self._until = seconds + self._rng.uniform(*_WHIM)
        return _command(self._limits[1, 0], np.clip(_STEERING * _off_course(pose, *self._aim), *self._limits[:, 1]))


class CalibrationDriver:
    """Starts, stops and turns abruptly, over the whole range of each control, and stays near its start."""

    def __init__(self, scenario: Scenario, start: Placement, rng: np.random.Generator) -> None:
        self._limits, self._start, self._rng, self._until = _limits(scenario), start, rng, -math.inf

    def __call__(self, seconds: float, pose: Placement) -> Command:
        low, high = self._limits
        if seconds >= self._until:
            self._held = (low + (high - low) * self._rng.uniform(-1, 2, 2)).clip(low, high)  # mostly at a limit
            self._until = seconds + self._rng.uniform(*_JERK)
        off_course = _off_course(pose, self._start.x, self._start.y)
        if math.dist(pose[:2], self._start[:2]) > _LEASH:
            facing = abs(off_course) < math.pi / 3
            return _command(high[0] * facing, high[1] if off_course > 0 else low[1])
        return _command(*self._held)
