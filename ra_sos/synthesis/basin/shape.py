"""A basin before it is proved: V and K in floating point, seen along rays from the equilibrium."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from ra_sos.sos.basis import Array, exponents

_MARCH = np.linspace(0, 1, 9)[1:] ** 2  # shares of a ray at which V's first crossing of a level is sought
_NEWTON_STEPS = 7
_STEEPENING = 0.3


class Monomials:
    """Those up to a degree, the lower degrees first."""

    def __init__(self, variables: int, degree: int) -> None:
        self.exponents = exponents(variables, degree)
        self.degrees = self.exponents.sum(1)
        place = {row: index for index, row in enumerate(map(tuple, self.exponents.tolist()))}
        lowered = self.exponents - np.eye(variables, dtype=int)[:, None]
        self._lower = np.array([[place.get(tuple(row), 0) for row in each] for each in lowered.tolist()])
        axes = self.exponents.argmax(1)
        self._recipe = list(zip(self._lower[axes, np.arange(len(axes))].tolist(), axes.tolist(), strict=True))

    def at(self, points: Array) -> Array:
        """(terms, points)."""
        columns, table = np.ascontiguousarray(points.T), np.ones((len(self.degrees), len(points)))
        for row, (parent, axis) in zip(table[1:], self._recipe[1:], strict=True):
            np.multiply(table[parent], columns[axis], out=row)
        return table

    def gradient(self, coefficients: Array) -> Array:
        """(variables, terms)."""
        pairs = zip(self._lower, self.exponents.T, strict=True)
        return np.array([np.bincount(lower, coefficients * powers, len(lower)) for lower, powers in pairs])

    def along(self, table: Array, directions: Array) -> Array:
        """The derivative of each monomial at each point, in that point's direction."""
        total = np.zeros_like(table)
        for lower, powers, speeds in zip(self._lower, self.exponents.T, directions.T, strict=True):
            used = np.flatnonzero(powers)
            total[used] += table[lower[used]] * np.outer(powers[used], speeds)
        return total


monomials = functools.cache(Monomials)


@dataclass(frozen=True, eq=False)
class Shape:
    """The set V <= 1 within the unit box of z and the region. V is zero and flat at z = 0."""

    centre: Array
    shear: Array  # the states are centre + shear @ z
    low: Array  # the region, in the states
    high: Array
    degree: int  # of V
    gain_degree: int
    value: Array  # (terms,)
    gains: Array  # (controls, terms), in physical units
    floor: float  # V <= floor lies in the target
    offset: float  # V falls in proportion to V + offset
    leans: Array  # (2, states): how far V may sink below 1 on a lower or upper wall, for each unit of inward flow

    @property
    def basis(self) -> Monomials:
        return monomials(len(self.centre), max(self.degree, self.gain_degree))

    @functools.cached_property
    def unshear(self) -> Array:
        return np.linalg.inv(self.shear)

    def states(self, points: Array) -> Array:
        return np.asarray(self.centre + points @ self.shear.T)

    def spans(self, rays: Array) -> Array:
        """(rays, 2 * states): the multiples of each ray that reach each pair of walls, then of the unit box's faces."""
        speeds = rays @ self.shear.T
        room = np.where(speeds > 0, self.high - self.centre, self.centre - self.low)
        return np.asarray(np.hstack([room, np.ones_like(rays)]) / np.maximum(np.abs(np.hstack([speeds, rays])), 1e-300))

    def on_level(self, rays: Array, levels: Array | float) -> tuple[Array, Array]:
        """Where each ray first meets its level or the edge of the domain, and whether it met the level."""
        ends = rays * self.spans(rays).min(1, keepdims=True)
        orders = np.arange(2, self.degree + 1)
        parts = ((self.basis.degrees == orders[:, None]) * self.value) @ self.basis.at(ends)
        above = _MARCH[:, None] ** orders @ parts > levels
        met, first = above.any(0), above.argmax(0)
        low, high = np.r_[0, _MARCH][first], _MARCH[first]
        share = high
        for _ in range(_NEWTON_STEPS):  # on log V against log share, within the bracket
            value, slope = np.zeros((2, len(rays)))
            for order, part in zip(orders[::-1], parts[::-1], strict=True):
                value, slope = value * share + part, slope * share + order * part
            ratio = value * share**2 / levels
            low, high = np.where(ratio < 1, share, low), np.where(ratio < 1, high, share)
            guess = share * ratio ** (-value / slope)
            share = np.where((low <= guess) & (guess <= high), guess, (low + high) / 2)
        return ends * np.where(met, share, 1)[:, None], met

    def extreme_rays(self) -> Array:
        """Those on which z, the states and K are largest near the centre. With many states, random ones miss them."""
        count = len(self.centre)
        hessian = self.basis.gradient(self.value)[:, 1 : count + 1]
        rays = np.linalg.solve(hessian, np.vstack([np.eye(count), self.shear, self.gains[:, 1 : count + 1]]).T).T
        rays = rays[rays.any(axis=1)]
        return np.vstack([rays, -rays]) / np.tile(np.linalg.norm(rays, axis=1), 2)[:, None]

    def volume(self, rays: Array) -> float:
        """In proportion to the true volume, from rays of unit length in all directions."""
        radii = np.linalg.norm(self.on_level(rays, 1.0)[0], axis=1)
        return float((radii ** len(self.centre)).mean() * np.abs(self.shear.diagonal().prod()))

    def resheared(self, shear: Array, rng: np.random.Generator) -> Shape:
        """The same V and K in other coordinates."""
        points = rng.uniform(-1, 1, (3 * len(self.value), len(self.centre)))
        values = np.vstack([self.value, self.gains]) @ self.basis.at(points @ (self.unshear @ shear).T)
        found = np.linalg.lstsq(self.basis.at(points).T, values.T, rcond=None)[0].T
        degrees = self.basis.degrees
        value, gains = found[0] * (degrees > 1) * (degrees <= self.degree), found[1:] * (degrees <= self.gain_degree)
        return replace(self, shear=shear, value=value, gains=gains)

    def steepened(self, rng: np.random.Generator) -> Shape:
        """The same levels of a quadratic V, with terms of the full degree to keep it growing as it is changed."""
        weights = np.r_[0, _STEEPENING ** np.arange(self.degree // 2)]
        warp = np.polynomial.Polynomial(weights / weights.sum())
        table = self.basis.at(rng.uniform(-1, 1, (3 * len(self.value), len(self.centre))))
        value = np.linalg.lstsq(table.T, warp(self.value @ table), rcond=None)[0] * (self.basis.degrees > 1)
        return replace(self, value=value * (self.basis.degrees <= self.degree), floor=float(warp(self.floor)))

    def raised(self, degree: int, gain_degree: int) -> Shape:
        """The same V and K, with room for higher degrees."""
        more = len(exponents(len(self.centre), max(degree, gain_degree))) - len(self.value)
        value, gains = np.pad(self.value, (0, more)), np.pad(self.gains, ((0, 0), (0, more)))
        return replace(self, degree=degree, gain_degree=gain_degree, value=value, gains=gains)


def draw_rays(count: int, variables: int, rng: np.random.Generator) -> Array:
    rays = rng.standard_normal((count, variables))
    return np.asarray(rays / np.linalg.norm(rays, axis=1, keepdims=True))
