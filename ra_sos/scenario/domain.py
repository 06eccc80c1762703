"""Where an expression is undefined. The parser notes each need before SymPy can cancel it, as it does in x/x."""

from __future__ import annotations

import enum
import heapq
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy

from ra_sos.scenario import limits
from ra_sos.scenario.intervals import Box, enclose, halves, size
from ra_sos.scenario.printing import as_written
from ra_sos.scenario.tokens import ExpressionError
from ra_sos.text import quoted

_OPERATIONS = 40_000  # of interval arithmetic, for one need
_FILE_OPERATIONS = 200_000  # and for all of a file's
_HALVINGS = 40  # of each range; what cannot be told from 0 in so small a cell counts as 0
_ROUNDING = 1e-50  # so that sqrt(x - 0.1) may start at x = 0.1, which no binary number is


class Kind(enum.Enum):
    """What must not happen."""

    DIVISOR = "the divisor {} is 0"
    TANGENT = "tan of {} has a pole"
    ROOT = "{} under the root is negative"
    LOGARITHM = "{} under the log is not positive"
    EXPONENTIAL = f"{{}} in exp passes the limit of {limits.EXP_ARGUMENT}"


@dataclass(frozen=True)
class Need:
    kind: Kind
    argument: sympy.Expr

    @property
    def failure(self) -> str:
        return self.kind.value.format(quoted(as_written(self.argument)))


class Domain:
    """Checks needs on one box, by bisection toward the worst value."""

    def __init__(self, box: Box) -> None:
        self._box = box
        self._operations = _FILE_OPERATIONS
        self._settled: dict[Need, bool] = {}

    def confirms(self, need: Need) -> bool:
        """Raises, with the place, where the need is not met. False if the search ends before it can tell."""
        if need not in self._settled:
            self._settled[need] = self._search(need)
        return self._settled[need]

    def _search(self, need: Need) -> bool:
        symbols = [symbol for symbol in self._box if need.argument.has(symbol)]
        box = {symbol: self._box[symbol] for symbol in symbols}
        centre = _middle(box)
        side = -1 if need.kind in (Kind.DIVISOR, Kind.TANGENT) and _margin(need, centre, 1).b < 0 else 1
        if _met(need, _margin(need, box, side)):
            return True
        cost, settled = 4 * size(need.argument), True
        cells = [(0.0, 0, 0, box)]
        for visit in range(min(_OPERATIONS, self._operations) // cost):
            self._operations -= cost
            _, _, depth, cell = heapq.heappop(cells)
            middle = _middle(cell)
            if _broken(need, _margin(need, middle, side)):
                raise _undefined(need, _crossing(need, centre, middle, side), box)
            if -depth < _HALVINGS * len(symbols):
                for half, part in enumerate(halves(cell, symbols[-depth % len(symbols)])):
                    if not _met(need, _margin(need, part, side)):
                        worst = float(_margin(need, _middle(part), side).a)
                        heapq.heappush(cells, (worst, -2 * visit - half, depth - 1, part))
            elif need.kind in (Kind.ROOT, Kind.EXPONENTIAL):
                settled = False
            else:
                raise _undefined(need, middle, box)
            if not cells:
                return settled
        return False


def _margin(need: Need, cell: Box, side: int) -> Any:
    """Positive where the need is met. A divisor must keep to the side of 0 that it has at the box's centre."""
    if need.kind is Kind.TANGENT:
        return side * enclose(sympy.cos(need.argument, evaluate=False), cell)
    value = enclose(need.argument, cell)
    return limits.EXP_ARGUMENT - value if need.kind is Kind.EXPONENTIAL else side * value


def _met(need: Need, margin: Any) -> bool:
    return bool(margin.a > (-_ROUNDING if need.kind is Kind.ROOT else 0))


def _broken(need: Need, margin: Any) -> bool:
    return bool(margin.b <= (-_ROUNDING if need.kind is Kind.ROOT else 0))


def _middle(cell: Box) -> Box:
    return {symbol: interval.mid for symbol, interval in cell.items()}


def _crossing(need: Need, good: Box, bad: Box, side: int) -> Box:
    """A divisor with the other sign at `bad` is 0 on the way there."""
    for _ in range(_HALVINGS if need.kind in (Kind.DIVISOR, Kind.TANGENT) else 0):
        between = {symbol: ((good[symbol] + bad[symbol]) / 2).mid for symbol in good}
        good, bad = (good, between) if _broken(need, _margin(need, between, side)) else (between, bad)
    return bad


def _undefined(need: Need, point: Box, box: Mapping[sympy.Symbol, Any]) -> ExpressionError:
    def shown(symbol: sympy.Symbol) -> float:
        value = float(point[symbol])
        return 0 if abs(value) < 1e-9 * float(box[symbol].delta.b) else value  # what the bisection leaves of a 0

    place = ", ".join(f"{symbol} = {shown(symbol):.6g}" for symbol in point)
    return ExpressionError(f"undefined at {place}, where {need.failure}. Narrow the bounds, or rewrite the term.")
