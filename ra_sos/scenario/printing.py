"""Expressions as exact text in the language of the file."""

from __future__ import annotations

import math
from collections.abc import Sequence

import sympy
from sympy.printing.str import StrPrinter

from ra_sos.scenario.algebra import is_polynomial

Term = tuple[sympy.Rational, str]  # a coefficient, and the product that it multiplies


def formula(expression: sympy.Expr) -> str:
    """A polynomial, also in sin and cos, has one canonical spelling. Anything else keeps its brackets."""
    return multiplied_out(expression) if is_polynomial(expression, waves=True) else as_written(expression)


def inequality(expression: sympy.Expr) -> str:
    """Scaled to a first coefficient of 1 or -1, or to whole numbers where that gives no finite decimals."""
    if not is_polynomial(expression, waves=True):
        return f"{as_written(expression)} <= 0"
    terms = _terms(expression)
    terms = [(coefficient / abs(terms[0][0]), product) for coefficient, product in terms]
    denominator = math.lcm(*(coefficient.q for coefficient, _ in terms))
    scale = 1 if _decimal_places(denominator) is not None or denominator > 10**30 else denominator
    return _sum([(coefficient * scale, product) for coefficient, product in terms]) + " <= 0"


def as_written(expression: sympy.Expr) -> str:
    return str(_Printer().doprint(expression)).replace("**", "^")


def multiplied_out(expression: sympy.Expr) -> str:
    return _sum(_terms(expression))


class _Printer(StrPrinter):
    """SymPy finds these methods by the names of its classes."""

    def _print_Abs(self, expression: sympy.Expr) -> str:
        return f"abs({self._print(expression.args[0])})"

    def _print_Exp1(self, _: sympy.Expr) -> str:
        return "exp(1)"

    def _print_Rational(self, value: sympy.Rational) -> str:
        return "-" * bool(value < 0) + _number(abs(value))

    def _print_Mul(self, expression: sympy.Expr) -> str:
        coefficient, rest = expression.as_coeff_Mul()
        if not _decimal_places(coefficient.q):
            return str(super()._print_Mul(expression))
        factor = f"({self._print(rest)})" if rest.is_Add else self._print(rest)
        return self._print(coefficient) + (factor[1:] if factor.startswith("1/") else f"*{factor}")


def _terms(expression: sympy.Expr) -> list[Term]:
    """Highest degree first, then by name."""
    keyed = []
    for term in sympy.Add.make_args(sympy.expand(expression)):
        coefficient, product = term.as_coeff_Mul()
        powers = [factor.as_base_exp() for factor in sympy.Mul.make_args(product) if factor != 1]
        factors = sorted((not base.is_number, not base.is_Symbol, _base(base), -power) for base, power in powers)
        degree = sum(power for base, power in powers if not base.is_number)
        text = "*".join(base + _exponent(-power) for _, _, base, power in factors)
        if coefficient != 0:
            keyed.append(((-degree, factors), coefficient, text))
    return [(coefficient, text) for _, coefficient, text in sorted(keyed)]


def _base(base: sympy.Expr) -> str:
    if base.is_Function:
        return f"{str(base.func).lower()}({multiplied_out(base.args[0])})"
    return as_written(base) if base.is_Atom else f"({multiplied_out(base)})"


def _exponent(power: sympy.Rational) -> str:
    return "" if power == 1 else f"^{power}" if power.is_Integer else f"^({power})"


def _sum(terms: Sequence[Term]) -> str:
    text = ""
    for coefficient, product in terms:
        size = "" if abs(coefficient) == 1 and product else _number(abs(coefficient))
        text += (" - " if coefficient < 0 else " + ") + "*".join(filter(None, (size, product)))
    return text[3:] if text.startswith(" + ") else "-" + text[3:] if text else "0"


def _number(value: sympy.Rational) -> str:
    places = _decimal_places(value.q)
    if not places:
        return str(value)
    whole, part = divmod(value.p * 10**places // value.q, 10**places)
    return f"{whole}.{part:0{places}}"


def _decimal_places(denominator: int) -> int | None:
    return next((places for places in range(30) if 10**places % denominator == 0), None)
