"""The keys that list states: `adversary_states`, `roaming`, `periodic` and `open`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy

from ra_sos.scenario import limits
from ra_sos.scenario.document import Node
from ra_sos.scenario.names import Names
from ra_sos.scenario.periods import has_period
from ra_sos.scenario.printing import multiplied_out
from ra_sos.text import quoted, suggestion

Listed = dict[int, Node]  # the entry that names each state, by the state's index


@dataclass(frozen=True)
class Roles:
    """Indices of states, as in a Scenario."""

    adversary: tuple[int, ...]
    roaming: tuple[int, ...] | None
    periodic: tuple[int, ...]
    open: tuple[int, ...]


def read_roles(sections: Mapping[str, Node], names: Names, dynamics: Sequence[sympy.Expr]) -> Roles:
    errors = names.findings.errors
    before = len(errors)
    listed = _listed(sections["adversary_states"], names)
    complete = len(errors) == before
    roaming, periodic, opened = (_listed(sections[key], names) for key in ("roaming", "periodic", "open"))
    driven = _driven(listed, names, dynamics)
    for index, entry in roaming.items():
        name = quoted(names.states[index].name)
        if index in driven:
            errors.append(entry.error(f"{driven[index]}, so it cannot roam. Take it off this list."))
        elif index in periodic:
            errors.append(entry.error(f"{name} is periodic, so it never leaves its range. Take it off this list."))
        elif index not in listed and complete:
            cause = f"only the adversary may roam. Add {name} to `adversary_states`, or take it off here."
            errors.append(entry.error(cause))
    for index in sorted(opened.keys() & periodic.keys()):
        cause = f"{quoted(names.states[index].name)} is periodic, so it has no face to open. Take it off one list."
        errors.append(opened[index].error(cause))
    for index, entry in periodic.items():
        names.findings.attempt(_check_period, entry, index, names, dynamics)
    for index, reason in driven.items():
        cause = f"{reason}, so it counts as ours: its range is proved, and not assumed."
        names.findings.warn(listed[index], cause)
    automatic = sections["roaming"].empty and isinstance(sections["roaming"].value, str)
    return Roles(
        adversary=tuple(sorted(listed.keys() - driven.keys())),
        roaming=None if automatic else tuple(sorted(roaming)),
        periodic=tuple(sorted(periodic)),
        open=tuple(sorted(opened)),
    )


def _listed(node: Node, names: Names) -> Listed:
    states = [state.name for state in names.states]
    listed: Listed = {}
    for entry in names.findings.attempt(node.items, limits.STATES) or []:
        with names.findings.noting():
            name = entry.name()
            if name not in states:
                if names.spoilt(name):
                    continue
                raise entry.error(f"unknown state {quoted(name)}. {suggestion(name, states)}")
            if states.index(name) in listed:
                raise entry.error(f"{quoted(name)} is repeated. List it once.")
            listed[states.index(name)] = entry
    return listed


def _driven(listed: Listed, names: Names, dynamics: Sequence[sympy.Expr]) -> dict[int, str]:
    """The listed states that we move after all, each with the cause. To assume their range would assume our success."""
    labels = [quoted(state.name) for state in names.states]
    ours = {index: f"our own state {label}" for index, label in enumerate(labels) if index not in listed}
    for index, entry in listed.items():
        if dynamics[index].has(*(control.symbol for control in names.controls)):
            cause = f"a control steers {labels[index]}, so it is not the adversary's. Take it off this list."
            names.findings.errors.append(entry.error(cause))
    driven: dict[int, str] = {}
    queue = list(ours)
    for source in queue:
        for index in listed:
            if index not in ours and dynamics[index].has(names.states[source].symbol):
                through = f", through {labels[source]}" if source in listed else ""
                driven[index] = f"the rate of {labels[index]} depends on {ours[source]}{through}"
                ours[index] = ours[source]
                queue.append(index)
    return driven


def _check_period(entry: Node, index: int, names: Names, dynamics: Sequence[sympy.Expr]) -> None:
    state = names.states[index]
    if not names.bounded(state.symbol):
        return
    period = state.high - state.low
    for other, rate in zip(names.states, dynamics, strict=True):
        if not has_period(rate, state.symbol, period):
            turn = has_period(rate, state.symbol, 2 * sympy.pi)
            way = "Write the range exactly, as in [-pi, pi]." if turn else "Make the range one period, or unlist it."
            raise entry.error(
                f"the rate of {quoted(other.name)} is not periodic in {quoted(state.name)} over its range, whose "
                f"width is {multiplied_out(period)}. {way}"
            )
