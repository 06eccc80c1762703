"""Interval arithmetic for the reader's checks: signs of constants, and sets that are empty."""

from __future__ import annotations

import heapq
from collections.abc import Mapping, Sequence
from typing import Any

import sympy
from mpmath.ctx_iv import MPIntervalContext

from ra_sos.scenario.model import Variable

_ARITHMETIC = MPIntervalContext()
_ARITHMETIC.prec = 200
_SEARCH_OPERATIONS = 8_000


def enclose(expression: sympy.Expr, box: Mapping[sympy.Symbol, Any]) -> Any:
    """An interval, with ends `a` and `b`, that holds every value of the expression on the box."""
    if expression.is_Rational:
        return _ARITHMETIC.mpf(expression.p) / expression.q
    if expression.is_Symbol:
        return box[expression]
    if expression is sympy.pi:
        return +_ARITHMETIC.pi
    if expression.is_Pow:
        base = enclose(expression.base, box)
        return (base if expression.exp.q == 1 else _ARITHMETIC.sqrt(abs(base))) ** expression.exp.p
    parts = [enclose(part, box) for part in expression.args]
    if expression.is_Add:
        return _ARITHMETIC.fsum(parts)
    if expression.is_Mul:
        return _ARITHMETIC.fprod(parts)
    return {sympy.sin: _ARITHMETIC.sin, sympy.cos: _ARITHMETIC.cos}[expression.func](parts[0])


def sign(constant: sympy.Expr) -> int:
    """1 or -1 where that is certain; 0 for zero, and for what 60 digits cannot tell from it."""
    value = enclose(constant, {})
    return 1 if value.a > 0 else -1 if value.b < 0 else 0


def box_of(variables: Sequence[Variable]) -> dict[sympy.Symbol, Any]:
    return {v.symbol: _ARITHMETIC.mpf([enclose(v.low, {}).a, enclose(v.high, {}).b]) for v in variables}


def magnitude(expression: sympy.Expr, box: Mapping[sympy.Symbol, Any]) -> Any:
    return abs(enclose(expression, box)).b


def surely_empty(expressions: Sequence[sympy.Expr], variables: Sequence[Variable], *, strict: bool) -> bool:
    """Whether a short bisection shows that no point of the box has all expressions <= 0 (< 0 if strict)."""
    used = [v for v in variables if any(expression.has(v.symbol) for expression in expressions)]
    cost = sum(1 for expression in expressions for _ in sympy.preorder_traversal(expression))
    cells = [(0.0, 0, 0, box_of(used))]
    for visit in range(1 + _SEARCH_OPERATIONS // (4 * cost)):
        _, _, depth, cell = heapq.heappop(cells)
        symbol = used[depth % len(used)].symbol
        whole = cell[symbol]
        for side, ends in enumerate(([whole.a, whole.mid], [whole.mid, whole.b])):
            half = {**cell, symbol: _ARITHMETIC.mpf(ends)}
            lowest = max(enclose(expression, half).a for expression in expressions)
            if lowest > 0 or (strict and lowest == 0):
                continue
            middle = {name: interval.mid for name, interval in half.items()}
            value = max(enclose(expression, middle).b for expression in expressions)
            if value < 0:
                return False
            heapq.heappush(cells, (float(value), 2 * visit + side, depth + 1, half))
        if not cells:
            return True
    return False
