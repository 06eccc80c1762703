"""The map between physical units and the unit box, confirmed against the scenario."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import sympy

from ra_sos.certificate.data import Frame
from ra_sos.errors import NotProvedError
from ra_sos.proof.enclosure import interval
from ra_sos.scenario.model import Scenario, Variable

Range = tuple[Fraction, Fraction]
Halfspace = tuple[tuple[Fraction, ...], Fraction]  # (a, limit): a . u <= limit

_MAX_CORNERS = 20_000  # candidates tried for the rest command


@dataclass(frozen=True)
class Chart:
    """z = (g(x) - center) / radius, with g = tan on the tangent axes, and

    u[j] = (control_center[j] + control_radius[j] * K[j]) / prod(cos(x[i]) ** powers[j][i]).
    Every admissible command has |K[j]| <= 1.
    """

    center: tuple[Fraction, ...]
    radius: tuple[Fraction, ...]
    tangent: tuple[int, ...]
    roaming: tuple[int, ...]
    control_center: tuple[Fraction, ...]
    control_radius: tuple[Fraction, ...]
    control_low: tuple[Fraction, ...]
    control_high: tuple[Fraction, ...]
    powers: tuple[tuple[int, ...], ...]
    control_constraints: tuple[Halfspace, ...]
    rest: tuple[Fraction, ...]

    def stretch(self, axis: int) -> Fraction:
        """The largest dz/dx on this axis."""
        return (1 + self.radius[axis] ** 2 if axis in self.tangent else 1) / self.radius[axis]


def rational_range(variable: Variable, outer: bool, tangent: bool = False) -> Range:
    """The variable's range, or that of its tangent. An irrational end is moved outward or inward."""
    ends = [variable.low, variable.high]
    if tangent:
        if not all(max(map(abs, interval(end))) < Fraction(3, 2) for end in ends):
            raise NotProvedError(f"the range of {variable.name} is too wide for the tangent chart")
        ends = [sympy.sin(end) / sympy.cos(end) for end in ends]
    low, high = interval(ends[0]), interval(ends[1])
    return _end(low, upward=not outer), _end(high, upward=outer)


def _end(bounds: Range, upward: bool) -> Fraction:
    """A short fraction above or below the bounds, or their value if they are equal."""
    low, high = bounds
    if low == high:
        return low
    size = max(abs(low), abs(high))
    grid = Fraction(2) ** (size.numerator.bit_length() - size.denominator.bit_length() - 70)
    return grid * (math.ceil(high / grid) if upward else math.floor(low / grid))


def confirm_region(scenario: Scenario, frame: Frame) -> None:
    """Our own part of the region lies inside the box, and the adversary's part holds the box."""
    axes = range(len(scenario.states))
    if len(frame.region) != len(axes) or not all(axis in axes for axis in (*frame.tangent, *frame.roaming)):
        raise NotProvedError("the frame does not match the scenario's states")
    if len(set(frame.tangent)) != len(frame.tangent) or len(set(frame.roaming)) != len(frame.roaming):
        raise NotProvedError("the frame lists a state twice")
    for axis, (state, (low, high)) in enumerate(zip(scenario.states, frame.region, strict=True)):
        theirs, tangent = axis in scenario.adversary, axis in frame.tangent
        least, most = rational_range(state, outer=theirs, tangent=tangent)
        fits = low <= least < most <= high if theirs else least <= low < high <= most
        if not fits or (tangent and low != -high):
            raise NotProvedError(f"the region of {state.name} does not fit its bounds")


def make_chart(scenario: Scenario, frame: Frame, powers: Sequence[tuple[int, ...]]) -> Chart:
    radius = tuple((high - low) / 2 for low, high in frame.region)
    limits = [rational_range(control, outer=False) for control in scenario.controls]
    spans = [_scaled_span(limit, power, radius) for limit, power in zip(limits, powers, strict=True)]
    constraints = tuple(_halfspace(expression, scenario.controls) for expression in scenario.control_constraints)
    return Chart(
        center=tuple((low + high) / 2 for low, high in frame.region),
        radius=radius,
        tangent=frame.tangent,
        roaming=frame.roaming,
        control_center=tuple((low + high) / 2 for low, high in spans),
        control_radius=tuple((high - low) / 2 for low, high in spans),
        control_low=tuple(low for low, _ in limits),
        control_high=tuple(high for _, high in limits),
        powers=tuple(powers),
        control_constraints=constraints,
        rest=_rest(limits, constraints),
    )


def _scaled_span(limit: Range, powers: Sequence[int], radius: Sequence[Fraction]) -> Range:
    """A range that holds u * prod(cos ** power) for every admissible u, all over the region."""
    low, high = limit
    if low >= high:
        raise NotProvedError("a control's range is empty")
    for power, tangent in zip(powers, radius, strict=True):
        least, most = interval((1 + sympy.Rational(tangent) ** 2) ** sympy.Rational(-power, 2))
        factors = (Fraction(1), _end((least, most), upward=power < 0))
        low, high = min(low * factor for factor in factors), max(high * factor for factor in factors)
    return low, high


def _halfspace(expression: sympy.Expr, controls: Sequence[Variable]) -> Halfspace:
    symbols = [control.symbol for control in controls]
    numbers = [sympy.expand(expression.diff(symbol)) for symbol in symbols]
    numbers.append(-expression.xreplace(dict.fromkeys(symbols, sympy.S.Zero)))
    if not all(number.is_Rational for number in numbers):
        raise NotProvedError("a control constraint is not linear with rational coefficients")
    *normal, limit = (Fraction(int(number.p), int(number.q)) for number in numbers)
    return tuple(normal), limit


def _rest(limits: Sequence[Range], constraints: Sequence[Halfspace]) -> tuple[Fraction, ...]:
    """A command within the bounds and strictly inside the constraints: the stop, or the mean of the corners."""

    def slacks(command: Sequence[Fraction], halfspaces: Sequence[Halfspace]) -> list[Fraction]:
        return [limit - sum(a * u for a, u in zip(normal, command, strict=True)) for normal, limit in halfspaces]

    stop = tuple(min(max(Fraction(0), low), high) for low, high in limits)
    if all(slack > 0 for slack in slacks(stop, constraints)):
        return stop
    sides = list(constraints)
    for j, (low, high) in enumerate(limits):
        unit = tuple(Fraction(i == j) for i in range(len(limits)))
        sides += [(unit, high), (tuple(-a for a in unit), -low)]
    if math.comb(len(sides), len(limits)) > _MAX_CORNERS:
        raise NotProvedError("the control constraints are too many, unless the stop is strictly inside them all")
    corners = set()
    for chosen in itertools.combinations(sides, len(limits)):
        normals = sympy.Matrix([normal for normal, _ in chosen])
        if normals.det():
            solution = normals.LUsolve(sympy.Matrix([limit for _, limit in chosen]))
            corner = tuple(Fraction(int(u.p), int(u.q)) for u in solution)
            if min(slacks(corner, sides)) >= 0:
                corners.add(corner)
    mean = tuple(sum(column, Fraction(0)) / len(corners) for column in zip(*corners, strict=True))
    if not corners or min(slacks(mean, constraints)) <= 0:
        raise NotProvedError("the control constraints leave no room inside the control bounds")
    return mean
