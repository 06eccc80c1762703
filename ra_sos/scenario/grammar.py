"""The grammar of expressions, by recursive descent. No text is ever evaluated.

comparison = sum {("<=" | ">=") sum}
sum        = product {("+" | "-") product}
product    = signed {("*" | "/") signed | power}
signed     = {"+" | "-"} power
power      = primary ["°"] ["^" signed]
primary    = number | name | function ["^" primary] "(" sum ")" | "(" sum ")" | "|" sum "|" | "√" primary
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

import sympy

from ra_sos.scenario import algebra, limits
from ra_sos.scenario.algebra import Value
from ra_sos.scenario.intervals import sign
from ra_sos.scenario.tokens import ExpressionError, Token, tokenize
from ra_sos.text import quoted, suggestion

FUNCTIONS = ("sin", "cos", "sqrt", "abs")
RESERVED = (*FUNCTIONS, "pi", "π")


class Scope:
    """The names of one file, and how much of its allowances is spent."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = dict.fromkeys(names)
        self.values: dict[str, Value] = {"pi": algebra.atom(sympy.pi)}
        self.lengths: dict[str, int] = {}  # of each parameter, written out
        self.spent = 0
        self.calls = 0

    def count_call(self) -> None:
        self.calls += 1
        if self.calls > limits.FUNCTION_CALLS:
            raise ExpressionError(
                f"the file passes the limit of {limits.FUNCTION_CALLS} functions and roots. Use fewer."
            )

    def spend(self, tokens: int) -> None:
        self.spent += tokens
        if self.spent > limits.TOKENS:
            raise ExpressionError(
                f"with parameters written out, the file passes the limit of {limits.TOKENS} numbers, names and signs. "
                "Simplify its expressions."
            )


class Parser:
    """Reads one expression or one chain of comparisons."""

    def __init__(self, text: str, scope: Scope) -> None:
        self.text = text
        self.scope = scope
        self.tokens = tokenize(text, scope.names)[::-1]
        self.absolutes: dict[sympy.Symbol, Value] = {}  # a stand-in for each abs(...), and what it holds
        self.depth = 0
        self.in_bars = False
        words = (token.text for token in self.tokens if token.kind == "name")
        scope.spend(len(self.tokens) + sum(scope.lengths.get(word, 0) for word in words))

    def expression(self) -> Value:
        value = self._sum()
        self._expect("end")
        if self.absolutes:
            raise ExpressionError("abs of a variable is supported in inequalities only. Use a polynomial.")
        return value

    def comparison(self) -> list[Value]:
        """The sides of an inequality, least first."""
        sides, signs = [self._sum()], []
        while token := self._take("<", ">"):
            signs.append(token.kind)
            sides.append(self._sum())
        self._expect("end")
        if not signs:
            advice = "Decimals take a point, not a comma." if sides[0].constant else "Compare two sides with <= or >=."
            raise ExpressionError(f"{quoted(self.text)} is not an inequality. {advice}")
        if len(signs) > 2 or len(set(signs)) > 1:
            raise ExpressionError("a chain of comparisons must have the form a <= e <= b. Use a list for more.")
        return sides if signs[0] == "<" else sides[::-1]

    def _take(self, *kinds: str) -> Token | None:
        return self.tokens.pop() if self.tokens[-1].kind in kinds else None

    def _expect(self, kind: str) -> None:
        if not self._take(kind):
            raise self._unexpected("an operator or the end" if kind == "end" else quoted(kind))

    def _unexpected(self, wanted: str) -> ExpressionError:
        token = self.tokens[-1]
        found = "the end" if token.kind == "end" else quoted(token.text)
        return ExpressionError(f"expected {wanted} but found {found} in {quoted(self.text)}. Check signs and brackets.")

    def _nested(self, rule: Callable[[], Value]) -> Value:
        self.depth += 1
        if self.depth > limits.BRACKETS:
            raise ExpressionError(f"nested deeper than the limit of {limits.BRACKETS}. Remove some brackets.")
        value = rule()
        self.depth -= 1
        return value

    def _sum(self) -> Value:
        parts = [self._product()]
        while self.tokens[-1].kind in ("+", "-"):
            parts.append(self._product())
        return algebra.add(parts)

    def _product(self) -> Value:
        parts, divided = [self._signed()], False
        while True:
            if token := self._take("*", "/"):
                divided = token.kind == "/"
                parts.append(algebra.reciprocal(self._signed()) if divided else self._signed())
            elif self.tokens[-1].kind in ("name", "(", "√") or (self.tokens[-1].kind == "|" and not self.in_bars):
                parts.append(self._power())
                if divided:
                    raise ExpressionError(f"a/b c in {quoted(self.text)} is ambiguous. Write a/b * c or a/(b c).")
            else:
                return algebra.multiply(parts)

    def _signed(self) -> Value:
        negative = False
        while token := self._take("+", "-"):
            negative ^= token.kind == "-"
        return algebra.negate(self._power()) if negative else self._power()

    def _power(self) -> Value:
        base = self._primary()
        if self._take("°"):
            base = algebra.multiply([base, self.scope.values["pi"], algebra.number(sympy.Rational(1, 180))])
        if not self._take("^"):
            return base
        exponent = self._nested(self._signed)
        if not exponent.expression.is_Integer:
            self.scope.count_call()
        return algebra.power(base, exponent)

    def _primary(self) -> Value:
        if token := self._take("number"):
            return algebra.number(sympy.Rational(token.number.numerator, token.number.denominator))
        if token := self._take("name"):
            return self._call(token.text) if token.text in FUNCTIONS else self._name(token.text)
        if self._take("("):
            return self._enclosed(")")
        if self._take("|"):
            return self._absolute(self._enclosed("|"))
        if self._take("√"):
            self.scope.count_call()
            return algebra.square_root(self._nested(self._primary))
        raise self._unexpected("a number, a name or '('")

    def _enclosed(self, closing: str) -> Value:
        outer, self.in_bars = self.in_bars, closing == "|"
        value = self._nested(self._sum)
        self._expect(closing)
        self.in_bars = outer
        return value

    def _call(self, function: str) -> Value:
        self.scope.count_call()
        exponent = self._nested(self._primary) if self._take("^") else None
        if exponent and not (exponent.expression.is_Integer and exponent.expression > 0):
            raise ExpressionError(f"the inverse of {function} is not supported. Write the number as a decimal.")
        self._expect("(")
        value = self._enclosed(")")
        if function in ("sin", "cos"):
            value = algebra.wave(sympy.sin if function == "sin" else sympy.cos, value)
        else:
            value = algebra.square_root(value) if function == "sqrt" else self._absolute(value)
        return algebra.power(value, exponent) if exponent else value

    def _absolute(self, value: Value) -> Value:
        if value.constant:
            if value.expression != 0 and sign(value.expression) == 0:
                raise ExpressionError("abs of a constant that is too close to 0 to tell its sign. Write 0.")
            return algebra.negate(value) if sign(value.expression) < 0 else value
        if len(self.absolutes) == limits.ABSOLUTE_VALUES:
            raise ExpressionError(f"more uses of abs than the limit of {limits.ABSOLUTE_VALUES}. Write out the cases.")
        stand_in = sympy.Dummy("abs")
        self.absolutes[stand_in] = value
        return algebra.atom(stand_in)

    def _name(self, name: str) -> Value:
        if name in self.scope.values:
            return self.scope.values[name]
        if name.lower().lstrip(".") in ("nan", "inf", "infinity"):
            raise ExpressionError(f"{quoted(name)} is not a finite number. Write one.")
        if name in ("and", "or"):
            raise ExpressionError(f"{quoted(name)} is not supported. A list is a union, a list in it an intersection.")
        if self.tokens[-1].kind == "(":
            raise ExpressionError(
                f"the function {quoted(name)} is not supported. Use polynomials, sin and cos, and sqrt of constants."
            )
        advice = suggestion(name, self.scope.names)
        raise ExpressionError(f"unknown name {quoted(name)}. {advice} A new constant goes under `parameters`.")
