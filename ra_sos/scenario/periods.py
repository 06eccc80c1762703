"""Whether an expression repeats in a state, and the hints that follow from it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import sympy

from ra_sos.scenario.intervals import box_of, enclose
from ra_sos.scenario.model import Scenario, Variable
from ra_sos.text import quoted

_NEAR_A_TURN = 0.01  # takes in [-3.14, 3.14]
_PAST_THE_END = sympy.Rational(1, 10**6)  # of a period


def has_period(expression: sympy.Expr, symbol: sympy.Symbol, period: sympy.Expr) -> bool:
    """True only if it is so: a period later, each angle is whole half turns on, and the changes of sign cancel."""
    return bool(_later(expression, symbol, period) == expression)


def _later(expression: sympy.Expr, symbol: sympy.Symbol, period: sympy.Expr) -> sympy.Expr | None:
    """The expression one period later. None if the symbol stands outside an angle that moves by half turns."""
    if not expression.has(symbol):
        return expression
    if isinstance(expression, sympy.sin | sympy.cos | sympy.tan):
        shift = _shift(expression.args[0], symbol, period)
        if shift is not None and (half_turns := sympy.expand_mul(shift / sympy.pi)).is_Integer:
            return -expression if half_turns % 2 and expression.func is not sympy.tan else expression
    parts = [_later(part, symbol, period) for part in expression.args]
    if expression.is_Symbol or any(part is None for part in parts):
        return None
    return expression if tuple(parts) == expression.args else expression.func(*parts)


def _shift(angle: sympy.Expr, symbol: sympy.Symbol, period: sympy.Expr) -> sympy.Expr | None:
    """How much the angle grows in a period, if it is a multiple of the symbol plus something that repeats."""
    if angle == symbol:
        return period
    if angle.is_Add:
        shifts = [_shift(term, symbol, period) for term in angle.args]
        return None if any(shift is None for shift in shifts) else sympy.Add(*shifts)
    factor, rest = angle.as_independent(symbol, as_Add=False)
    if angle.is_Mul and (rest.is_Add or rest == symbol):
        shift = _shift(rest, symbol, period)
        return None if shift is None else factor * shift
    return sympy.S.Zero if has_period(angle, symbol, period) else None


def hints(scenario: Scenario) -> Iterator[tuple[Variable, str]]:
    """On a range that could wrap, and on a set that its wrap cuts."""
    for index, state in enumerate(scenario.states):
        name = quoted(state.name)
        if index in scenario.periodic:
            for key, region in (("target", scenario.target), ("avoid", scenario.avoid)):
                if any(_is_cut(piece, state, scenario.states) for piece in region):
                    cause = f"`{key}` reaches past an end of this range, and is read only within it."
                    yield state, f"{cause} For the part that wraps, add a set with `or`, or write the set with cos."
        elif _could_wrap(state, scenario):
            exact = "" if state.high - state.low == 2 * sympy.pi else "make its range exactly 2*pi wide and "
            cause = f"{name} spans a full turn, but the ends of its range are walls."
            yield state, f"{cause} If it is an angle that wraps, {exact}add `periodic: [{state.name}]`."


def _could_wrap(state: Variable, scenario: Scenario) -> bool:
    turn = 2 * sympy.pi
    if abs(enclose(state.high - state.low - turn, {})).a > _NEAR_A_TURN:
        return False
    in_sets = itertools.chain(*scenario.target, *scenario.avoid)
    uses = [rate for rate in scenario.dynamics if rate.has(state.symbol)] or [e for e in in_sets if e.has(state.symbol)]
    return bool(uses) and all(has_period(use, state.symbol, turn) for use in uses)


def _is_cut(piece: Sequence[sympy.Expr], state: Variable, states: Sequence[Variable]) -> bool:
    """Whether the piece holds just past one end but not where that wraps to, with the other states at the centre."""
    parts = [part for part in piece if part.has(state.symbol)]
    if not parts:
        return False
    centre = {symbol: interval.mid for symbol, interval in box_of(states).items()}

    def holds(value: sympy.Expr) -> bool:
        point = centre | {state.symbol: enclose(value, {})}
        return all(enclose(part, point).b <= 0 for part in parts)

    period = state.high - state.low
    ends = ((state.high + _PAST_THE_END * period, period), (state.low - _PAST_THE_END * period, -period))
    return any(holds(past) and not holds(past - step) and not holds(past + step) for past, step in ends)
