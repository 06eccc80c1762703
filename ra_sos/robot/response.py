"""Finds how a base follows its commands: after a delay, and at once, smoothed, or with limited acceleration."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from ra_sos.robot.drive import Drive, cumulative
from ra_sos.runtime.polynomials import Array

LONGEST_DELAY = 1.5  # seconds searched
TAIL = 0.03  # of a first-order response is left beyond its lag; less would lengthen the lag for little gain
_SPAN = 0.4  # seconds over which moves are compared: long against a pose's noise, short against drift
_DELAY_STEP = 0.025  # seconds, in the coarse search
_FIRST_LAGS = (0.05, 0.2, 0.6)  # seconds; the fine search starts from the best of these
_LAG_GAIN = 0.98  # a lag must cut the misfit to this share, or it only fits noise
_AGES = 24  # at which a lag's weights are sampled
_SHARES = (np.arange(_AGES) + 0.5) / _AGES
_PRECISION = 2e-4  # seconds
_RESOLVED = 1e-3  # of a state's typical move; a smaller misfit counts as none


@dataclass(frozen=True)
class Response:
    """The base acts on a mean of the commands that were sent between `delay` and `delay + lag` seconds ago."""

    delay: float
    lag: float = 0.0
    tail: float = 0.0  # 0: the weights are equal. Else they fall exponentially, and this share is cut off
    ramps: tuple[float, ...] = ()  # with limited acceleration instead: the seconds of each control's largest step

    def controls(self, drive: Drive) -> Array:
        """What the base acts on in each interval."""
        return drive.ramped_controls(self.delay, self.ramps) if self.ramps else drive.mean_controls(self.ages)

    @property
    def ages(self) -> Array:
        """Ages of commands, each of the same weight."""
        if not self.lag:
            return np.array([self.delay])
        shares = np.log1p(-_SHARES * (1 - self.tail)) / math.log(self.tail) if self.tail else _SHARES
        return self.delay + self.lag * shares


class Fit:
    """Compares the moves over short spans with the model's, each state up to a gain, which is not the lag's fault."""

    def __init__(self, drive: Drive) -> None:
        self._drive = drive
        self._span = max(1, round(_SPAN / float(np.median(drive.durations))))
        self._known = drive.times[: -self._span] >= drive.command_times[0] + LONGEST_DELAY
        self._moves = self._spans(drive.moves)
        self._squares = (self._moves**2).sum(axis=0)

    def _spans(self, steps: Array) -> Array:
        sums = cumulative(steps)
        return (sums[self._span :] - sums[: -self._span])[self._known]

    def unexplained(self, response: Response) -> Array:
        """For each state, the share of its squared moves that the commands do not explain."""
        drive = self._drive
        model = self._spans(drive.rates(response.controls(drive)) * drive.durations)
        agreement, scale = np.maximum((model * self._moves).sum(axis=0), 0), (model**2).sum(axis=0) * self._squares
        return 1 - np.divide(agreement**2, scale, out=np.zeros(len(scale)), where=scale > 0)

    def _misfit(self, response: Response) -> float:
        """The geometric mean, so that no state's unit or noise outweighs another's."""
        return float(np.exp(np.log(np.maximum(self.unexplained(response), 0) + _RESOLVED**2).mean()))

    def best(self) -> Response:
        coarse = min(np.arange(0, LONGEST_DELAY + _DELAY_STEP, _DELAY_STEP), key=lambda d: self._misfit(Response(d)))
        prompt = self._refine(Response, [coarse])
        smoothed = [self._lagging(prompt.delay, tail) for tail in (0.0, TAIL)]
        lagging = min([*smoothed, self._ramping(smoothed[0])], key=self._misfit)
        return lagging if self._misfit(lagging) < _LAG_GAIN * self._misfit(prompt) else prompt

    def _lagging(self, mean_age: float, tail: float) -> Response:
        middle = Response(0, 1, tail).ages.mean()
        starts = [Response(max(0, mean_age - middle * lag), lag, tail) for lag in _FIRST_LAGS]
        start = min(starts, key=self._misfit)
        return self._refine(lambda delay, lag: Response(delay, lag, tail), [start.delay, start.lag])

    def _ramping(self, like: Response) -> Response:
        """A ramp's value lies between commands no older than the ramp is long, so the longest ramp is the lag."""
        varied = np.ptp(self._drive.controls, axis=0) > 0

        def make(delay: float, *seconds: float) -> Response:
            ramps = np.zeros(len(varied))
            ramps[varied] = seconds
            return Response(delay, max(seconds), ramps=tuple(ramps.tolist()))

        return self._refine(make, [like.delay, *[like.lag] * np.count_nonzero(varied)])

    def _refine(self, make: Callable[..., Response], start: list[float]) -> Response:
        simplex = np.vstack([start, start + _DELAY_STEP * np.eye(len(start))])
        options = {"initial_simplex": simplex, "xatol": _PRECISION, "fatol": math.inf}
        found = minimize(lambda x: self._misfit(make(*np.abs(x))), start, method="Nelder-Mead", options=options)
        return make(*np.abs(found.x).tolist())
