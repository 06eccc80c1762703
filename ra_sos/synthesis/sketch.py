"""A first guess for all knots and gains, by Adam on sampled states. It is cheap, and proves nothing.

The sets have far to travel from the target, which would take the guide many SOS programs.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ra_sos.sos.basis import Array
from ra_sos.synthesis.formulation import Formulation
from ra_sos.synthesis.sketch_loss import SketchLoss

_KNOT_RATE, _GAIN_RATE, _DECAY = 1e-3, 1e-2, 1e-2
# (bang-bang control, share of the iterations, first and final weight of a violation).
# Bang-bang control finds the shape; then the polynomial controller takes over.
_PHASES = ((True, 0.35, 5.0, 60.0), (False, 0.65, 10.0, 200.0))


def sketch(
    formulation: Formulation, points: Array, last: Array, iterations: int, seed: int, pulse: Callable[[], None]
) -> tuple[Array, Array]:
    """The knots and each interval's gain, growing from the `last` knot, which has unit slope and stays as it is."""
    rng, intervals = np.random.default_rng(seed), formulation.design.intervals
    loss = SketchLoss(formulation, points, rng)
    last = np.linalg.lstsq(loss.to_value, last, rcond=None)[0]
    rates = (_KNOT_RATE * min(1.0, float(np.linalg.norm(last))), _GAIN_RATE)
    increments, gains = np.zeros((intervals, len(last))), np.zeros((intervals, len(loss.to_gain)))
    if loss.images > 1:  # a funnel that is to take a side must start off the middle
        increments[0] = 10 * rates[0] * rng.normal(size=len(last))

    def knots() -> Array:
        return np.vstack([last, last + np.cumsum(increments, 0)])

    for ideal, share, first, final in _PHASES:
        count, optimisers = int(share * iterations), (_Adam(increments), _Adam(gains))
        for i in range(count):
            pulse()
            on_knots, on_gains = loss.gradient(knots(), gains, i, first * (final / first) ** (i / count), ideal)
            gradients = (np.cumsum(on_knots[:0:-1], 0)[::-1] + _DECAY * increments, on_gains)
            for optimiser, gradient, rate in zip(optimisers, gradients, rates, strict=True):
                optimiser.step(gradient, rate * (1.01 - i / count))
    return knots() @ loss.to_value.T, gains @ loss.to_gain.T


class _Adam:
    """Moves `unknowns` in place."""

    def __init__(self, unknowns: Array) -> None:
        self._unknowns, self._count = unknowns, 0
        self._mean, self._square = np.zeros_like(unknowns), np.zeros_like(unknowns)

    def step(self, gradient: Array, rate: float) -> None:
        gradient, self._count = gradient / (np.linalg.norm(gradient) + 1e-12), self._count + 1
        self._mean += 0.1 * (gradient - self._mean)
        self._square += max(0.01, 1 / self._count) * (gradient**2 - self._square)
        self._unknowns -= rate * self._mean / (np.sqrt(self._square) + 1e-6)
