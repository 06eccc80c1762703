"""The scenario's own expressions, with the true sin and cos, as floating-point functions."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from ra_sos.errors import InputError
from ra_sos.runtime import interval
from ra_sos.runtime.coordinates import floats
from ra_sos.runtime.polynomials import Array
from ra_sos.scenario.model import Scenario, Variable


def _compile(expressions: Sequence[sympy.Expr], variables: Sequence[Variable], library: Any) -> Callable[..., Any]:
    """The user's names are replaced first, so none of a file's text reaches the generated code."""
    names = {variable.symbol: sympy.Symbol(f"x{index}") for index, variable in enumerate(variables)}
    renamed = [sympy.S(expression).xreplace(names) for expression in expressions]
    return sympy.lambdify(list(names.values()), renamed, [{"sin": library.sin, "cos": library.cos}, "math"])


def vectorise(expressions: Sequence[sympy.Expr], variables: Sequence[Variable]) -> Callable[..., Array]:
    """A function from arrays (m, ...), whose columns together are the variables, to the values (m, expressions)."""
    function = _compile(expressions, variables, np)

    def evaluate(*arrays: Array) -> Array:
        result = np.empty((len(expressions), len(arrays[0])))
        for row, value in zip(result, function(*(column for array in arrays for column in array.T)), strict=True):
            row[:] = value
        return result.T

    return evaluate


def bounds(variables: Sequence[Variable]) -> tuple[Array, Array]:
    return floats(variable.low for variable in variables), floats(variable.high for variable in variables)


def draw_extremes(variables: Sequence[Variable], count: int, rng: np.random.Generator) -> Array:
    """Points within the bounds. Half of all coordinates lie on a bound."""
    low, high = bounds(variables)
    return np.clip(low + (high - low) * rng.uniform(-0.5, 1.5, (count, len(variables))), low, high)


def bisect(inside: Array, outside: Array, holds: Callable[[Array], NDArray[np.bool_]], rounds: int = 30) -> Array:
    """On each segment, a point where `holds` is true, next to one where it is false."""
    for _ in range(rounds):
        middle = (inside + outside) / 2
        good = holds(middle)[:, None]
        inside, outside = np.where(good, middle, inside), np.where(good, outside, middle)
    return inside


class Model:
    """The dynamics, the target and the disturbance set of a scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.low, self.high = bounds(scenario.states)
        self.model_error = floats(scenario.model_error)
        self._target = vectorise([scenario.target_level], scenario.states)
        self._target_at = _compile([scenario.target_level], scenario.states, math)
        self._target_around = _compile([scenario.target_level], scenario.states, interval)

    @cached_property
    def rates(self) -> Callable[[Array, Array, Array], Array]:
        """(states, controls, disturbances) -> the states' rates, without model error."""
        scenario = self.scenario
        return vectorise(scenario.dynamics, scenario.states + scenario.controls + scenario.disturbances)

    def target(self, states: Array) -> Array:
        """The target's expression: <= 0 inside, and NaN or infinite for states that are not finite."""
        with np.errstate(all="ignore"):
            return np.where(np.isfinite(states).all(axis=1), self._target(states)[:, 0], np.nan)

    def target_range(self, state: list[float], error: list[float] | None) -> tuple[float, float]:
        """Bounds on the target's expression over the states within `error` of one finite state."""
        try:
            if error is None:
                (value,) = self._target_at(*state)
                return value, value
            around = interval.Interval.of(self._target_around(*map(interval.Interval, state, error))[0])
        except (OverflowError, ValueError):  # an absurdly distant state
            return math.inf, math.inf
        return around.center - around.radius, around.center + around.radius

    def draw_disturbances(self, count: int, rng: np.random.Generator) -> Array:
        """Admissible disturbances, most of them on the boundary of their set."""
        variables = self.scenario.disturbances
        drawn = draw_extremes(variables, count, rng)
        if not self.scenario.disturbance_constraints:
            return drawn
        constraints = vectorise(self.scenario.disturbance_constraints, variables)

        def admissible(points: Array) -> NDArray[np.bool_]:
            return np.all(constraints(points) <= 0, axis=1)

        low, high = bounds(variables)
        pool = np.vstack([rng.uniform(low, high, (20_000, len(low))), np.clip(0, low, high), (low + high) / 2, drawn])
        pool = pool[admissible(pool)]
        if not len(pool):
            raise InputError("disturbance_constraints: found no disturbance that satisfies them all")
        pulled = bisect(pool[rng.integers(len(pool), size=count)], drawn, admissible)
        return np.where(admissible(drawn)[:, None], drawn, pulled)
