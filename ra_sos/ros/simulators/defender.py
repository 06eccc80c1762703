"""Drives the defender's car within what the scenario allows it."""

from __future__ import annotations

import numpy as np

from ra_sos.analysis.adversaries import Adversary
from ra_sos.robot.wiring import Command
from ra_sos.ros.simulators.car_game import CarGame
from ra_sos.runtime.polynomials import Array

_REACTION = 0.2  # seconds for which a command may stand, lag included
_DRAWN_DISTURBANCES = 2048


class Defender:
    """Both ways to drive keep the car's position and heading in the box, where the limits let it."""

    def __init__(self, game: CarGame) -> None:
        self._dynamics, self._axes = game.dynamics, game.axes["defender"]
        self._chaser = Adversary("chasing", game.dynamics, self._axes, np.random.default_rng(0))
        self._admissible = self._chaser.draw(_DRAWN_DISTURBANCES)
        self._previous = self._admissible[:1]
        self._idle = np.zeros((1, len(game.scenario.controls)))

    def chase(self, state: Array) -> Command:
        no_gradient = np.zeros((1, len(state)))
        self._previous, _ = self._chaser.choose(state[None], self._idle, self._previous, no_gradient, _REACTION)
        return _command(self._velocities(state, self._previous)[0])

    def follow(self, state: Array, wish: Command) -> Command:
        """The allowed command nearest to a driver's."""
        allowed = self._velocities(state, self._admissible)
        wanted = np.array([wish[0], wish[5]]).clip(allowed.min(axis=0), allowed.max(axis=0))
        pose, low, high = state[self._axes], self._dynamics.low[self._axes], self._dynamics.high[self._axes]
        rates = np.array([wanted[0] * np.cos(pose[2]), wanted[0] * np.sin(pose[2]), wanted[1]])
        later = pose + _REACTION * rates
        leaving = ((later < low) & (rates < 0)) | ((later > high) & (rates > 0))
        wanted[[leaving[:2].any(), leaving[2]]] = 0.0
        if self._dynamics.scenario.disturbance_constraints and wanted.any():
            wanted = allowed[np.linalg.norm(allowed - wanted, axis=1).argmin()]
        return _command(wanted.clip(allowed.min(axis=0), allowed.max(axis=0)))

    def _velocities(self, state: Array, disturbances: Array) -> Array:
        """The forward speed and turn rate that each disturbance gives."""
        states, controls = (np.tile(row, (len(disturbances), 1)) for row in (state, self._idle))
        vx, vy, turn_rate = self._dynamics.rates(states, controls, disturbances)[:, self._axes].T
        yaw = state[self._axes[2]]
        return np.column_stack([vx * np.cos(yaw) + vy * np.sin(yaw), turn_rate])


def _command(velocity: Array) -> Command:
    return float(velocity[0]), 0.0, 0.0, 0.0, 0.0, float(velocity[1])
