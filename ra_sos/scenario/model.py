"""A scenario as read from its file: exact SymPy expressions in physical units."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy

from ra_sos.scenario.settings import Settings


@dataclass(frozen=True)
class Variable:
    """A state, control or disturbance, with constant bounds low < high."""

    name: str
    symbol: sympy.Symbol
    low: sympy.Expr
    high: sympy.Expr


@dataclass(frozen=True)
class Sampling:
    """Upper bounds on how a real control loop departs from continuous feedback."""

    period: sympy.Expr  # seconds between two measurements
    latency: sympy.Expr  # seconds from a measurement until its command takes effect
    state_error: tuple[sympy.Expr, ...]  # |estimate - state|, one per state


@dataclass(frozen=True)
class Scenario:
    """A reach-avoid game. Every set is `expression <= 0`.

    Parameters are already substituted. An expression holds only rationals, pi, symbols, sums, products,
    natural powers, rational powers of constants with denominator 1 or 2, sin and cos.
    """

    name: str
    states: tuple[Variable, ...]
    controls: tuple[Variable, ...]
    disturbances: tuple[Variable, ...]
    dynamics: tuple[sympy.Expr, ...]  # one per state; affine in the controls
    model_error: tuple[sympy.Expr, ...]  # one constant per state: |true rate - dynamics|
    target: sympy.Expr
    avoid: tuple[tuple[sympy.Expr, ...], ...]  # a union of intersections
    horizon: sympy.Expr
    steps: int
    text: str  # the source; reading it again gives this scenario
    adversary: tuple[int, ...] = ()  # indices of the states that we do not steer
    roaming: tuple[int, ...] | None = None  # adversary states free to leave the box; None: all that can be
    control_constraints: tuple[sympy.Expr, ...] = ()  # linear in the controls, rational coefficients
    disturbance_constraints: tuple[sympy.Expr, ...] = ()  # polynomial in the disturbances
    sampling: Sampling | None = None
    synthesis: Settings = field(default_factory=Settings)
    ros: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # "states" and "controls": name -> field
