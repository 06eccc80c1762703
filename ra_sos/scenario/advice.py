"""What the language leaves out, and the way forward for each."""

from __future__ import annotations

import re

from ra_sos.scenario.document import Node

ON_OFF = (
    "For an on/off control, prove the averaged model: give the range [0, 1], apply each command as the duty cycle "
    "of fast switching, and leave room for the ripple in `sampling.state_error` and `avoid`."
)
UNBOUNDED = (
    "A control cannot be unbounded. Give the actuator's limits, or wide ones such as [-10, 10]: a proof for "
    "these holds for any stronger actuator too."
)
_CLOCK = (
    "Time is not built in. Add a clock: `{0}: [0, 10]` under `states`, with a range that outlasts the run, and "
    "`{0}: 1` under `dynamics`. If the model repeats in time, make the range one period and add `periodic: [{0}]`."
)
_OTHER_WORDS = {
    "e": "Write e^x as exp(x). A new constant goes under `parameters`.",
    "ln": "Write log, which is the natural logarithm.",
    "arctan": "Write atan.",
    "min": "Write min(a, b) as (a + b - abs(a - b))/2.",
    "max": "Write max(a, b) as (a + b + abs(a - b))/2.",
    **dict.fromkeys(("sign", "sgn"), "A jump is not supported. Smooth it, as in tanh(20*x)."),
    "not": "Turn the comparison round instead.",
    **{word: _CLOCK.format(word) for word in ("t", "time")},
}
_ENDLESS = re.compile(r"[-+−]?\s*(\.?inf(inity)?|∞|oo|none|null|~|unbounded|unlimited|free|any|reals?|r|ℝ|)", re.I)
_SWITCH = re.compile(r"\b(on|off|true|false|bool(ean)?|binary|discrete|switch|values|or)\b", re.I)


def for_word(word: str) -> str | None:
    """Advice on a word that is neither declared nor built in."""
    return _OTHER_WORDS.get(word)


def is_endless(node: Node) -> bool:
    """Whether the value is a way to write infinity, or is missing."""
    return isinstance(node.value, str) and bool(_ENDLESS.fullmatch(node.value))


def for_control(node: Node) -> str | None:
    """Advice on a control whose bounds were refused."""
    if isinstance(node.value, dict):
        listed = all(child.empty or isinstance(child.value, list) for child in node.value.values())
        return ON_OFF if listed and node.value else None
    entries = node.value if isinstance(node.value, list) else [node]
    words = [entry.value for entry in entries if isinstance(entry.value, str)]
    if not entries or any(map(is_endless, entries)):
        return UNBOUNDED
    return ON_OFF if len(entries) > 2 or any(_SWITCH.search(word) for word in words) else None
