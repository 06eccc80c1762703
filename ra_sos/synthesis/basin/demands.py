"""The checker's conditions as the optimiser sees them: numbers at sample points, which must not be positive.

A sample is a ray and a depth from 0 to 1. Each demand places its own point for it, and has a margin built in, which
the proof spends on what the samples missed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ra_sos.sos.basis import Array
from ra_sos.synthesis.basin.plant import Plant
from ra_sos.synthesis.basin.shape import Shape

MARGIN = 0.02  # of V, of a control's range, or of the natural rate
_SPARE_A_STATE, _SPARE = 0.009, (0.03, 0.055)  # of a control's room: its proof is less sharp with more states
_TIME_USED = 0.98  # of the horizon
_SLOWEST_FALL = 0.15  # of the fall that LQR's slowest pole gives: the price in time of a larger set
_ERROR_WEIGHT = 1.3  # for the checker's cruder bound on what an error adds
_TIMED_BAND = 4  # under a horizon, the ratio of levels over which the outer fits should be good enough
_WILDEST = 1.0  # outside the set, dV/dt is at most this times the natural rate times V (V - 1)
_LEAST_ORDER = 1.0  # V grows along a ray at least like this power of the distance
_MARCHES, _BISECTIONS = 16, 7  # to the edge of a set along a ray


class Reading(NamedTuple):
    """All that a demand may depend on, at each of its points."""

    points: Array
    value: Array
    gradient: Array  # in z
    commands: Array
    floor: float
    offset: float
    lean: Array  # that of the wall which the point's ray meets


def read(shape: Shape, points: Array, table: Array | None = None) -> Reading:
    rows = np.vstack([shape.value, shape.basis.gradient(shape.value), shape.gains])
    value, gradient, commands = np.split(
        (rows @ (shape.basis.at(points) if table is None else table)).T, [1, 1 + points.shape[1]], axis=1
    )
    lean = np.r_[shape.leans.ravel(), 0][walls_met(shape, points)]
    return Reading(points, value[:, 0], gradient, commands, shape.floor, shape.offset, lean)


def walls_met(shape: Shape, rays: Array) -> Array:
    """Indices into the ravelled leans; one past them for a face of the unit box."""
    axis, count = shape.spans(rays).argmin(1), rays.shape[1]
    upper = (rays @ shape.shear.T)[np.arange(len(rays)), axis % count] > 0
    return np.where(axis < count, axis + count * upper, 2 * count)


@dataclass(frozen=True, eq=False)
class Demand:
    place: Callable[[Shape, Array, Array], tuple[Array, Array]]  # the points, and which move with their level of V
    excess: Callable[[Shape, Reading], Array]


@dataclass(frozen=True, eq=False)
class Demands:
    plant: Plant
    poles: Array  # of the LQR loop
    errors: Array  # of each rate of z, everywhere
    fit_errors: Array  # and those of the fits where V = 1. Inner bands have closer fits

    def all(self, beyond: bool) -> list[Demand]:
        found = [Demand(_in_the_band, self._decrease), Demand(_in_the_set, self._limits)]
        found += [Demand(_on_the_edge, self._walls), Demand(_in_the_domain, _monotone)]
        if beyond:
            found.append(Demand(_beyond_the_set, self._tame))
        if self.plant.scenario.avoid:
            found.append(Demand(self._on_avoid, self._avoid))
        if self.plant.scenario.target:
            found.append(Demand(self.on_target, self._target))
        return found

    @property
    def natural_rate(self) -> float:
        """A typical size of dV/dt over V."""
        return float(max(np.exp(np.log(np.abs(self.poles)).mean()), 1 / self.plant.horizon))

    def fall(self, value: Array, floor: float, offset: float) -> Array:
        """The speed at which V must fall, to reach the floor in time."""
        in_time = np.log((1 + offset) / (floor + offset)) / (_TIME_USED * self.plant.horizon)
        return np.asarray(np.maximum(in_time * (value + offset), -2 * _SLOWEST_FALL * self.poles.real.max() * value))

    def rise(self, shape: Shape, at: Reading) -> Array:
        """dV/dt under the worst vertex of the disturbances, without errors."""
        states, slopes = shape.states(at.points), at.gradient @ shape.unshear
        rates = (self.plant.rates(states, at.commands, flow) for flow in self.plant.flows)
        return np.asarray(np.max([np.einsum("pi,pi->p", slopes, each) for each in rates], axis=0))

    def unless_arrived(self, shape: Shape, points: Array, excess: Array) -> Array:
        if not self.plant.ends_on_arrival:
            return excess
        depth = self.plant.target(shape.states(points)) / -self.plant.target(shape.centre[None])[0]
        return np.asarray(np.minimum(excess, 2 * depth + 5 * MARGIN))

    def _decrease(self, shape: Shape, at: Reading) -> Array:
        slopes = np.abs(at.gradient)
        unfitted = np.minimum(np.abs(at.value) * (_TIMED_BAND if np.isfinite(self.plant.horizon) else 1), 1)
        added = _ERROR_WEIGHT * (slopes @ self.errors + slopes @ self.fit_errors * unfitted)
        excess = self.rise(shape, at) + added + self.fall(at.value, at.floor, at.offset)
        scale = self.natural_rate * (np.abs(at.value) + at.offset) / (1 + at.offset)
        return np.where(at.value < 0.99 * at.floor, -1, self.unless_arrived(shape, at.points, excess / scale + MARGIN))

    def _tame(self, shape: Shape, at: Reading) -> Array:
        """Outside the set V may rise only so fast, or no multiplier of a low degree could make up for it."""
        value = np.maximum(at.value, 1)
        excess = (self.rise(shape, at) + self.fall(value, at.floor, at.offset)) / (self.natural_rate * value**2)
        return np.where(at.value > 1, excess - _WILDEST * (1 - 1 / value), -1)

    def _limits(self, shape: Shape, at: Reading) -> Array:
        plant, rest = self.plant, shape.gains[:, 0]
        used = np.maximum((at.commands - rest) / (plant.most - rest), (rest - at.commands) / (rest - plant.least))
        constrained = 1 - plant.constraints(at.commands) / plant.constraints(rest[None])
        return np.asarray(
            np.hstack([used, constrained]).max(1) - 1 + np.clip(_SPARE_A_STATE * len(shape.centre), *_SPARE)
        )

    def _walls(self, shape: Shape, at: Reading) -> Array:
        """V - 1 > lean * outflow, so the flow is inward wherever the set touches a wall."""
        wall, count = walls_met(shape, at.points), len(shape.centre)
        axis, side, rows = wall % count, np.where(wall < count, -1, 1), np.arange(len(wall))
        rates = (self.plant.rates(shape.states(at.points), at.commands, flow) for flow in self.plant.flows)
        outflow = np.max([each[rows, axis] * side for each in rates], axis=0)
        outflow += (np.abs(shape.shear) @ (self.errors + self.fit_errors))[axis]
        scale = self.natural_rate * (shape.high - shape.low)[axis] / 2
        return np.asarray((1 + MARGIN - at.value + at.lean * outflow / scale) / np.maximum(at.value, 1))

    def _on_avoid(self, shape: Shape, rays: Array, depths: Array) -> tuple[Array, Array]:
        return _first_where(shape, rays, lambda states: self.plant.avoid(states) <= 0, np.linspace(0, 1, _MARCHES + 1))

    def _avoid(self, shape: Shape, at: Reading) -> Array:
        return np.where(self.plant.avoid(shape.states(at.points)) <= 0, 1 + 2 * MARGIN - at.value, -1)

    def on_target(self, shape: Shape, rays: Array, depths: Array) -> tuple[Array, Array]:
        """The target may be tiny, so the march is geometric."""
        shares = np.r_[0, np.geomspace(1e-4, 1, _MARCHES)]
        return _first_where(shape, rays, lambda states: ~(self.plant.target(states) <= 0), shares)

    def _target(self, shape: Shape, at: Reading) -> Array:
        outside = self.plant.target(shape.states(at.points)) > 0
        return np.where(outside, np.maximum(1 + 2 * MARGIN - at.value / at.floor, -1), -1)


def _first_where(shape: Shape, rays: Array, holds: Callable[[Array], Array], shares: Array) -> tuple[Array, Array]:
    """On each ray the first point of the domain at which this holds; else the last point."""
    ends = rays * shape.spans(rays).min(1, keepdims=True)
    speeds = ends @ shape.shear.T
    found = holds((shape.centre + shares[1:, None, None] * speeds).reshape(-1, rays.shape[1])).reshape(-1, len(rays))
    first = np.where(found.any(0), found.argmax(0), len(shares) - 2)
    low, high = shares[first], shares[first + 1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        beyond = holds(shape.centre + middle[:, None] * speeds)
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return ends * high[:, None], np.zeros(len(rays), bool)


def _in_the_band(shape: Shape, rays: Array, depths: Array) -> tuple[Array, Array]:
    return shape.on_level(rays, shape.floor**depths)


def _in_the_set(shape: Shape, rays: Array, depths: Array) -> tuple[Array, Array]:
    points, met = shape.on_level(rays, 1.0)
    return points * (1 - 0.7 * depths[:, None]), met & (depths == 0)


def _beyond_the_set(shape: Shape, rays: Array, depths: Array) -> tuple[Array, Array]:
    inner, (outer, moving) = shape.on_level(rays, 1.0)[0], _on_the_edge(shape, rays, depths)
    return outer + (inner - outer) * 0.9 * depths[:, None], moving


def _on_the_edge(shape: Shape, rays: Array, depths: Array) -> tuple[Array, Array]:
    return rays * shape.spans(rays).min(1, keepdims=True), np.zeros(len(rays), bool)


def _in_the_domain(shape: Shape, rays: Array, depths: Array) -> tuple[Array, Array]:
    points, moving = _on_the_edge(shape, rays, depths)
    return points * (shape.floor / 10) ** (depths[:, None] ** 2 / 2), moving


def _monotone(shape: Shape, at: Reading) -> Array:
    """So that V <= 1 has no second part, which the rays would not see."""
    size = np.abs(at.value) + np.square(at.points).sum(1) / 2
    return np.asarray((_LEAST_ORDER * at.value - np.einsum("pi,pi->p", at.points, at.gradient)) / size + MARGIN)
