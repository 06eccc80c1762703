"""The names that a file declares, and the reading of values that use them."""

from __future__ import annotations

import graphlib
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import sympy

from ra_sos.scenario import algebra, limits
from ra_sos.scenario.document import COMMA_ADVICE, Node
from ra_sos.scenario.grammar import RESERVED, Parser, Scope
from ra_sos.scenario.inequalities import read_inequality
from ra_sos.scenario.intervals import box_of, magnitude, sign
from ra_sos.scenario.model import Variable
from ra_sos.scenario.tokens import ExpressionError, tokenize
from ra_sos.text import quoted

_COUNTS = {
    "parameters": limits.PARAMETERS,
    "states": limits.STATES,
    "controls": limits.CONTROLS,
    "disturbances": limits.DISTURBANCES,
}


@contextmanager
def _at(node: Node) -> Iterator[None]:
    try:
        yield
    except ExpressionError as error:
        raise node.error(str(error)) from None


class Names:
    """Parameters, states, controls and disturbances."""

    def __init__(self, sections: Mapping[str, Node]) -> None:
        self._section_of = _declarations(sections)
        self._scope = Scope(self._section_of)
        for name, section in self._section_of.items():
            if section != "parameters":
                self._scope.values[name] = algebra.atom(sympy.Symbol(name))
        self._define(sections["parameters"].mapping())
        self.states = self._variables(sections["states"])
        self.controls = self._variables(sections["controls"])
        self.disturbances = self._variables(sections["disturbances"])
        self._box = box_of(self.states + self.controls + self.disturbances)

    def constant(self, node: Node) -> sympy.Expr:
        value = self._parse(node).expression
        self._allow(node, value)
        if value != 0 and not (sign(value) and 1 / limits.MAGNITUDE <= magnitude(value, {}) <= limits.MAGNITUDE):
            span = f"{1 / limits.MAGNITUDE:g} to {limits.MAGNITUDE:g}"
            raise node.error(f"the size of this number is outside the limits of {span}. Change the units.")
        return value

    def positive(self, node: Node, *, or_zero: bool = False) -> sympy.Expr:
        value = self.constant(node)
        if sign(value) < (0 if or_zero else 1):
            raise node.error(f"{quoted(node.text())} is too low. Give a number above 0{', or 0' if or_zero else ''}.")
        return value

    def number(self, node: Node, kind: type, low: float, high: float) -> float:
        """An int or a float within a range."""
        value = self._parse(node).expression
        self._allow(node, value)
        if (kind is int and not value.is_Integer) or not low <= float(value) <= high:
            wanted = "a whole number" if kind is int else "a number"
            raise node.error(f"{quoted(node.text())} is outside the limits. Give {wanted} from {low} to {high}.")
        return int(value) if kind is int else float(value)

    def rate(self, node: Node) -> sympy.Expr:
        rate = self._checked(node, self._parse(node).expression, "states", "controls", "disturbances")
        if algebra.degree_in(rate, frozenset(control.symbol for control in self.controls)) > 1:
            raise node.error("the dynamics must be affine in the controls. Make the control a state; steer its rate.")
        return rate

    def inequality(self, node: Node, section: str, *, single: bool = False) -> list[sympy.Expr]:
        """Expressions in the variables of one section, all <= 0 where the inequality holds."""
        with _at(node):
            parts = read_inequality(node.text(), self._scope, single=single)
        if any(part.is_number for part in parts):
            raise node.error(f"the inequality depends on none of the {section}. Check its names and parameters.")
        return [self._checked(node, part, section) for part in parts]

    def _parse(self, node: Node) -> algebra.Value:
        with _at(node):
            return Parser(node.text(), self._scope).expression()

    def _allow(self, node: Node, expression: sympy.Expr, *sections: str) -> None:
        for name in sorted(symbol.name for symbol in expression.free_symbols):
            if self._section_of[name] not in sections:
                allowed = ", ".join((*sections, "numbers and parameters"))
                raise node.error(f"{quoted(name)} is one of the {self._section_of[name]}. Here, use only {allowed}.")

    def _checked(self, node: Node, expression: sympy.Expr, *sections: str) -> sympy.Expr:
        self._allow(node, expression, *sections)
        for wave in expression.atoms(sympy.sin, sympy.cos):
            if any(self._section_of[symbol.name] != "states" for symbol in wave.free_symbols):
                raise node.error("sin and cos take states and constants only. Make the angle a state.")
        if magnitude(expression, self._box) > limits.VALUE:
            raise node.error(f"within the bounds, this passes the limit of {limits.VALUE:g}. Change the units.")
        return expression

    def _define(self, parameters: Mapping[str, Node]) -> None:
        """A parameter may use others, in any order."""
        needs, length = {}, 0
        for name, node in parameters.items():
            with _at(node):
                tokens = tokenize(node.text(), self._scope.names)
                length += len(tokens)
                self._scope.spend(len(tokens))
            needs[name] = [token.text for token in tokens if token.text in parameters]
        self._scope.spend(-length)  # parsing counts them again
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1]
            raise parameters[cycle[0]].error(f"defined by itself: {' <- '.join(cycle)}. Give one a number.") from None
        for name in order:
            before = self._scope.spent
            value = self._scope.values[name] = self._parse(parameters[name])
            self._allow(parameters[name], value.expression)
            self._scope.lengths[name] = 0 if value.expression.is_Rational else self._scope.spent - before

    def _variables(self, section: Node) -> tuple[Variable, ...]:
        return tuple(
            Variable(name, sympy.Symbol(name), *self._bounds(node)) for name, node in section.mapping().items()
        )

    def _bounds(self, node: Node) -> Sequence[sympy.Expr]:
        if not isinstance(node.value, list) or len(node.value) != 2:
            split = isinstance(node.value, list) and len(node.value) > 2
            advice = f"Is there a decimal comma? {COMMA_ADVICE}" if split else "Write them as in [-1, 1]."
            raise node.error(f"expected two bounds, [low, high]. {advice}")
        low, high = (self.constant(end) for end in node.value)
        if sign(high - low) < 0:
            raise node.error("the bounds are reversed. Write the lower one first.")
        if sign(high - low) == 0 or float(low) == float(high):
            raise node.error("the bounds are equal. Widen them, or move a fixed value to `parameters`.")
        return low, high


def _declarations(sections: Mapping[str, Node]) -> dict[str, str]:
    section_of: dict[str, str] = {}
    for section, limit in _COUNTS.items():
        entries = sections[section].mapping()
        if len(entries) > limit:
            raise sections[section].key_error(
                f"{len(entries)} {section} are more than the limit of {limit}. Use fewer."
            )
        for name, node in entries.items():
            if not re.fullmatch(r"[^\W\d]\w*", name) or not name.isidentifier() or len(name) > limits.NAME_LENGTH:
                advice = f"Use up to {limits.NAME_LENGTH} letters, digits and underscores, with no digit first."
                raise node.key_error(f"{quoted(name)} is not a name. {advice}")
            if name in RESERVED:
                raise node.key_error(f"{quoted(name)} is built in. Choose another name.")
            if name in section_of:
                raise node.key_error(f"{quoted(name)} is already one of the {section_of[name]}. Rename one of them.")
            section_of[name] = section
    return section_of
