"""How far the adversary can get toward each fence, from each of its cells and by each stage."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import sympy
from numpy.typing import NDArray

from ra_sos.certificate.tiling import Schedule
from ra_sos.errors import NotProvedError
from ra_sos.proof.functions import constant, derivative, evaluate
from ra_sos.proof.intervals import BITS, Integers, Intervals
from ra_sos.proof.race.fences import SIZE_BITS
from ra_sos.proof.tiling.cells import CELL, FRACTION_BITS, Cells, plus_or_minus
from ra_sos.proof.tiling.tables import largest
from ra_sos.scenario.model import Scenario

MOST_CASES = 256  # of the disturbances
MOST_PARTS = 16  # of one disturbance's range


@dataclass(frozen=True)
class Pursuit:
    """Throughout a stage, normal · state is at most  losses * unit  below its value at the start."""

    losses: NDArray[np.int32]  # (cells, stages, fences)
    units: list[Fraction]  # for each fence


def pursuit(cells: Cells, schedule: Schedule, normals: Sequence[Sequence[Fraction]]) -> Pursuit:
    """`cells` are the adversary's. Raises NotProvedError."""
    rates = list(_rates(cells))
    speeds = [_hull(each[axis] for each in rates) * cells.widths[axis].reciprocal() for axis in cells.axes]
    first, last = (np.stack(each, -1) for each in zip(*_visited(cells, schedule, speeds), strict=True))
    first, last, boxes = _distinct(cells.window.shape, first, last)
    ticks = np.diff(np.array((0, *schedule.ends), np.int64))
    losses, units = np.empty((len(normals), *boxes.shape), np.int32), []
    for index, normal in enumerate(normals):
        weights = [Intervals.of(-each) for each in normal]
        falls = _hull(functools.reduce(Intervals.__add__, map(Intervals.__mul__, weights, each)) for each in rates)
        lost = np.cumsum(_most(cells, falls.high, first, last)[boxes] * ticks, axis=1)  # both have at most 30 bits
        lost = np.maximum(lost, np.pad(lost[:, :-1], ((0, 0), (1, 0))))
        rounded = Intervals(lost, lost, falls.exponent)
        losses[index] = rounded.high
        units.append(schedule.tick * Fraction(2) ** rounded.exponent)
    if max(units) > 2**SIZE_BITS:
        raise NotProvedError("the adversary is too fast to bound")
    return Pursuit(np.ascontiguousarray(losses.transpose(1, 2, 0)), units)


def disturbance_cases(scenario: Scenario) -> list[dict[sympy.Expr, Intervals]]:
    """Boxes of disturbances among which every weighted sum of the rates takes its largest value.

    Along a disturbance in which the rates are affine, and that no constraint holds, that is at an end of its range.
    """
    constrained = set().union(*(each.free_symbols for each in scenario.disturbance_constraints))
    acting = set().union(*(rate.free_symbols for rate in scenario.dynamics))
    pushing = [each for each in scenario.disturbances if each.symbol in acting]
    plain = [
        each
        for each in pushing
        if each.symbol not in constrained and all(_affine(rate, each.symbol) for rate in scenario.dynamics)
    ]
    if 2 ** len(plain) > MOST_CASES:
        raise NotProvedError("the adversary has too many disturbances")
    others = len(pushing) - len(plain)
    parts = max(count for count in range(1, MOST_PARTS + 1) if 2 ** len(plain) * count**others <= MOST_CASES)
    choices = []
    for each in scenario.disturbances:
        count = parts if each in pushing else 1
        cuts = [constant(each.low + (each.high - each.low) * sympy.Rational(k, count)) for k in range(count + 1)]
        choices.append([cuts[0], cuts[-1]] if each in plain else [a.hull(b) for a, b in itertools.pairwise(cuts)])
    symbols = [each.symbol for each in scenario.disturbances]
    cases = (dict(zip(symbols, case, strict=True)) for case in itertools.product(*choices))
    limits = scenario.disturbance_constraints
    if possible := [case for case in cases if not any(evaluate(each, dict(case)).positive() for each in limits)]:
        return possible
    raise NotProvedError("no disturbance meets the constraints")


def _affine(rate: sympy.Expr, symbol: sympy.Symbol) -> bool:
    return bool(rate.is_polynomial(symbol)) and not derivative(rate, symbol).has(symbol)


def _rates(cells: Cells) -> Iterator[list[Intervals]]:
    """For each case of the disturbances, every rate on every cell."""
    scenario, states = cells.scenario, {}
    for axis, index in enumerate(np.indices(cells.window.shape, sparse=True)):
        states[scenario.states[axis].symbol] = cells.state(axis, Intervals(index, index + 1))
    for case in disturbance_cases(scenario):
        known = states | case
        pairs = zip(scenario.dynamics, scenario.model_error, strict=True)
        rates = [evaluate(rate, known) + plus_or_minus(error) for rate, error in pairs]
        if any(np.any(rate.unknown) for rate in rates):
            raise NotProvedError("the adversary's rates cannot be bounded")
        yield [_or_halted(cells, axis, rate) for axis, rate in enumerate(rates)]


def _or_halted(cells: Cells, axis: int, rate: Intervals) -> Intervals:
    """There may be a wall at each face. So in the cells on one, an outward rate may also be anything down to zero."""
    if axis in cells.scenario.periodic:
        return rate
    index = np.indices(cells.window.shape, sparse=True)[axis]
    low = np.where(index == index.size - 1, np.minimum(rate.low, 0), rate.low)
    return Intervals(low, np.where(index == 0, np.maximum(rate.high, 0), rate.high), rate.exponent)


def _hull(many: Iterator[Intervals]) -> Intervals:
    return functools.reduce(Intervals.hull, many)


def _most(cells: Cells, ends: Integers, first: Integers, last: Integers) -> Integers:
    """The largest of some intervals' ends on each box of cells."""
    table = np.broadcast_to(ends, cells.window.shape).astype(np.int32)
    return largest(table, first, last).astype(np.int64)


def _distinct(shape: Sequence[int], first: Integers, last: Integers) -> tuple[Integers, Integers, Integers]:
    """The boxes of cells without repeats, and the number of each that was given."""
    keys = np.ravel_multi_index((*first, *(last - first)), (*shape, *shape))
    _, samples, numbers = np.unique(keys.ravel(), return_index=True, return_inverse=True)
    first, last = (each.reshape(len(shape), -1)[:, samples] for each in (first, last))
    return first, last, numbers.reshape(keys.shape)


def _visited(cells: Cells, schedule: Schedule, speeds: list[Intervals]) -> Iterator[tuple[Integers, Integers]]:
    """For each stage and each starting cell, the first and last cells that a run can be in. Speeds are in cells."""
    shape, scenario = cells.window.shape, cells.scenario
    starts = np.indices(shape).reshape(len(shape), math.prod(shape))
    noise = np.array(cells.noise)[:, None]
    low, high = starts * CELL - noise, (starts + 1) * CELL + noise
    cut = [axis for axis in cells.axes if shape[axis] > 1]  # along the others, every run is in the one cell
    for start, end in itertools.pairwise((0, *schedule.ends)):
        seconds = (end - start) * schedule.tick
        first, last = np.zeros_like(starts), np.zeros_like(starts)
        for axis in cut:
            back, ahead = _travel(Intervals.of(0, seconds), speeds[axis])
            ends = low[axis] + back.min(), high[axis] + ahead.max()
            first[axis], last[axis], _ = cells.covering(axis, *ends, starts[axis])
        yield first, last
        for axis in cut:
            speed = speeds[axis]
            least, most = -_most(cells, -speed.low, first, last), _most(cells, speed.high, first, last)
            back, ahead = _travel(Intervals.of(seconds), Intervals(least, most, speed.exponent))
            low[axis], high[axis] = low[axis] + back, high[axis] + ahead
            if axis not in scenario.periodic:  # it stays in its range, or else it is free and its cell plays no part
                low[axis], high[axis] = (each[axis].clip(0, shape[axis] * CELL) for each in (low, high))


def _travel(seconds: Intervals, speed: Intervals) -> tuple[Integers, Integers]:
    travel = seconds * speed
    if np.any(travel.unknown) or travel.top > BITS:
        raise NotProvedError("the adversary is too fast for these cells")
    return travel.in_units(-FRACTION_BITS)
