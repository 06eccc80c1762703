"""Polynomials with rational coefficients, and bounds on them over the unit box."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

# A monomial is one integer with 16 bits a variable, so a product of monomials is a sum of integers.
# Stored exponents are below 256 and `enclose` refuses degrees past 512, so no field can overflow.
_BITS = 16
_MASK = (1 << _BITS) - 1


def pack(exponents: Iterable[int]) -> int:
    return sum(int(power) << (_BITS * axis) for axis, power in enumerate(exponents))


def unpack(monomial: int) -> list[int]:
    return [(monomial >> shift) & _MASK for shift in range(0, monomial.bit_length(), _BITS)]


@functools.cache
def _power_in_chebyshev(power: int) -> tuple[tuple[int, int], ...]:
    """2^power z^power as (order, coefficient) pairs of Chebyshev polynomials."""
    return tuple((power - 2 * k, math.comb(power, k) * (1 if 2 * k == power else 2)) for k in range(power // 2 + 1))


@functools.cache
def _chebyshev_in_powers(order: int) -> tuple[int, ...]:
    if order < 2:
        return (0,) * order + (1,)
    last, before = (0, *_chebyshev_in_powers(order - 1)), (*_chebyshev_in_powers(order - 2), 0, 0)
    return tuple(2 * a - b for a, b in zip(last, before, strict=True))


@dataclass(frozen=True, eq=False)
class Polynomial:
    """The sum of terms[monomial] * monomial / denominator. The denominator is positive."""

    terms: dict[int, int] = field(default_factory=dict)
    denominator: int = 1

    @staticmethod
    def of(monomials: Iterable[int], coefficients: Iterable[Fraction]) -> Polynomial:
        pairs = [(m, c) for m, c in zip(monomials, coefficients, strict=True) if c]
        denominator = math.lcm(*(c.denominator for _, c in pairs))
        terms: dict[int, int] = defaultdict(int)
        for monomial, coefficient in pairs:
            terms[monomial] += coefficient.numerator * (denominator // coefficient.denominator)
        return Polynomial(terms, denominator)

    @staticmethod
    def constant(value: Fraction | int) -> Polynomial:
        return Polynomial.of([0], [Fraction(value)])

    @staticmethod
    def variable(axis: int) -> Polynomial:
        return Polynomial({1 << (_BITS * axis): 1})

    def __add__(self, other: Polynomial | Fraction | int) -> Polynomial:
        if not isinstance(other, Polynomial):
            other = Polynomial.constant(other)
        denominator = math.lcm(self.denominator, other.denominator)
        mine, theirs = denominator // self.denominator, denominator // other.denominator
        terms = {m: c * mine for m, c in self.terms.items()}
        for monomial, coefficient in other.terms.items():
            terms[monomial] = terms.get(monomial, 0) + coefficient * theirs
        return Polynomial({m: c for m, c in terms.items() if c}, denominator)

    def __neg__(self) -> Polynomial:
        return self * -1

    def __sub__(self, other: Polynomial | Fraction | int) -> Polynomial:
        return self + -other

    def __mul__(self, other: Polynomial | Fraction | int) -> Polynomial:
        if not isinstance(other, Polynomial):
            other = Polynomial.constant(other)
        terms: dict[int, int] = defaultdict(int)
        for right, factor in other.terms.items():
            for left, coefficient in self.terms.items():
                terms[left + right] += coefficient * factor
        return Polynomial(terms, self.denominator * other.denominator)

    @property
    def degree(self) -> int:
        return max((sum(unpack(m)) for m, c in self.terms.items() if c), default=0)

    @property
    def is_zero(self) -> bool:
        return not any(self.terms.values())

    def at(self, point: Sequence[Fraction]) -> Fraction:
        total = Fraction(0)
        for monomial, coefficient in self.terms.items():
            total += coefficient * math.prod(point[axis] ** power for axis, power in enumerate(unpack(monomial)))
        return total / self.denominator

    def derivative(self, axis: int) -> Polynomial:
        shift = _BITS * axis
        powers = ((m, c, (m >> shift) & _MASK) for m, c in self.terms.items())
        return Polynomial({m - (1 << shift): c * power for m, c, power in powers if power}, self.denominator)

    def on_face(self, face: Sequence[tuple[int, int]]) -> Polynomial:
        """With z[axis] = side for each (axis, side) of the face; a side is 1 or -1."""
        terms: dict[int, int] = defaultdict(int)
        for monomial, coefficient in self.terms.items():
            for axis, side in face:
                power = (monomial >> (_BITS * axis)) & _MASK
                monomial -= power << (_BITS * axis)
                coefficient *= side**power
            terms[monomial] += coefficient
        return Polynomial(terms, self.denominator)

    def _chebyshev(self) -> tuple[dict[int, int], int]:
        """The coefficients of the products of Chebyshev polynomials, and their denominator."""
        terms, denominator = self.terms, self.denominator
        for shift in range(0, max(terms, default=0).bit_length(), _BITS):
            top = max((m >> shift) & _MASK for m in terms)
            converted: dict[int, int] = defaultdict(int)
            for monomial, coefficient in terms.items():
                power = (monomial >> shift) & _MASK
                for order, weight in _power_in_chebyshev(power):
                    converted[monomial - ((power - order) << shift)] += coefficient * (weight << (top - power))
            terms, denominator = converted, denominator << top
        return terms, denominator

    def bounds(self) -> tuple[Fraction, Fraction]:
        """A lower and an upper bound on the unit box, where no Chebyshev product exceeds 1 in size."""
        terms, denominator = self._chebyshev()
        middle, spread = terms.get(0, 0), sum(abs(c) for m, c in terms.items() if m)
        return Fraction(middle - spread, denominator), Fraction(middle + spread, denominator)

    def magnitude(self) -> Fraction:
        return max(abs(bound) for bound in self.bounds())

    def absolute_sum(self) -> Fraction:
        """Of the coefficients: a cruder bound than `magnitude`, and the scale of rounding errors in evaluation."""
        return Fraction(sum(map(abs, self.terms.values())), self.denominator)

    def truncated(self, degree: int) -> Polynomial:
        """The Chebyshev series up to this total degree."""
        terms, denominator = self._chebyshev()
        total = Polynomial()
        for monomial, coefficient in terms.items():
            orders = unpack(monomial)
            if coefficient and sum(orders) <= degree:
                product = Polynomial({0: coefficient}, denominator)
                for axis, order in enumerate(orders):
                    factor = {k << (_BITS * axis): c for k, c in enumerate(_chebyshev_in_powers(order)) if c}
                    product *= Polynomial(factor)
                total += product
        return total

    def rounded(self, bits: int) -> Polynomial:
        terms = {m: round(Fraction(c << bits, self.denominator)) for m, c in self.terms.items()}
        return Polynomial({m: c for m, c in terms.items() if c}, 1 << bits)


ONE = Polynomial.constant(1)
