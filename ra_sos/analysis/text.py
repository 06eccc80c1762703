"""Wording that every view of a certificate shares."""

from __future__ import annotations

from ra_sos.text import printable

UNPROVED = "UNPROVED: the exact checker has not passed this certificate. Nothing shown here is guaranteed."


def one_line(text: str, limit: int | None = None) -> str:
    """A user's text as a label of at most `limit` characters."""
    shown = printable(text).replace("\n", " ")
    return shown if limit is None or len(shown) <= limit else shown[: limit - 3] + "..."
