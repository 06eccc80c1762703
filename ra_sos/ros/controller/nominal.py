"""The command that filter mode is asked to pass."""

from __future__ import annotations

import math

from ra_sos.robot.wiring import STOP, Command


class Nominal:
    """The latest cmd_vel_in, while it is in force. Times are nanoseconds, on the clock of the stamps."""

    def __init__(self, timeout: float) -> None:
        self.hint = ""  # why nothing may be arriving, from whoever can see the publishers
        self._timeout = timeout
        self._command, self._issued, self._arrival, self._refusal = STOP, 0, 0, ""

    def receive(self, command: Command, stamp: int, now: int) -> None:
        """A stamp of zero is none: the message is a Twist, or from a teleoperation node that leaves it unset."""
        age, self._refusal = (now - stamp) / 1e9 if stamp else 0.0, ""
        if not all(map(math.isfinite, command)):
            self._refusal = "it has a NaN or infinite field"
        elif abs(age) > self._timeout:
            when = f"stale, {age:.3g} s old" if age > 0 else f"stamped {-age:.3g} s in the future"
            self._refusal = f"it is {when}; cmd_vel_in_timeout is {self._timeout:g} s"
        self._command, self._issued, self._arrival = command, min(stamp or now, now), now

    def at(self, now: int) -> tuple[Command, str]:
        """The command, and why it was replaced by zero, unless its source has simply gone quiet."""
        if not 0 <= (now - self._arrival) / 1e9 <= self._timeout:
            return STOP, self.hint
        if self._refusal:
            return STOP, f"cmd_vel_in is refused and counts as zero: {self._refusal}"
        return (self._command if (now - self._issued) / 1e9 <= self._timeout else STOP), ""
