"""Keeps a robot stopped whose pose does not answer to its commands, so that new episodes cannot drive it blind."""

from __future__ import annotations

import math
from operator import itemgetter

import numpy as np

from ra_sos.runtime.links import Measurement
from ra_sos.runtime.polynomials import Array
from ra_sos.runtime.tracking import LOOP_DELAY, Deviation, Expectation

FROZEN_STEPS = 2  # exact repeats that make a pose frozen; one may be a message that came twice
STIR = 0.002  # of a state's range: with its noise, the least change that counts as a move
BLIND_RANGE = 0.05  # of a state's range: the commanded travel after which the pose must have answered
SEEN_SHARE = 0.25  # of the commanded travel, which the pose must show
LONGEST_RELEASE = 0.1  # of a state's range: a move of this size always ends the stop
TRUSTED_AFTER = 10  # delays: an episode that lasts this long has been vouched for by the tracking monitor
RELEASE = "Stopped until the pose moves or reset is called"


class StallGuard:
    """Judges only when an episode has ended early, so it never interrupts legal play.

    From then on it adds up, across episodes, the travel that the commands must have caused.
    """

    def __init__(self, expectation: Expectation, noise_hint: str) -> None:
        self._noise_hint = noise_hint
        self._expectation, self._model, self._axes = expectation, expectation.model, expectation.axes
        self._own = itemgetter(*self._axes) if self._axes else tuple
        size = self._model.high - self._model.low
        noise = 2 * (self._model.state_error + expectation.limits.rounding)
        self._stir, self._longest = noise + STIR * size, noise + LONGEST_RELEASE * size
        self._blind = noise / SEEN_SHARE + np.minimum(BLIND_RANGE * size, LOOP_DELAY * expectation.limits.fastest)
        self._trusted_after = TRUSTED_AFTER * max(expectation.delay, LOOP_DELAY)
        self.reset()

    def reset(self) -> None:
        self._stop: tuple[str, Array, Array] | None = None  # its reason, its pose, and the move that ends it
        self._pose: object = None
        self._repeats = 0
        self._sent: tuple[Measurement, list[float]] | None = None  # the command in effect, unless it is a stop
        self._driving_since = math.inf
        self._anchor: Array | None = None  # where the travel is counted from; None while nothing is in doubt
        self._travel = np.zeros((len(self._stir), 2))  # its least and its largest value

    def observe(self, now: Measurement, coordinates: list[float]) -> str | None:
        """Take a measurement. Returns why the robot must stay stopped, if it must."""
        pose = self._own(coordinates)
        self._pose, self._repeats = pose, self._repeats + 1 if pose == self._pose else 0
        if self._anchor is not None:
            self._count(now.t)
        if self._stop and (np.abs(self._model.difference(now.state, self._stop[1])) > self._stop[2]).any():
            self._stop = None
        return self._stop[0] if self._stop else None

    def drive(self, now: Measurement, command: list[float], certified: bool) -> None:
        self._sent = now, command
        if self._anchor is not None and certified:
            self._driving_since = min(self._driving_since, now.t)
            if now.t - self._driving_since > self._trusted_after:
                self._anchor = None

    def arrive(self) -> None:
        self._sent = self._anchor = None

    def interrupt(self, t: float) -> None:
        """The last command was replaced by a stop at time t."""
        if self._sent:
            now = self._sent[0]
            self._count(t)
            self.judge(now)

    def judge(self, now: Measurement | None, deviation: Deviation | None = None, lost: bool = False) -> str | None:
        """The last command no longer stands. Returns why the robot must now stay stopped, if it must.

        lost: the state has not gone where the certificate takes it.
        """
        sent, self._sent, self._driving_since = self._sent, None, math.inf
        if sent is None:
            return None
        now = now or sent[0]
        if self._anchor is None:
            self._anchor, self._travel[:] = now.state, 0.0
        names, only = self._expectation.limits.names, np.arange(len(self._stir))

        travel = np.maximum(np.maximum(self._travel[:, 0], -self._travel[:, 1]), 0.0)
        seen = np.abs(self._model.difference(now.state, self._anchor))
        due = travel > self._blind
        stalled = due & (seen < SEEN_SHARE * travel)
        settled = (due & ~stalled) | (travel == 0)
        self._anchor, self._travel[settled] = np.where(settled, now.state, self._anchor), 0.0
        if stalled.any():
            axis = int(stalled.argmax())
            fault = f"{names[axis]} moved by {seen[axis]:.3g} under commands worth {travel[axis]:.3g}"
            release = np.where(only == axis, np.minimum(SEEN_SHARE * travel, self._longest), np.inf)
            return self._hold(f"the robot does not follow its commands: {fault}", now, release)

        frozen = self._repeats >= FROZEN_STEPS
        if deviation and not deviation.jumped:
            release = np.where(np.isin(only, self._axes) if frozen else only == deviation.axis, self._stir, np.inf)
            return self._hold(deviation.reason + ("; the pose is frozen" if frozen else self._noise_hint), now, release)
        if lost and frozen:
            for axis, (low, high) in zip(self._axes, self._rates(*sent), strict=True):
                if low > 0 or high < 0:
                    fault = f"{names[axis]} should change by at least {min(abs(low), abs(high)):.3g} a second"
                    release = np.where(np.isin(only, self._axes), self._stir, np.inf)
                    return self._hold(f"the pose is frozen: {fault}", now, release)
        return None

    def _rates(self, now: Measurement, command: list[float]) -> list[tuple[float, float]]:
        point = now.state.tolist() + command
        return self._expectation.rates(point, point)

    def _count(self, t: float) -> None:
        if self._sent and 0 < (elapsed := t - self._sent[0].t) < math.inf:
            self._travel[self._axes] += np.multiply(self._rates(*self._sent), elapsed)

    def _hold(self, fault: str, now: Measurement, release: Array) -> str:
        self._stop = f"{fault}. {RELEASE}", now.state, release
        return self._stop[0]
