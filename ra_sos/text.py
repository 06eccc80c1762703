"""Keeps a user's text harmless in messages and file names."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable


def printable(text: str) -> str:
    """Spell out every character that could steer a terminal. Line breaks stay."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def quoted(text: str, width: int = 60) -> str:
    """A short, printable quotation on one line."""
    short = text if len(text) <= width else text[: width - 3] + "..."
    return "'" + printable(short.replace("\n", " ")) + "'"


def file_stem(name: str) -> str:
    """A file name, without a suffix, that stays in its folder and is neither hidden nor a flag."""
    return re.sub(r"[^\w-]+", "_", name).strip("_-")[:50] or "scenario"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Advice for a word that is not among the choices."""
    options = list(choices)
    folded = {option.casefold(): option for option in options}
    close = difflib.get_close_matches(word[:100].casefold(), folded, n=1)
    if close:
        return f"Did you mean {quoted(folded[close[0]])}?"
    return f"Choose from: {', '.join(options[:30])}." if options else "There is none to choose from."
