"""Wording that every view of a certificate shares."""

from __future__ import annotations

from collections.abc import Sequence

from ra_sos.scenario.model import Scenario
from ra_sos.text import printable

UNPROVED = "UNPROVED: the exact checker has not passed this certificate. Nothing shown here is guaranteed."


def one_line(text: str, limit: int | None = None) -> str:
    """A user's text as a label of at most `limit` characters."""
    shown = printable(text).replace("\n", " ")
    return shown if limit is None or len(shown) <= limit else shown[: limit - 3] + "..."


def held_states(names: Sequence[str], axes: Sequence[int], through: Sequence[float]) -> list[str]:
    """The states that a slice holds fixed, with their values."""
    return [f"{one_line(name, 12)} = {through[axis]:.3g}" for axis, name in enumerate(names) if axis not in axes]


def meaning_of_seconds(scenario: Scenario, proved: bool) -> str:
    """What the time shown for a state is."""
    what = "safety for" if not scenario.target else "in the target to stay after" if scenario.stay else "arrival within"
    return f"{'promised' if proved else 'claimed, UNPROVED'}: {what}"
