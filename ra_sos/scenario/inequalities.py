"""Turns a written inequality into expressions that are all <= 0 exactly where it holds."""

from __future__ import annotations

import itertools

import sympy

from ra_sos.scenario import algebra
from ra_sos.scenario.algebra import Value
from ra_sos.scenario.grammar import Parser, Scope
from ra_sos.scenario.intervals import sign
from ra_sos.scenario.tokens import ExpressionError

ONE_INEQUALITY = "this must be one polynomial inequality. Round the corners, as in x^4 + y^4 <= 1."


def read_inequality(text: str, scope: Scope, *, single: bool = False) -> list[sympy.Expr]:
    """With `single`, a band a <= e <= b becomes the one expression (a - e)(b - e)."""
    parser = Parser(text, scope)
    sides = parser.comparison()
    parts = []
    for lesser, greater in itertools.pairwise(sides):
        parts += _without_absolutes(algebra.add([lesser, algebra.negate(greater)]), parser.absolutes)
    if len(parts) == 2 and (overlap := algebra.add(parts)).constant:
        if sign(overlap.expression) >= 0:
            raise ExpressionError("the lower end is not below the upper end, so the set is empty. Swap them.")
        if single:
            parts = [algebra.negate(algebra.multiply(parts))]
    if single and len(parts) > 1:
        raise ExpressionError(ONE_INEQUALITY)
    return [part.expression for part in parts]


def _without_absolutes(value: Value, absolutes: dict[sympy.Symbol, Value]) -> list[Value]:
    """rest + sum of weight * |inner| <= 0 holds where it holds for every choice of signs, if no weight is negative."""
    used = [symbol for symbol in absolutes if value.expression.has(symbol)]
    if not used:
        return [value]
    weights = [value.expression.diff(symbol) for symbol in used]
    if any(weight.free_symbols for weight in weights) or any(absolutes[s].expression.has(*absolutes) for s in used):
        raise ExpressionError("abs may only be multiplied by a constant and added. Write abs(e)^2 as e^2.")
    rest = algebra.rewritten(value, value.expression.xreplace(dict.fromkeys(used, sympy.S.Zero)))
    terms = [algebra.multiply([algebra.atom(w), absolutes[s]]) for w, s in zip(weights, used, strict=True)]
    choices = itertools.product(*((term, algebra.negate(term)) for term in terms))
    cases = [algebra.add([rest, *choice]) for choice in choices]
    if all(sign(weight) > 0 for weight in weights):
        return cases
    if len(used) == 1 and rest.constant and sign(weights[0]) < 0 < sign(rest.expression):  # |e| >= c
        return [algebra.multiply(cases)]
    raise ExpressionError("abs on the greater side needs the form abs(e) >= c, with c > 0. Write out the cases.")
