"""Exact operations on expressions. Each bounds its result's size before SymPy computes it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import sympy

from ra_sos.scenario import limits
from ra_sos.scenario.intervals import sign, supported
from ra_sos.scenario.tokens import ExpressionError

UNSUPPORTED = "this nests roots or logs in a way that is not supported. Simplify it, or write its numbers as decimals."


@dataclass(frozen=True)
class Value:
    """An expression, with upper bounds on what it would be once multiplied out."""

    expression: sympy.Expr
    atoms: frozenset[sympy.Expr] = frozenset()  # symbols, irrational constants and functions
    degree: int = 0  # in the atoms that vary
    order: int = 0  # in all atoms
    terms: int = 1
    bits: int = 1  # of a coefficient
    nesting: int = 0  # of functions

    @property
    def constant(self) -> bool:
        return self.degree == 0


def number(value: sympy.Rational) -> Value:
    return _bounded(Value(value, bits=_bits(value)))


def atom(expression: sympy.Expr, inner: Value | None = None) -> Value:
    """A symbol, pi, or a function of `inner`."""
    if expression.is_Rational:
        return number(expression)
    if not supported(expression):
        raise ExpressionError(UNSUPPORTED)
    bits, nesting = (inner.bits, inner.nesting + 1) if inner else (1, 0)
    degree = int(bool(expression.free_symbols))
    return _bounded(Value(expression, frozenset([expression]), degree, 1, 1, bits, nesting))


def add(parts: Sequence[Value]) -> Value:
    if len(parts) == 1:
        return parts[0]
    size = _merged(parts, max(p.degree for p in parts), max(p.order for p in parts), sum(p.terms for p in parts))
    size = _bounded(replace(size, bits=max(p.bits for p in parts) + len(parts).bit_length()))
    _check_bits(math.lcm(*(p.expression.as_coeff_Mul()[0].q for p in parts)).bit_length())
    return rewritten(size, sympy.Add(*(p.expression for p in parts)))


def multiply(parts: Sequence[Value]) -> Value:
    if len(parts) == 1:
        return parts[0]
    size = _merged(parts, sum(p.degree for p in parts), sum(p.order for p in parts), math.prod(p.terms for p in parts))
    size = _bounded(replace(size, bits=sum(p.bits for p in parts)))
    return rewritten(size, sympy.Mul(*(p.expression for p in parts)))


def negate(value: Value) -> Value:
    return replace(value, expression=-value.expression)


def reciprocal(value: Value) -> Value:
    if not value.constant:
        return _of_the_same_size(value, 1 / value.expression)
    if sign(value.expression) == 0:
        raise ExpressionError("division by zero. Check the parameters.")
    return atom(1 / value.expression, value)


def check_tanh(value: Value) -> None:
    """A function of this value makes SymPy ask if each tanh in it is real, at a cost that nothing else bounds."""
    for tanh in value.expression.atoms(sympy.tanh):
        (inner,) = tanh.args
        high = any(abs(part.exp) > limits.TANH_EXPONENT for part in inner.atoms(sympy.Pow))
        if inner.free_symbols and (high or inner.has(sympy.exp)):
            raise ExpressionError(
                f"within a function, tanh may hold no exp, and no power past the limit of {limits.TANH_EXPONENT}. "
                "Write tanh(a) as 1 - 2/(exp(2*a) + 1)."
            )


def square_root(value: Value) -> Value:
    check_tanh(value)
    if not value.constant:
        _check_bits(max(_bits(n) for n in value.expression.atoms(sympy.Rational) | {sympy.S.One}), limits.ROOT_BITS)
        root = sympy.sqrt(value.expression)  # of a root, SymPy would make a fourth root; abs keeps the two apart
        return _of_the_same_size(value, root if supported(root) else sympy.sqrt(sympy.Abs(value.expression)))
    if value.expression != 0 and sign(value.expression) <= 0:
        raise ExpressionError("the square root of a number that is not positive. Check the parameters.")
    _check_bits(value.bits, limits.ROOT_BITS)
    root = sympy.sqrt(value.expression)
    if root.has(sympy.I, sympy.Abs) or any(part.exp.q > 2 for part in root.atoms(sympy.Pow)):
        raise ExpressionError("a root of a root is not supported. Write the number as a decimal.")
    return atom(root, value)


def power(base: Value, exponent: Value) -> Value:
    value = exponent.expression
    if not value.is_Rational or value.q > 2:
        raise ExpressionError("an exponent must be a whole number or half of one. Write a^b as exp(b*log(a)).")
    if abs(value) > limits.EXPONENT:
        raise ExpressionError(f"an exponent passes the limit of {limits.EXPONENT}. Lower it.")
    if value.q == 2:
        base = square_root(base)
    if value < 0:
        base = reciprocal(base)
    count = abs(value.p)
    size = _merged([base], base.degree * count, base.order * count, math.comb(base.terms + count - 1, count))
    return rewritten(_bounded(replace(size, bits=base.bits * count)), base.expression**count)


def rewritten(size: Value, expression: sympy.Expr) -> Value:
    """An expression that is known to be no larger than `size`."""
    if expression.is_Rational:
        return number(expression)
    return replace(size, expression=expression, degree=0 if expression.is_number else size.degree)


def is_polynomial(expression: sympy.Expr, *, waves: bool = False) -> bool:
    """In the variables and, with `waves`, in sin and cos of such polynomials."""
    if expression.is_Pow and expression.exp.is_Integer and expression.exp >= 0:
        return is_polynomial(expression.base, waves=waves)
    if expression.is_Add or expression.is_Mul or (waves and isinstance(expression, sympy.sin | sympy.cos)):
        return all(is_polynomial(part, waves=waves) for part in expression.args)
    return bool(expression.is_Symbol or expression.is_number)


def _of_the_same_size(inner: Value, expression: sympy.Expr) -> Value:
    """A root or a reciprocal counts as much as what it holds, which a power or a division can bring out again."""
    outer = atom(expression, inner)
    return replace(inner, expression=expression, atoms=inner.atoms | outer.atoms, nesting=outer.nesting)


def _bits(value: sympy.Rational) -> int:
    return int(max(abs(value.p), value.q).bit_length())


def _merged(parts: Sequence[Value], degree: int, order: int, terms: int) -> Value:
    atoms = frozenset().union(*(part.atoms for part in parts))
    terms = min(terms, math.comb(len(atoms) + order, len(atoms)))
    return Value(sympy.S.Zero, atoms, degree, order, terms, nesting=max(part.nesting for part in parts))


def _bounded(value: Value) -> Value:
    if value.degree > limits.DEGREE:
        raise ExpressionError(f"the degree, {value.degree}, passes the limit of {limits.DEGREE}. Lower the powers.")
    if value.terms > limits.TERMS:
        raise ExpressionError(f"multiplied out, this passes the limit of {limits.TERMS} terms. Lower the powers.")
    if value.nesting > (deepest := limits.CONSTANT_NESTING if value.constant else limits.FUNCTION_NESTING):
        raise ExpressionError(f"functions nest deeper than the limit of {deepest}. Simplify, or use a decimal.")
    _check_bits(value.bits)
    return value


def _check_bits(bits: int, limit: int = limits.NUMBER_BITS) -> None:
    if bits > limit:
        raise ExpressionError(f"an exact number passes the limit of {limit} bits. Use fewer digits.")
