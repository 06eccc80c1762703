"""Declares a node's parameters: described, checked, and fixed at start-up."""

from __future__ import annotations

import difflib
import math
from collections.abc import Sequence
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from ra_sos.bundled import default_certificate_path
from ra_sos.errors import InputError

_KINDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a finite number",
    str: "text",
    list: "a list of numbers",
}


def declare(
    node: Node, name: str, default: Any, description: str, choices: Sequence[str] = (), positive: bool = False
) -> Any:
    """The parameter's value, of its default's type. An int serves as a float.

    A default of None declares a float that may be left unset, and an empty list a list of floats.
    """
    kind = float if default is None else type(default)
    wanted = f"one of {', '.join(choices)}" if choices else _KINDS[kind] + (" above zero" if positive else "")
    descriptor = ParameterDescriptor(
        description=description, additional_constraints=wanted, read_only=True, dynamic_typing=True
    )
    value = node.declare_parameter(name, None if kind is list else default, descriptor).value
    if value is None:
        return default
    if not _is_of_kind(value, kind) or (choices and value not in choices) or (positive and value <= 0):
        raise InputError(f"parameter {name}: {value!r} is not {wanted}")
    return [float(number) for number in value] if kind is list else kind(value)


def declare_certificate(node: Node) -> str:
    """The path or bundled name of the certificate to use."""
    name: str = declare(node, "certificate", "", "Path or bundled name. Empty: the last one synthesized, else cars")
    latest = default_certificate_path()
    return name or (str(latest) if latest.exists() else "cars")


def declare_stamped(node: Node) -> bool:
    return bool(declare(node, "enable_stamped_cmd_vel", False, "Commands are TwistStamped instead of Twist"))


def warn_of_unknown(node: Node) -> None:
    """ROS drops a misspelt parameter in silence. This only warns, since one file may serve several nodes."""
    known = list(node.get_parameters_by_prefix(""))
    for name in getattr(node, "_parameter_overrides", ()):
        if name not in known:
            advice = "".join(f"; did you mean {match}?" for match in difflib.get_close_matches(name, known, n=1))
            node.get_logger().warning(f"ignoring the unknown parameter {name!r}{advice}")


def _is_of_kind(value: Any, kind: type) -> bool:
    if kind is list:
        return isinstance(value, Sequence) and not isinstance(value, str) and all(_is_of_kind(x, float) for x in value)
    if kind is float:
        return type(value) in (int, float) and math.isfinite(value)
    return type(value) is kind
