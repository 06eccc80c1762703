"""What tilings owe before any link is followed: a sound form, admissible commands, and a bounded amount of work."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np
import sympy

from ra_sos.certificate.data import Contents
from ra_sos.certificate.tiling import FOREVER, Tiling
from ra_sos.errors import NotProvedError
from ra_sos.proof.functions import constant
from ra_sos.proof.tiling.cells import admissible, can_roam
from ra_sos.scenario.model import Region, Scenario

MOST_STATES = 6
WIDEST = 4_096  # cells along a window
MOST_DIVISIONS = 1 << 24
MOST_CELLS = 1 << 28  # in all windows; each takes some bytes while it is checked
MOST_LINKS = 1 << 25
MOST_WORK = 3 * 10**11  # operations on array entries, roughly: some tens of minutes


def check_form(contents: Contents) -> None:
    """Raises NotProvedError."""
    scenario, tilings = contents.scenario, contents.tilings
    if contents.frame and set(contents.frame.roaming) != set(tilings[0].roaming):
        raise NotProvedError("the funnels and the tilings do not cover the same roaming states")
    for index, tiling in enumerate(tilings):
        for holds, demand in _demands(scenario, tiling, tilings[0]):
            if not holds:
                raise NotProvedError(f"tiling {index}: {demand}")
    cells, links = sum(each.window.size for each in tilings), sum(len(each.moves) for each in tilings)
    work = sum(_work(scenario, each) for each in tilings) + len(tilings) * cells
    if cells > MOST_CELLS or links > MOST_LINKS or work > MOST_WORK:
        raise NotProvedError("the tilings pass the checker's limit on work")


def _demands(scenario: Scenario, tiling: Tiling, first: Tiling) -> Iterator[tuple[bool, str]]:
    """Each may rely on those before it."""
    window, schedule, sampling = tiling.window, tiling.schedule, scenario.sampling
    axes = list(zip(window.divisions, window.first, window.shape, tiling.block, strict=True))
    yield len(axes) == len(scenario.states) <= MOST_STATES, f"it needs an axis for each of at most {MOST_STATES} states"
    for axis, (divisions, start, count, block) in enumerate(axes):
        fits = 0 <= start < divisions <= MOST_DIVISIONS and 1 <= block <= count <= min(divisions, WIDEST)
        yield fits and (axis in scenario.periodic or start + count <= divisions), "its window is not within the box"

    arrays = (tiling.commands, tiling.counts, tiling.times, tiling.moves, tiling.stages)
    yield [each.dtype.str[1:] for each in arrays] == ["f8", "u1", "i4", "u1", "u1"], "an array has the wrong type"
    links, linked = int(tiling.counts.sum()), np.count_nonzero(tiling.counts)
    shapes = [(len(tiling.commands), len(scenario.controls)), window.shape, (linked,), (links,), (links,)]
    yield links > 0 and [each.shape for each in arrays] == shapes, "it has no link, or an array has the wrong shape"
    named = tiling.moves.max() < len(tiling.commands) <= 256 and tiling.stages.max() < len(schedule.ends) <= 256
    yield named, "a link names a command or a stage that is not there"
    yield 0 < tiling.times.min() and tiling.times.max() < FOREVER + tiling.keeps, "a time is out of range"

    yield schedule.tick == first.schedule.tick > 0, "its tick is not that of the others"
    spans = [end - start for start, end in itertools.pairwise((0, *schedule.ends))]
    ordered = 0 < schedule.slack < schedule.ends[0] and min(spans) >= schedule.slack and schedule.ends[-1] < FOREVER
    yield ordered, "a stage is shorter than the slack"
    if sampling is not None:
        spare = sympy.Rational(schedule.slack * schedule.tick) - sampling.period
        yield bool(constant(-spare).not_positive()), "its slack is less than the sampling period"

    yield (scenario.stay or not scenario.target) if tiling.keeps else bool(scenario.target), "it is of the wrong kind"
    if tiling.keeps and (scenario.stay or scenario.horizon is None):
        yield tiling.times.min() == FOREVER, "it must keep its promise for ever"
    yield set(scenario.roaming or ()) <= set(tiling.roaming) == set(first.roaming), "a roaming state is not covered"
    for axis in set(tiling.roaming):
        yield can_roam(scenario, axis), "a state that cannot roam is listed as roaming"
    for command in tiling.commands.tolist():
        yield admissible(scenario, [Fraction(value) for value in command]), f"the command {command} is not admissible"


def _work(scenario: Scenario, tiling: Tiling) -> int:
    states, shape = len(scenario.states), tiling.window.shape
    blocks = math.prod(-(-count // block) for count, block in zip(shape, tiling.block, strict=True))
    rows = min(blocks * len(tiling.commands), len(tiling.moves)) + 1_000  # a pass over no rows takes time too
    each_row = 10 * ((5 + states) * sum(map(_size, scenario.dynamics)) + 10 * states**3)
    following = rows * (int(tiling.stages.max()) + 1) * each_row
    following += (int(tiling.stages.sum()) + len(tiling.stages)) * (30 * states + 2**states)
    runs = min(math.prod(count.bit_length() for count in shape), len(tiling.moves)) * tiling.window.size // 16
    return following + runs + _set_work(scenario, scenario.avoid + scenario.target, shape)


def _set_work(scenario: Scenario, region: Region, shape: Sequence[int]) -> int:
    def entries(*expressions: sympy.Expr) -> int:
        used = (any(each.has(state.symbol) for each in expressions) for state in scenario.states)
        return math.prod(count for count, counts in zip(shape, used, strict=True) if counts)

    inequalities = list(itertools.chain(*region))
    return len(inequalities) * entries(*inequalities) + sum(10 * _size(each) * entries(each) for each in inequalities)


def _size(expression: sympy.Expr) -> int:
    return sum(10 if part.is_Function else 1 for part in sympy.preorder_traversal(expression))
