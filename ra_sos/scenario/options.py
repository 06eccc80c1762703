"""The optional sections that do not change the game itself: `sampling`, `synthesis` and `ros`."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import sympy

from ra_sos.scenario.document import Node
from ra_sos.scenario.model import Sampling, Variable
from ra_sos.scenario.names import Names
from ra_sos.scenario.settings import Settings
from ra_sos.text import quoted, suggestion

# The nodes rely on the order of these two.
ODOMETRY_FIELDS = ("x", "y", "z", "yaw", "vx", "vy", "vz", "yaw_rate", "world_vx", "world_vy")
TWIST_FIELDS = ("linear.x", "linear.y", "linear.z", "angular.x", "angular.y", "angular.z", "world.x", "world.y")
_STATE_FIELDS = tuple(f"{robot}.{field}" for robot in ("attacker", "defender") for field in ODOMETRY_FIELDS)


def read_errors(node: Node | None, names: Names) -> tuple[sympy.Expr, ...]:
    """A bound for each state; 0 where none is given."""
    given = node.mapping([state.name for state in names.states], "state") if node else {}
    return tuple(names.positive(given[s.name], or_zero=True) if s.name in given else sympy.S.Zero for s in names.states)


def read_sampling(node: Node, names: Names) -> Sampling | None:
    given = {key: child for key, child in node.mapping(("period", "latency", "state_error")).items() if not child.empty}
    if not given:
        return None
    if "period" not in given:
        raise node.key_error("`period` is missing. Add the longest time between two measurements, in seconds.")
    latency = names.positive(given["latency"], or_zero=True) if "latency" in given else sympy.S.Zero
    return Sampling(names.positive(given["period"]), latency, read_errors(given.get("state_error"), names))


def read_settings(node: Node, names: Names) -> Settings:
    rules = {field.name: field.metadata for field in dataclasses.fields(Settings)}
    values: dict[str, Any] = {}
    for key, child in node.mapping(rules).items():
        if child.empty:
            continue
        if "choices" in rules[key]:
            values[key] = _choice(child, rules[key]["choices"])
        else:
            values[key] = names.number(child, rules[key]["kind"], *rules[key]["range"])
    return Settings(**values)


def read_ros(node: Node, names: Names) -> dict[str, dict[str, str]]:
    given = node.mapping(("states", "controls"))
    if all(child.empty for child in given.values()):
        return {}
    for key in ("states", "controls"):
        if key not in given:
            raise node.key_error(f"`{key}` is missing. Map both the states and the controls.")
    controls = _fields(given["controls"], names.controls, "control", TWIST_FIELDS)
    if {"world.x", "world.y"} & set(controls.values()) and {"linear.x", "linear.y"} & set(controls.values()):
        raise given["controls"].error("world.* and linear.* both set the planar velocity. Use one of the two frames.")
    return {"states": _fields(given["states"], names.states, "state", _STATE_FIELDS), "controls": controls}


def _fields(node: Node, variables: Sequence[Variable], kind: str, choices: Sequence[str]) -> dict[str, str]:
    given = node.mapping([variable.name for variable in variables], kind)
    fields: dict[str, str] = {}
    for name in (variable.name for variable in variables):
        if name not in given:
            raise node.key_error(f"the {kind} {quoted(name)} has no field. Add one, such as {choices[0]}.")
        field = _choice(given[name], choices)
        if field in fields.values():
            raise given[name].error(f"{field} is used twice. Give each {kind} a field of its own.")
        fields[name] = field
    return fields


def _choice(node: Node, choices: Sequence[str]) -> str:
    word = node.text()
    if word.lower() not in choices:
        raise node.error(f"unknown value {quoted(word)}. {suggestion(word, choices)}")
    return word.lower()
