"""What the controller answers."""

from __future__ import annotations

import enum
from typing import NamedTuple

from ra_sos.runtime.polynomials import Array

# The reasons of a certified decision.
FOLLOWING = "following the certificate"
PASSING = "passing the nominal command"
TOOK_OVER = "took over from the nominal command"


class Status(str, enum.Enum):
    """What a decision promises. Only CERTIFIED promises anything."""

    CERTIFIED = "certified"
    REACHED = "reached"
    OUTSIDE = "outside"
    ASSUMPTION_VIOLATED = "assumption_violated"

    def __str__(self) -> str:
        return str(self.value)


class Decision(NamedTuple):
    """The answer to one measurement."""

    control: Array  # finite and within the control limits
    status: Status
    reason: str
    margin: float  # -W: positive inside the set; NaN where there is no set to measure against
    time_to_go: float  # seconds to the promised arrival: 0 when reached, inf without a promise
