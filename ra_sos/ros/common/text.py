"""Makes a user's words safe to log and to display."""

import textwrap

from ra_sos.text import printable

_LONGEST = 2000


def plain_text(text: str) -> str:
    """One printable line of bounded length."""
    return printable(text[:_LONGEST]).replace("\n", " ")


def label_text(text: str) -> str:
    """Short lines of ASCII. RViz looks each byte up in a font that has little else."""
    return textwrap.fill(plain_text(text).encode("ascii", "backslashreplace").decode(), 60, max_lines=3)
