"""The corners of a landing that no run reaches, because two disturbances cannot both be at their bounds.

The landing is then covered by a few *pieces*: the same box, with its sides moved inward.
"""

from __future__ import annotations

import itertools
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import sympy

from ra_sos.certificate.tiling import Schedule
from ra_sos.proof.functions import constant, derivative, evaluate
from ra_sos.proof.intervals import Integers, Intervals
from ra_sos.proof.tiling.cells import FRACTION_BITS, Cells
from ra_sos.scenario.model import Scenario

_BITS = 8
_STEPS = 1 << _BITS  # into which each of the two ranges is cut
# Steps from the middle of the first range. Each piece takes the steps between two of these, on both sides. The
# pieces' corners then lie within 9% of a circle, and the first listed is nearest to the diagonal.
_BANDS = ((74, 92), (92, 106), (49, 74), (106, 119), (0, 49), (119, 128))
PIECES, STEP_PAIRS = len(_BANDS), _STEPS**2


class _Push(NamedTuple):
    """A disturbance that only adds to one rate, of a state on which no rate depends."""

    symbol: sympy.Symbol
    low: sympy.Expr
    width: sympy.Expr
    axis: int
    gain: sympy.Expr


def _pushes(scenario: Scenario) -> dict[sympy.Symbol, _Push]:
    found = {}
    for each in scenario.disturbances:
        axes = [axis for axis, rate in enumerate(scenario.dynamics) if rate.has(each.symbol)]
        if len(axes) == 1 and not any(rate.has(scenario.states[axes[0]].symbol) for rate in scenario.dynamics):
            gain = derivative(scenario.dynamics[axes[0]], each.symbol)
            if not gain.free_symbols and (constant(gain).positive() or constant(-gain).positive()):
                found[each.symbol] = _Push(each.symbol, each.low, each.high - each.low, axes[0], gain)
    return found


def _convex(constraint: sympy.Expr, one: sympy.Symbol, other: sympy.Symbol) -> bool:
    a, b, c = (constraint.diff(*pair) for pair in itertools.combinations_with_replacement((one, other), 2))
    return not sympy.Tuple(a, b, c).free_symbols and all(constant(x).not_positive() for x in (-a, -c, b * b - a * c))


def _pieces(scenario: Scenario) -> tuple[tuple[_Push, ...], Integers]:
    """Two pushes; and for each piece, the steps that it leaves out below and above (pieces, 2, pushes).

    Together the pieces hold a convex set that holds every admissible pair, and so any mean of such pairs.
    """
    pushes = _pushes(scenario) if scenario.disturbance_constraints else {}
    for symbols in (each.free_symbols for each in scenario.disturbance_constraints):
        pair = tuple(push for symbol, push in pushes.items() if symbol in symbols)
        if len(pair) == len(symbols) == 2 and pair[0].axis != pair[1].axis:
            break
    else:
        return (), np.zeros((1, 2, 0), np.int64)
    steps, possible = np.indices((_STEPS, _STEPS), sparse=True), np.full((_STEPS, _STEPS), True)
    spans = {
        push.symbol: constant(push.low) + constant(push.width) * Intervals(at, at + 1, -_BITS)
        for push, at in zip(pair, steps, strict=True)
    }
    for constraint in scenario.disturbance_constraints:
        if constraint.free_symbols <= symbols and _convex(constraint, *spans):
            possible &= ~evaluate(constraint, dict(spans)).positive()
    from_middle, pieces = np.abs(2 * steps[0] + 1 - _STEPS) // 2, []
    for start, end in _BANDS:
        if len(held := np.argwhere(possible & (start <= from_middle) & (from_middle < end))):
            pieces.append([held.min(axis=0), _STEPS - 1 - held.max(axis=0)])
    return (pair, np.array(pieces)) if pieces and not possible.all() else ((), np.zeros((1, 2, 0), np.int64))


def trims(cells: Cells, schedule: Schedule) -> Integers:
    """(stages, pieces, 2, states): how far each piece's low and high sides lie inside the landing, in 1 / CELL."""
    pair, steps = _pieces(cells.scenario)
    seconds: list[Fraction] = [(end - schedule.slack) * schedule.tick for end in schedule.ends]
    found = np.zeros((len(seconds), len(steps), 2, len(cells.axes)), np.int64)
    for push, left_out in zip(pair, np.moveaxis(steps, 2, 0), strict=True):
        rising = constant(push.gain).positive()
        speed = abs(constant(push.gain)) * constant(push.width) * cells.widths[push.axis].reciprocal()
        way = Intervals.between(seconds, seconds)[:, None, None] * Intervals(left_out, left_out, -_BITS) * speed
        least = np.where(way.unknown, 0, way.in_units(-FRACTION_BITS)[0])
        found[..., push.axis] = np.maximum(least if rising else least[..., ::-1], 0)
    return found
