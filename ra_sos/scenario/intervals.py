"""Interval arithmetic for the reader's checks: signs of constants, ranges of expressions, and sets that are empty."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy
from mpmath.ctx_iv import MPIntervalContext
from mpmath.libmp import mpi_atan

from ra_sos.scenario.model import Variable

_ARITHMETIC = MPIntervalContext()
_ARITHMETIC.prec = 200
_SEARCH_OPERATIONS = 8_000
_LARGE = 10_000  # beyond this, exp is bounded by 0 or infinity: its digits would take unbounded time
_MANY_TURNS = 1e60  # likewise for an angle

Box = Mapping[sympy.Symbol, Any]


def _exp(value: Any) -> Any:
    low = 0 if value.a < -_LARGE else _ARITHMETIC.exp(min(value.a, _LARGE)).a
    high = _ARITHMETIC.inf if value.b > _LARGE else _ARITHMETIC.exp(max(value.b, -_LARGE)).b
    return _ARITHMETIC.mpf([low, high])


def _angle(value: Any) -> Any:
    return value if abs(value).b < _MANY_TURNS else _ARITHMETIC.mpf([-4, 4])


def _atan(value: Any) -> Any:
    return _ARITHMETIC.make_mpf(mpi_atan(value._mpi_, _ARITHMETIC.prec))


_FUNCTIONS: dict[type, Callable[[Any], Any]] = {
    sympy.sin: lambda value: _ARITHMETIC.sin(_angle(value)),
    sympy.cos: lambda value: _ARITHMETIC.cos(_angle(value)),
    sympy.tan: lambda value: _ARITHMETIC.tan(_angle(value)),
    sympy.atan: _atan,
    sympy.exp: _exp,
    sympy.log: lambda value: _ARITHMETIC.ln(abs(value)),
    sympy.tanh: lambda value: 1 - 2 / (_exp(2 * value) + 1),
    sympy.Abs: abs,
}


def supported(expression: sympy.Expr) -> bool:
    """Whether it holds only what a Scenario's expressions may."""
    if expression.is_Pow:
        return bool(expression.exp.is_Rational and expression.exp.q <= 2) and supported(expression.base)
    if expression.is_Add or expression.is_Mul or expression.func in _FUNCTIONS:
        return all(map(supported, expression.args))
    return bool(expression.is_Rational or expression.is_Symbol or expression in (sympy.pi, sympy.E))


def enclose(expression: sympy.Expr, box: Box) -> Any:
    """An interval, with ends `a` and `b`, that holds every value that the expression has on the box."""
    if expression.is_Rational:
        return _ARITHMETIC.mpf(expression.p) / expression.q
    if expression.is_Symbol:
        return box[expression]
    if expression is sympy.pi:
        return +_ARITHMETIC.pi
    if expression is sympy.E:
        return +_ARITHMETIC.e
    if expression.is_Pow:
        base = enclose(expression.base, box)
        return (base if expression.exp.q == 1 else _ARITHMETIC.sqrt(abs(base))) ** expression.exp.p
    parts = [enclose(part, box) for part in expression.args]
    if expression.is_Add:
        return _ARITHMETIC.fsum(parts)
    if expression.is_Mul:
        return _ARITHMETIC.fprod(parts)
    return _FUNCTIONS[expression.func](parts[0])


def sign(constant: sympy.Expr) -> int:
    """1 or -1 where that is certain; 0 for zero, and for what 60 digits cannot tell from it."""
    value = enclose(constant, {})
    return 1 if value.a > 0 else -1 if value.b < 0 else 0


def box_of(variables: Sequence[Variable]) -> dict[sympy.Symbol, Any]:
    return {v.symbol: _ARITHMETIC.mpf([enclose(v.low, {}).a, enclose(v.high, {}).b]) for v in variables}


def magnitude(expression: sympy.Expr, box: Box) -> Any:
    return abs(enclose(expression, box)).b


def size(expression: sympy.Expr) -> int:
    """The operations that one enclosure takes."""
    return sum(1 for _ in sympy.preorder_traversal(expression))


def halves(cell: Box, symbol: sympy.Symbol) -> list[dict[sympy.Symbol, Any]]:
    whole = cell[symbol]
    return [{**cell, symbol: _ARITHMETIC.mpf(ends)} for ends in ([whole.a, whole.mid], [whole.mid, whole.b])]


def surely_empty(
    expressions: Sequence[sympy.Expr], variables: Sequence[Variable], *, strict: bool, patience: int = 1
) -> bool:
    """Whether a short bisection shows that no point of the box has all expressions <= 0 (< 0 if strict)."""
    used = [v for v in variables if any(expression.has(v.symbol) for expression in expressions)]
    cost = sum(map(size, expressions))
    cells = [(0.0, 0, 0, box_of(used))]
    for visit in range(1 + patience * _SEARCH_OPERATIONS // (4 * cost)):
        _, _, depth, cell = heapq.heappop(cells)
        for side, half in enumerate(halves(cell, used[depth % len(used)].symbol)):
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
