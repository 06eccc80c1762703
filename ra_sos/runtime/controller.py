"""The online controller: one decision for each measurement. docs/controller.md argues why the promise holds."""

from __future__ import annotations

import bisect
import math
from operator import le
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ra_sos.errors import InputError
from ra_sos.runtime.decision import Decision, Status
from ra_sos.runtime.funnels import Funnels
from ra_sos.runtime.monitor import MotionMonitor
from ra_sos.runtime.polynomials import Array

COMFORT = 0.01  # how far inside an earlier set, along every unit coordinate, the state must be to move there
FALLBACKS = ("stop", "best_effort")


class _Source(Protocol):
    def _proved_funnels(self) -> Funnels: ...


class _Point(NamedTuple):
    """A measurement, with the polynomials' values there."""

    clamped: Array
    z: Array
    monomials: Array
    values: Array  # W at every knot
    in_region: bool


def _vector(given: Any, length: int) -> Array | None:
    try:
        vector = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        return None
    return vector if vector.shape == (length,) and all(map(math.isfinite, vector.tolist())) else None


def _number(given: Any) -> float:
    try:
        return float(given)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _seconds(name: str, given: Any) -> float:
    if not isinstance(given, int | float | np.number) or not 0 <= given < math.inf:
        raise InputError(f"{name}: expected a finite number of seconds >= 0, got {given!r}")
    return float(given)


class Controller:
    """Follows a proved certificate, and says at each step whether its promise still holds.

    fallback: the command outside the guarantee, "stop" or "best_effort". Neither is proved safe.
    stamp_skew: seconds by which a coordinate's measurement may precede or follow its stated time. Only the motion
        monitor is relaxed by it.
    look_ahead: in filter mode, the least time for which a nominal command must be harmless.
    """

    def __init__(
        self, certificate: _Source, *, fallback: str = "stop", stamp_skew: float = 0.0, look_ahead: float | None = None
    ) -> None:
        if not hasattr(certificate, "_proved_funnels"):
            raise InputError(f"certificate: expected what ra_sos.load returns, got {type(certificate).__name__}")
        if fallback not in FALLBACKS:
            raise InputError(f"fallback: expected one of {', '.join(FALLBACKS)}, got {fallback!r}")
        funnels = self._funnels = certificate._proved_funnels()
        self._best_effort = fallback == "best_effort"
        self._skew = _seconds("stamp_skew", stamp_skew)
        if look_ahead is None:
            look_ahead = 0.0 if funnels.sampled else funnels.horizon / 50
        self._look_ahead = max(_seconds("look_ahead", look_ahead), funnels.period + funnels.latency)
        self._monitor = MotionMonitor(funnels.motion_limits, funnels.state_error, max(self._skew, funnels.latency))
        self._error = funnels.state_error.tolist() if funnels.state_error.any() else None
        self._low, self._high = funnels.coordinates.low.tolist(), funnels.coordinates.high.tolist()
        self._times: list[float] = funnels.times.tolist()
        self._following: list[int] = funnels.following.tolist()
        self.reset()

    def reset(self) -> None:
        """Forget the episode and the past measurements."""
        self._stamps = (-math.inf, -math.inf)  # of our states and of the adversary's, at the last step
        self._watching = False  # whether the next measurement is compared with the last
        self._arrived = False
        self._knot: int | None = None  # where the episode's current interval starts
        self._started = self._budget = 0.0  # the deadline is their sum
        self._longest_gap = math.inf

    def step(
        self, t: float, state: ArrayLike, nominal: ArrayLike | None = None, adversary_time: float | None = None
    ) -> Decision:
        """Decide the command for a state measured at `t` seconds. Bad input gives a stop, never an exception.

        nominal: a command to pass while the promise allows it.
        adversary_time: when the adversary's states were measured, if not at `t`. It may repeat.
        """
        funnels = self._funnels
        measured = _vector(state, len(self._low))
        t = _number(t)
        theirs = t if adversary_time is None else _number(adversary_time)
        if not math.isfinite(t + theirs):
            return self._violated("the time is not a finite number")
        before, self._stamps = self._stamps, (t, theirs)
        if measured is None:
            return self._violated(f"the state is not {len(self._low)} finite numbers")
        if t <= before[0] or theirs < before[1]:
            return self._violated("the time is not rising")

        coordinates = measured.tolist()
        least, most = funnels.model.target_range(coordinates, self._error)
        if most <= 0 or (self._arrived and least <= 0):
            return self._reached(sure=most <= 0)
        self._arrived = False

        clamped = funnels.coordinates.clamp(measured)
        z = funnels.coordinates.unit(clamped)
        monomials = funnels.basis.at(z)
        in_region = all(map(le, self._low, coordinates)) and all(map(le, coordinates, self._high))
        point = _Point(clamped, z, monomials, funnels.values.dot(monomials), in_region)

        alarm = self._watch(before, measured)
        if alarm:
            return self._violated(alarm, point, keep_watching=True)
        stray = None if in_region else self._out_of_range(measured)
        if stray:
            return self._violated(stray, point)

        if self._knot is None:
            knot = self._entry(point, len(self._times), latest=nominal is not None)
            if knot is None:
                return self._uncertified(Status.OUTSIDE, "the state is outside the certified sets", point)
            self._begin(min(t, theirs) if funnels.sampled else t, knot)
        elif ended := self._advance(t, point, hurry=nominal is None):
            # Within the assumptions, an episode can only end like this once the true state has arrived.
            return self._reached(sure=False) if least <= 0 else self._violated(ended, point)
        self._watching = True
        return self._certified(t, t - before[0], point, nominal)

    def _watch(self, before: tuple[float, float], measured: Array) -> str | None:
        """Compare this measurement and its stamps with the last. Returns the reason for an alarm, if any."""
        funnels, (ours, theirs) = self._funnels, self._stamps
        rounding = 4 * math.ulp(ours) + 1e-9 * funnels.period
        alarm = None
        if self._watching:
            alarm = self._monitor.check(measured, ours - before[0] + rounding, theirs - before[1] + rounding)
            gap = min(ours, theirs) - min(before) if funnels.sampled else ours - before[0]
            if gap > self._longest_gap + rounding:
                limit = "certificate's period" if funnels.sampled else "filter's look-ahead"
                alarm = f"{gap:.4g} s passed between measurements, more than the {limit} of {self._longest_gap:.4g} s"
        else:
            self._monitor.start(measured)
        if funnels.sampled and abs(ours - theirs) > funnels.latency + rounding:
            alarm = f"the two measurements are {abs(ours - theirs):.4g} s apart, more than the certificate's latency"
        return alarm

    def _out_of_range(self, measured: Array) -> str | None:
        funnels = self._funnels
        for axis in np.flatnonzero(funnels.coordinates.excess(measured) > funnels.state_error):
            where = f"{funnels.model.scenario.states[axis].name} = {measured[axis]:.6g}"
            if not funnels.coordinates.own[axis]:
                return f"the adversary is outside its range: {where}"
            if self._knot is not None:
                return f"the state left the certified set through a face of the box: {where}"
        return None

    def _entry(self, point: _Point, end: int, latest: bool = False) -> int | None:
        """The earliest, or latest, knot below `end` at which this state may start."""
        funnels = self._funnels
        if not point.in_region or funnels.coordinates.overhang(point.z, funnels.entry_box) > 0:
            return None
        knots = (np.flatnonzero(point.values[funnels.first : end] <= 0) + funnels.first).tolist()
        for knot in reversed(knots) if latest else knots:
            if point.values[knot] + funnels.spread(knot, point.monomials, funnels.entry_box) <= 0:
                return int(knot)
        return None

    def _begin(self, t: float, knot: int) -> None:
        self._knot, self._started, self._budget = knot, t, self._times[knot] + self._funnels.latency

    def _remaining(self, t: float) -> float:
        return self._budget - (t - self._started)

    def _interval(self, remaining: float) -> tuple[int, int, float]:
        """The two knots around a time to go, and the weight of the first. The clock waits at the entry knot."""
        knot, times = self._knot, self._times
        assert knot is not None
        following = self._following[knot]
        while remaining <= times[following] and following >= self._funnels.first:
            knot, following = following, self._following[following]
        return knot, following, min(1.0, (remaining - times[following]) / (times[knot] - times[following]))

    def _advance(self, t: float, point: _Point, hurry: bool) -> str | None:
        """Move the episode on to time t. Returns why it ended, if it did."""
        funnels, remaining = self._funnels, self._remaining(t)
        if remaining <= 0:
            return "the deadline was missed"
        knot, following, weight = self._interval(remaining)
        self._knot = knot
        value = weight * point.values.item(knot) + (1 - weight) * point.values.item(following)
        if funnels.sampled:  # the estimate may be outside while the true state is inside
            if not value <= 0 and not self._bounds([remaining], point, funnels.entry_box, -1)[0] <= 0:
                return "the state left the certified set"
        elif not value <= 0:
            rescue = self._entry(point, bisect.bisect_right(self._times, remaining))
            if rescue is None:
                return "the state left the certified set"
            self._begin(t, rescue)
        elif hurry:
            earlier = point.values[funnels.first : bisect.bisect_left(self._times, remaining)].tolist()
            for knot, value in enumerate(earlier, funnels.first):
                if value < 0:
                    slopes = funnels.gradients[knot].dot(point.monomials).tolist()
                    if value + COMFORT * sum(map(abs, slopes)) <= 0:
                        self._begin(t, knot)
                        break
        return None

    def _bounds(self, moments: list[float], point: _Point, half_widths: Array, sign: int) -> list[float]:
        """Upper (sign 1) or lower (sign -1) bounds on W over a box, at these times to go."""
        intervals = [self._interval(moment) for moment in moments]
        at = {
            knot: point.values.item(knot) + sign * float(self._funnels.spread(knot, point.monomials, half_widths))
            for knot in {knot for interval in intervals for knot in interval[:2]}
        }
        return [weight * at[knot] + (1 - weight) * at[following] for knot, following, weight in intervals]

    def _harmless(self, remaining: float, seconds: float, point: _Point) -> bool:
        """Whether every state reachable within `seconds` stays inside the funnel and our faces for that long."""
        box = self._funnels.reach(seconds)
        if remaining <= seconds or self._funnels.coordinates.overhang(point.z, box) >= 0:
            return False
        # W is linear in time between knots, so its largest value is at an end of the span or at a knot.
        moments = [remaining - seconds, remaining, *(time for time in self._times if 0 < remaining - time < seconds)]
        return all(bound < 0 for bound in self._bounds(moments, point, box, 1))

    def _certified(self, t: float, gap: float, point: _Point, nominal: ArrayLike | None) -> Decision:
        funnels, remaining = self._funnels, self._remaining(t)
        knot, following, weight = self._interval(remaining)
        margin = -weight * point.values.item(knot) - (1 - weight) * point.values.item(following)
        self._longest_gap = funnels.period if funnels.sampled else math.inf
        reason = "following the certificate"
        if nominal is not None:
            wanted = _vector(nominal, len(funnels.commands.stop))
            seconds = self._look_ahead
            if not funnels.sampled and gap < math.inf:
                seconds = max(seconds, 2 * gap)
            if wanted is None:
                reason = f"took over: the nominal command is not {len(funnels.commands.stop)} finite numbers"
            elif self._harmless(remaining, seconds, point):
                self._longest_gap = min(self._longest_gap, seconds)
                passed = funnels.commands.limit(wanted)
                return Decision(passed, Status.CERTIFIED, "passing the nominal command", margin, remaining)
            else:
                reason = "took over from the nominal command"
        gains = funnels.gains[knot].dot(point.monomials)
        if funnels.sampled:
            gains = weight * gains + (1 - weight) * funnels.gains[following].dot(point.monomials)
        return Decision(funnels.commands.from_gains(gains, point.clamped), Status.CERTIFIED, reason, margin, remaining)

    def _reached(self, sure: bool) -> Decision:
        self._knot, self._watching, self._arrived = None, False, True
        reason = "the state is in the target" if sure else "arrived; the estimate is within state_error of the target"
        return Decision(self._funnels.commands.stop.copy(), Status.REACHED, reason, math.nan, 0.0)

    def _violated(self, reason: str, point: _Point | None = None, keep_watching: bool = False) -> Decision:
        decision = self._uncertified(Status.ASSUMPTION_VIOLATED, reason, point)
        self._watching = keep_watching  # so that a lasting fault is reported at every step
        return decision

    def _uncertified(self, status: Status, reason: str, point: _Point | None) -> Decision:
        funnels = self._funnels
        self._knot, self._watching = None, False
        self._longest_gap = funnels.period if funnels.sampled else math.inf
        control, margin = funnels.commands.stop.copy(), math.nan
        if point is not None and len(self._times) > funnels.first:
            nearest = funnels.first + int(point.values[funnels.first :].argmin())
            if point.in_region:
                margin = -point.values.item(nearest)
            if self._best_effort:
                knot = self._entry(point, len(self._times)) or nearest
                control = funnels.commands.from_gains(funnels.gains[knot].dot(point.monomials), point.clamped)
        return Decision(control, status, reason, margin, math.inf)
