"""The Controller's decisions for many episodes at once. A test holds the two equal."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ra_sos.runtime.funnel_follower import COMFORT
from ra_sos.runtime.funnels import Funnels
from ra_sos.runtime.polynomials import Array, Indices


def _per_knot(table: Array, knots: Indices, monomials: Array) -> Array:
    """Each episode's own row of polynomials, (knots, k, monomials), at its own state: (m, k)."""
    used, which = np.unique(knots, return_inverse=True)
    values = table[used].reshape(-1, len(monomials)) @ monomials
    return values.reshape(len(used), -1, len(knots))[which, :, np.arange(len(knots))]


class Policy:
    """Episodes that all start at time 0 from certified estimates.

    Where the Controller would give up, an episode goes on along its clock, so that its outcome can be seen.
    """

    def __init__(self, funnels: Funnels, estimates: Array) -> None:
        self._funnels = funnels
        self._knots = funnels.entry_knots(estimates)
        if (self._knots < 0).any():
            raise ValueError("an episode must start from a certified state")
        self._started = np.zeros(len(estimates))
        self._budget = funnels.times[self._knots] + funnels.latency

    def keep(self, episodes: NDArray[np.bool_]) -> None:
        self._knots = self._knots[episodes]
        self._started, self._budget = self._started[episodes], self._budget[episodes]

    def remaining(self, t: float) -> Array:
        return self._budget - (t - self._started)

    def _interval(self, t: float) -> tuple[Indices, Indices, Array]:
        funnels, remaining, knots = self._funnels, self.remaining(t), self._knots
        while True:
            following = funnels.following[knots]
            passed = (remaining <= funnels.times[following]) & (following >= funnels.first)
            if not passed.any():
                break
            knots = np.where(passed, following, knots)
        self._knots = knots
        weight = (remaining - funnels.times[following]) / (funnels.times[knots] - funnels.times[following])
        return knots, following, np.clip(weight, 0, 1)

    def decide(self, t: float, estimates: Array) -> tuple[Array, NDArray[np.bool_]]:
        """The commands, and which episodes are seen to be outside their set."""
        funnels = self._funnels
        clamped = funnels.coordinates.clamp(estimates)
        monomials = funnels.basis.at(funnels.coordinates.unit(clamped))
        lost = (funnels.coordinates.excess(estimates) - funnels.state_error).max(axis=1) > 0
        if t > 0:
            lost |= self._advance(t, monomials, ~lost)
        knots, following, weight = self._interval(t)
        gains = _per_knot(funnels.gains, knots, monomials)
        if funnels.sampled:
            gains = weight[:, None] * gains + (1 - weight[:, None]) * _per_knot(funnels.gains, following, monomials)
        return funnels.commands.from_gains(gains, clamped), lost

    def _advance(self, t: float, monomials: Array, in_region: NDArray[np.bool_]) -> NDArray[np.bool_]:
        funnels, remaining = self._funnels, self.remaining(t)
        knots, following, weight = self._interval(t)
        values, each = funnels.values[: knots.max() + 1] @ monomials, np.arange(len(knots))
        value = weight * values[knots, each] + (1 - weight) * values[following, each]
        outside = value > 0
        if funnels.sampled:
            for ends, share in ((knots, weight), (following, 1 - weight)):
                for knot in np.unique(ends[outside]):
                    rows = np.flatnonzero(outside & (ends == knot))
                    value[rows] -= share[rows] * funnels.spread(knot, monomials[:, rows], funnels.entry_box)
            return value > 0

        times = funnels.times[: len(values), None]
        open_to = (
            np.where(outside, (times <= remaining) & (values <= 0), (times < remaining) & (values < 0)) & in_region
        )
        open_to[: funnels.first] = False
        moved = np.zeros(len(knots), dtype=bool)
        for knot in np.flatnonzero(open_to.any(axis=1)):
            rows = np.flatnonzero(open_to[knot] & ~moved)
            slope = np.abs(funnels.gradients[knot] @ monomials[:, rows]).sum(axis=0)
            rows = rows[outside[rows] | (values[knot, rows] + COMFORT * slope <= 0)]
            self._knots[rows], self._started[rows], self._budget[rows], moved[rows] = knot, t, funnels.times[knot], True
        return outside & ~moved

    def gradient(self, t: float, states: Array) -> Array:
        """Of each episode's current W, in physical units. It is zero along a coordinate that is clamped."""
        funnels, coordinates = self._funnels, self._funnels.coordinates
        clamped = coordinates.clamp(states)
        monomials = funnels.basis.at(coordinates.unit(clamped))
        knots, following, weight = self._interval(t)
        start, end = (_per_knot(funnels.gradients, ends, monomials) for ends in (knots, following))
        stretch = np.where(coordinates.tangent, np.cos(clamped) ** -2, 1.0) / coordinates.radius
        return (weight[:, None] * start + (1 - weight[:, None]) * end) * stretch * (clamped == states)
