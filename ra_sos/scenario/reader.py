"""From a scenario file to a Scenario. Anything that is not understood is an error; nothing is skipped."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace

import sympy

from ra_sos.bundled import find_scenario
from ra_sos.errors import InputError
from ra_sos.scenario import limits
from ra_sos.scenario.algebra import degree_in
from ra_sos.scenario.document import Node, decode, read_tree
from ra_sos.scenario.inequalities import ONE_INEQUALITY
from ra_sos.scenario.intervals import surely_empty
from ra_sos.scenario.model import Scenario, Variable
from ra_sos.scenario.names import Names
from ra_sos.scenario.options import read_errors, read_ros, read_sampling, read_settings
from ra_sos.text import printable, quoted, suggestion

UNNAMED = "scenario"
_REQUIRED = {
    "states": "{x: [-1, 1]}",
    "controls": "{u: [-1, 1]}",
    "dynamics": "{x: u}",
    "target": "x^2 <= 0.01",
    "horizon": "2.0",
    "steps": "8",
}
_OPTIONAL = (
    *("name", "parameters", "adversary_states", "roaming", "disturbances", "control_constraints"),
    *("disturbance_constraints", "model_error", "avoid", "sampling", "synthesis", "ros"),
)


def load_scenario(path_or_name: str | os.PathLike[str]) -> Scenario:
    """Read a file, or a bundled scenario by its name."""
    path = find_scenario(path_or_name)
    source = printable(str(path))
    try:
        with path.open("rb") as file:
            data = file.read(4 * limits.FILE_BYTES + 1)  # UTF-32 takes four bytes a character
    except OSError as error:
        raise InputError(f"{source}: cannot be read: {error.strerror}.") from None
    if data.startswith(b"PK\x03\x04"):
        raise InputError(f"{source}: this is a certificate or another archive. Give the scenario's YAML file.")
    return parse_scenario(decode(data, source), source)


def parse_scenario(text: str, source: str = "<scenario>") -> Scenario:
    """Read a scenario's text. `source` names it in messages."""
    sections = _sections(read_tree(text, source))
    names = Names(sections)
    steps = int(names.number(sections["steps"], int, 1, limits.STEPS))
    dynamics = _dynamics(sections["dynamics"], names)
    adversary = _adversary(sections["adversary_states"], names, dynamics)
    target = _target(sections["target"], names)
    return Scenario(
        name=_title(sections["name"]),
        states=names.states,
        controls=names.controls,
        disturbances=names.disturbances,
        dynamics=dynamics,
        model_error=read_errors(sections["model_error"], names),
        target=((target,),),
        target_level=target,
        avoid=_avoid(sections["avoid"], names),
        horizon=names.positive(sections["horizon"]),
        steps=steps,
        text=text,
        adversary=adversary,
        roaming=_roaming(sections["roaming"], names, adversary),
        control_constraints=_constraints(sections["control_constraints"], names, "controls"),
        disturbance_constraints=_constraints(sections["disturbance_constraints"], names, "disturbances"),
        sampling=read_sampling(sections["sampling"], names),
        synthesis=read_settings(sections["synthesis"], names),
        ros=read_ros(sections["ros"], names),
    )


def _sections(root: Node) -> dict[str, Node]:
    """Every top-level key; an absent one is empty."""
    given = root.mapping((*_REQUIRED, *_OPTIONAL))
    sections = {key: given.get(key, replace(root, key=key, value="")) for key in (*_REQUIRED, *_OPTIONAL)}
    for key, example in _REQUIRED.items():
        if sections[key].empty:
            raise sections[key].key_error(f"this key is missing or empty. Add it, as in `{key}: {example}`.")
    return sections


def _title(node: Node) -> str:
    title = UNNAMED if node.value in ("", "~") else " ".join(node.text().split())
    if len(title) > limits.NAME_LENGTH:
        raise node.error(f"longer than the limit of {limits.NAME_LENGTH} characters. Shorten it.")
    return printable(title)


def _dynamics(node: Node, names: Names) -> tuple[sympy.Expr, ...]:
    given = node.mapping([state.name for state in names.states], "state")
    for state in names.states:
        if state.name not in given:
            raise node.key_error(f"the state {quoted(state.name)} has no dynamics. Add its rate, even if that is 0.")
    return tuple(names.rate(given[state.name]) for state in names.states)


def _target(node: Node, names: Names) -> sympy.Expr:
    entries = node.items(limits.INEQUALITIES)
    if len(entries) > 1:
        raise node.error(ONE_INEQUALITY)
    (target,) = names.inequality(entries[0], "states", single=True)
    if surely_empty([target], names.states, strict=True):
        raise node.error("the target misses the box, or has no volume in it. Move it, or widen the `states` bounds.")
    return target


def _avoid(node: Node, names: Names) -> tuple[tuple[sympy.Expr, ...], ...]:
    sets = []
    for entry in _entries(node):
        members = entry.items(limits.INEQUALITIES)
        if not members:
            raise entry.error("the entry is empty. Write an inequality, or remove the entry.")
        sets.append(tuple(part for member in members for part in names.inequality(member, "states")))
    _check_count(node, sum(map(len, sets)))
    return tuple(sets)


def _constraints(node: Node, names: Names, section: str) -> tuple[sympy.Expr, ...]:
    variables = names.controls if section == "controls" else names.disturbances
    constraints = []
    for entry in _entries(node):
        parts = names.inequality(entry, section)
        constraints += [_linear(entry, part, variables) for part in parts] if section == "controls" else parts
    _check_count(node, len(constraints))
    if constraints and surely_empty(constraints, variables, strict=False):
        raise node.key_error(f"no values of the {section} within their bounds meet all of these. Loosen them.")
    return tuple(constraints)


def _entries(node: Node) -> list[Node]:
    if isinstance(node.value, str) and node.value.startswith("-") and node.line > node.key_line:
        raise node.error("this dash is a minus sign or starts an entry. Start the entry with a dash and a space.")
    return node.items(limits.INEQUALITIES)


def _check_count(node: Node, count: int) -> None:
    if count > limits.INEQUALITIES:
        raise node.key_error(f"{count} inequalities are more than the limit of {limits.INEQUALITIES}. Use fewer.")


def _linear(node: Node, constraint: sympy.Expr, controls: Sequence[Variable]) -> sympy.Expr:
    symbols = frozenset(control.symbol for control in controls)
    if degree_in(constraint, symbols) > 1:
        raise node.error("a control constraint must be linear. Use a polygon that fits inside the curve.")
    constraint = sympy.expand(constraint)
    if not all(term.as_coeff_Mul()[1] in symbols or term.is_Rational for term in sympy.Add.make_args(constraint)):
        raise node.error("a control constraint needs rational numbers. Write pi and roots as decimals.")
    if constraint.is_number:
        raise node.error("the controls cancel out of this inequality. Check it.")
    return constraint


def _indices(node: Node, names: Names) -> tuple[int, ...]:
    states = [state.name for state in names.states]
    indices: list[int] = []
    for entry in node.items(limits.STATES):
        name = entry.name()
        if name not in states:
            raise entry.error(f"unknown state {quoted(name)}. {suggestion(name, states)}")
        if states.index(name) in indices:
            raise entry.error(f"{quoted(name)} is repeated. List it once.")
        indices.append(states.index(name))
    return tuple(sorted(indices))


def _adversary(node: Node, names: Names, dynamics: Sequence[sympy.Expr]) -> tuple[int, ...]:
    adversary = _indices(node, names)
    for index in adversary:
        if dynamics[index].has(*(control.symbol for control in names.controls)):
            name = quoted(names.states[index].name)
            raise node.error(f"a control steers {name}, so it is not the adversary's. Take it off this list.")
    return adversary


def _roaming(node: Node, names: Names, adversary: tuple[int, ...]) -> tuple[int, ...] | None:
    if node.empty and isinstance(node.value, str):
        return None
    roaming = _indices(node, names)
    for index in roaming:
        if index not in adversary:
            name = quoted(names.states[index].name)
            raise node.error(f"only the adversary may roam. Add {name} to `adversary_states`, or take it off here.")
    return roaming
