"""Just enough interval arithmetic to bound a scenario's expression around an estimate."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Interval:
    """The numbers within `radius` of `center`."""

    center: float
    radius: float

    @staticmethod
    def of(value: Interval | float) -> Interval:
        return value if isinstance(value, Interval) else Interval(value, 0.0)

    def __add__(self, other: Interval | float) -> Interval:
        other = Interval.of(other)
        return Interval(self.center + other.center, self.radius + other.radius)

    def __mul__(self, other: Interval | float) -> Interval:
        other = Interval.of(other)
        radius = abs(self.center) * other.radius + self.radius * (abs(other.center) + other.radius)
        return Interval(self.center * other.center, radius)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Interval:
        return Interval(-self.center, self.radius)

    def __sub__(self, other: Interval | float) -> Interval:
        return self + -other

    def __rsub__(self, other: float) -> Interval:
        return -self + other

    def __truediv__(self, divisor: float) -> Interval:
        return self * (1 / divisor)

    def __pow__(self, power: int) -> Interval:
        return math.prod([self] * (power - 1), start=self)


def sin(angle: Interval | float) -> Interval | float:
    return Interval(math.sin(angle.center), angle.radius) if isinstance(angle, Interval) else math.sin(angle)


def cos(angle: Interval | float) -> Interval | float:
    return Interval(math.cos(angle.center), angle.radius) if isinstance(angle, Interval) else math.cos(angle)
