"""A command that lapses unless it is renewed."""

from __future__ import annotations

import math

from ra_sos.robot.wiring import STOP, Command


class LapsingCommand:
    """Times are seconds on any one clock."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._command, self._renewed = STOP, -math.inf

    def renew(self, command: Command, now: float) -> None:
        """A command that is not finite counts as a stop."""
        self._command, self._renewed = (command if all(map(math.isfinite, command)) else STOP), now

    def at(self, now: float) -> Command:
        return self._command if 0 <= now - self._renewed <= self._timeout else STOP
