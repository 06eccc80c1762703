"""The `ros` section of a scenario that has none, where the dynamics leave no doubt about it."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import permutations

import sympy

from ra_sos.errors import InputError
from ra_sos.scenario.model import Scenario

Fields = dict[str, str]


def infer_ros_section(scenario: Scenario) -> dict[str, Fields]:
    """Recognise a planar unicycle or holonomic base in our own states, and in the adversary's."""
    own = [index for index in range(len(scenario.states)) if index not in scenario.adversary]
    if not own:
        raise _needs_section(scenario, "every state is the adversary's")
    states: Fields = {}
    for car, indices in (("attacker", own), ("defender", scenario.adversary)):
        if indices:
            order = _unicycle(scenario, indices) or _holonomic(scenario, indices)
            if order is None:
                names = ", ".join(scenario.states[index].name for index in indices)
                raise _needs_section(scenario, f"the states {names} are not plainly a unicycle or a holonomic base")
            states |= {
                scenario.states[i].name: f"{car}.{part}" for i, part in zip(order, ("x", "y", "yaw"), strict=False)
            }
            if car == "attacker":
                controls = _controls(scenario, order)
    return {"states": states, "controls": controls}


def _unicycle(scenario: Scenario, indices: Sequence[int]) -> tuple[int, ...] | None:
    """The order (x, y, heading) in which x' = v cos(heading) + ... and y' = v sin(heading) + ..."""
    if len(indices) != 3:
        return None
    for x, y, heading in permutations(indices):
        angle = scenario.states[heading].symbol
        speed = sympy.expand(scenario.dynamics[x]).coeff(sympy.cos(angle))
        if speed != 0 and speed == sympy.expand(scenario.dynamics[y]).coeff(sympy.sin(angle)):
            return x, y, heading
    return None


def _holonomic(scenario: Scenario, indices: Sequence[int]) -> tuple[int, ...] | None:
    """The order (x, y) of two integrators. The dynamics cannot tell the axes apart, so the names must."""
    symbols = {state.symbol for state in scenario.states}
    if len(indices) != 2 or any(scenario.dynamics[index].free_symbols & symbols for index in indices):
        return None
    for x, y in permutations(indices):
        pairs = zip(scenario.states[x].name.lower(), scenario.states[y].name.lower(), strict=False)
        if [pair for pair in pairs if pair[0] != pair[1]] in ([("x", "y")], [("1", "2")]):
            return x, y
    return None


def _controls(scenario: Scenario, order: Sequence[int]) -> Fields:
    """Name each control by the way it moves the attacker."""
    effects: dict[tuple[sympy.Expr, ...], str] = {(1, 0): "world.x", (0, 1): "world.y"}
    if len(order) == 3:
        angle = scenario.states[order[2]].symbol
        cos, sin = sympy.cos(angle), sympy.sin(angle)
        effects = {(cos, sin, 0): "linear.x", (-sin, cos, 0): "linear.y", (0, 0, 1): "angular.z"}
    fields = {
        control.name: effects.get(tuple(sympy.diff(scenario.dynamics[i], control.symbol) for i in order), "")
        for control in scenario.controls
    }
    needed = {"linear.x", "angular.z"} if len(order) == 3 else {"world.x", "world.y"}
    if not all(fields.values()) or len(set(fields.values())) < len(fields) or not needed <= set(fields.values()):
        raise _needs_section(scenario, f"the controls {', '.join(fields)} are not plainly the velocities of a base")
    return fields


def _needs_section(scenario: Scenario, cause: str) -> InputError:
    return InputError(
        f"scenario {scenario.name!r} has no `ros` section, and {cause}. Add one that maps each state to an odometry "
        "field and each control to a Twist field, then synthesize again: "
        "ros: {states: {x: attacker.x, ...}, controls: {speed: linear.x, ...}}"
    )
