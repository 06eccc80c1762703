"""How an episode ends, by the scenario's own sets and the true state. Every simulator asks here."""

from __future__ import annotations

import enum

import numpy as np
from numpy.typing import ArrayLike

from ra_sos.analysis.dynamics import TrueDynamics
from ra_sos.analysis.timing import watch_time
from ra_sos.runtime.polynomials import Array
from ra_sos.runtime.sets import CertifiedSets

FACE_ROUNDING = 1e-12  # of a range: a start may lie on a face
CLOCK_ROUNDING = 1e-6  # of a promise of safety, which a sum of time steps just misses


class Outcome(str, enum.Enum):
    """An episode keeps the promise to its end, fails, or ends early and shows neither."""

    REACHED = "reached"
    STAYED = "stayed"
    SAFE = "safe"
    LEFT_OPEN = "left_open"
    VOID = "void"
    CAPTURED = "captured"
    LATE = "late"
    OUT_OF_TARGET = "out_of_target"
    OUT_OF_BOX = "out_of_box"
    # Only the controller's answers show these.
    OUT_OF_LIMITS = "out_of_limits"
    FALSE_ARRIVAL = "false_arrival"
    LOST = "lost"

    def __str__(self) -> str:
        return str(self.value)

    @property
    def kept(self) -> bool:
        return self in (Outcome.REACHED, Outcome.STAYED, Outcome.SAFE)

    @property
    def failed(self) -> bool:
        return not self.kept and self not in (Outcome.LEFT_OPEN, Outcome.VOID)

    @property
    def words(self) -> str:
        """What follows "the robot"."""
        return _WORDS[self]


_WORDS = {
    Outcome.REACHED: "reached the target",
    Outcome.STAYED: "stayed in the target",
    Outcome.SAFE: "kept safe",
    Outcome.LEFT_OPEN: "left through an open face",
    Outcome.VOID: "saw the adversary leave its range",
    Outcome.CAPTURED: "was captured",
    Outcome.LATE: "ran out of time",
    Outcome.OUT_OF_TARGET: "was outside the target after its time to go",
    Outcome.OUT_OF_BOX: "left the box",
    Outcome.OUT_OF_LIMITS: "got a command beyond its limits",
    Outcome.FALSE_ARRIVAL: "was told of an arrival outside the target",
    Outcome.LOST: "lost its certification",
}


def confined_axes(sets: CertifiedSets) -> list[int]:
    """The adversary's states that the promise assumes to stay in their range."""
    scenario = sets.scenario
    return [axis for axis in scenario.adversary if axis not in (*sets.roaming, *scenario.periodic, *scenario.open)]


class Judge:
    """It claims nothing, so it needs no proof. A deadline is when the arrival is due, or when safety ends.

    ranged: whether an episode is void once the adversary leaves its range.
    """

    def __init__(self, sets: CertifiedSets, ranged: bool = True) -> None:
        self._sets, self.dynamics = sets, TrueDynamics(sets.scenario)
        self._confined = confined_axes(sets) if ranged else []
        self.watch = watch_time(sets, self.dynamics)
        self._unpromised = float(sets.scenario.horizon or max(sets.longest, self.watch))
        spacing = np.spacing(np.maximum(np.abs(self.dynamics.low), np.abs(self.dynamics.high)))
        self._rounding = FACE_ROUNDING + 4 * float((spacing / self.dynamics.size).max())

    def promise(self, starts: Array) -> Array:
        """The time to go, or without a target the time of safety; NaN where a start is not certified."""
        sets = self._sets
        if sets.scenario.target:
            return np.where(np.isfinite(seconds := sets.time_to_go(starts)), seconds, np.nan)
        return np.where((seconds := sets.safe_for(starts)) > 0, seconds, np.nan)

    def duration(self, deadlines: ArrayLike) -> Array:
        """By when an episode has an outcome. A deadline of NaN stands for the horizon or the longest promise."""
        deadlines = self._due(deadlines)
        return np.where(np.isinf(deadlines), self.watch, deadlines + self._sets.scenario.stay * self.watch)

    def outcomes(self, t: ArrayLike, states: Array, deadlines: ArrayLike) -> dict[int, Outcome]:
        """The rows of `states` that end their episodes. Times and deadlines are one number, or one for each row."""
        dynamics, scenario = self.dynamics, self._sets.scenario
        t, in_target = np.asarray(t), dynamics.target(states) <= 0
        overdue, over = t > self._due(deadlines), t >= self.duration(deadlines) * (1 - CLOCK_ROUNDING)
        events = {} if scenario.stay else {Outcome.REACHED: in_target}
        if scenario.open:
            events[Outcome.LEFT_OPEN] = dynamics.overshoot(states, list(scenario.open)) > 0
        if self._confined:
            events[Outcome.VOID] = dynamics.overshoot(states, self._confined) > self._rounding
        events[Outcome.CAPTURED] = dynamics.avoid(states) <= 0
        events[Outcome.OUT_OF_BOX] = ~(dynamics.overshoot(states, dynamics.walled) <= self._rounding)  # or NaN
        if scenario.stay:
            events |= {Outcome.OUT_OF_TARGET: overdue & ~in_target, Outcome.STAYED: over}
        else:
            events |= {Outcome.LATE: overdue} if scenario.target else {Outcome.SAFE: over}
        found: dict[int, Outcome] = {}
        for outcome, happened in events.items():  # the first that holds
            for row in np.flatnonzero(np.broadcast_to(happened, len(states))).tolist() if happened.any() else ():
                found.setdefault(row, outcome)
        return found

    def first(self, times: ArrayLike, states: ArrayLike, deadline: float) -> tuple[Outcome | None, int]:
        """A recorded path's outcome and the row that decides it; or None and the last row. It starts at time 0."""
        path = np.asarray(states, dtype=np.float64)
        found = self.outcomes(times, path, deadline)
        row = min(found, default=len(path) - 1)
        return found.get(row), row

    def _due(self, deadlines: ArrayLike) -> Array:
        return np.where(np.isnan(deadlines), self._unpromised, deadlines)
