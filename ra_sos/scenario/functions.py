"""The functions of the language. SymPy may rewrite one as it is built; each result is kept within the model's list."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import sympy

from ra_sos.scenario import algebra, limits
from ra_sos.scenario.algebra import Value
from ra_sos.scenario.intervals import enclose, magnitude, sign, supported
from ra_sos.scenario.tokens import ExpressionError

_PLAIN_POWER = 4  # the largest c for which exp(c log(a)) may become a^c


def _wave(function: sympy.FunctionClass, angle: Value) -> Value:
    if angle.constant and magnitude(angle.expression, {}) > limits.MAGNITUDE:
        raise ExpressionError(f"the angle in {function} passes the limit of {limits.MAGNITUDE:g}. Reduce it.")
    return algebra.atom(function(angle.expression), angle)


def _tangent(angle: Value) -> Value:
    if angle.constant and sign(_wave(sympy.cos, angle).expression) == 0:
        raise ExpressionError("tan of a right angle is undefined. Check the parameters.")
    tangent = sympy.tan(angle.expression).replace(sympy.cot, lambda a: sympy.cos(a) / sympy.sin(a))
    return algebra.atom(tangent, angle)


def _hyperbolic_tangent(value: Value) -> Value:
    """It counts as two functions, because SymPy splits all that it holds into real and imaginary parts."""
    return algebra.atom(sympy.tanh(value.expression), replace(value, nesting=value.nesting + (not value.constant)))


def _logarithm(value: Value) -> Value:
    if value.constant and sign(value.expression) <= 0:
        raise ExpressionError("the log of a number that is not positive. Check the parameters.")
    return algebra.atom(sympy.log(value.expression), value)


def _exponential(value: Value) -> Value:
    """SymPy turns exp(c log(a)) into a^c, whatever c is. Such a term goes through tanh, which SymPy leaves alone."""
    if value.constant and enclose(value.expression, {}).b > limits.EXP_ARGUMENT:
        raise ExpressionError(f"the argument of exp passes the limit of {limits.EXP_ARGUMENT}. Change the units.")
    terms = sympy.Add.make_args(value.expression)
    powers = [term for term in terms if _becomes_an_odd_power(term)]
    half = sympy.tanh(sympy.Add(*powers) / 2)
    rest = sympy.Add(*(term for term in terms if term not in powers))
    return algebra.atom(sympy.exp(rest) * (1 + half) / (1 - half), value)


def _becomes_an_odd_power(term: sympy.Expr) -> bool:
    logarithms = term.atoms(sympy.log)
    if not logarithms:
        return False
    coefficient, rest = term.as_coeff_Mul()
    if rest in logarithms:
        return not (coefficient.q == 1 and abs(coefficient) <= _PLAIN_POWER)
    long = any(max(abs(number.p), number.q) > limits.EXPONENT for number in term.atoms(sympy.Rational))
    varying = [factor for factor in sympy.Mul.make_args(rest) if factor.free_symbols and factor not in logarithms]
    return not varying or (long and any(logarithm.is_number for logarithm in logarithms))


def absolute(value: Value) -> Value:
    if value.constant:
        if value.expression != 0 and sign(value.expression) == 0:
            raise ExpressionError("abs of a constant that is too close to 0 to tell its sign. Write 0.")
        return algebra.negate(value) if sign(value.expression) < 0 else value
    size = sympy.Abs(value.expression)  # SymPy takes the variables for complex, so this may hold re or im
    return algebra.atom(size if supported(size) else sympy.sqrt(value.expression**2), value)


FUNCTIONS: dict[str, Callable[[Value], Value]] = {
    "sin": lambda value: _wave(sympy.sin, value),
    "cos": lambda value: _wave(sympy.cos, value),
    "tan": _tangent,
    "atan": lambda value: algebra.atom(sympy.atan(value.expression), value),
    "exp": _exponential,
    "log": _logarithm,
    "sqrt": algebra.square_root,
    "tanh": _hyperbolic_tangent,
    "abs": absolute,
}
