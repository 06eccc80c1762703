"""Tells a stream that is too slow from one that was late once."""

from __future__ import annotations

from collections import deque

_WINDOW = 20  # messages
_REPEATED = 2  # this many late ones in the window make a habit


class Lateness:
    """Were each timely message acted on, a stream near its limit would start and stop the robot by turns."""

    def __init__(self, limit: float) -> None:
        self.limit = limit
        self.habitual = False
        self._recent: deque[float] = deque(maxlen=_WINDOW)

    def observe(self, seconds: float) -> None:
        self._recent.append(seconds)
        if self.habitual or seconds > self.limit:
            self.habitual = sum(each > self.limit for each in self._recent) >= min(_REPEATED, len(self._recent))

    def forget(self) -> None:
        self._recent.clear()
        self.habitual = False

    @property
    def worst(self) -> float:
        return max(self._recent)

    @property
    def typical(self) -> float:
        return sorted(self._recent)[len(self._recent) // 2]
