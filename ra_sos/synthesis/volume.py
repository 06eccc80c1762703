"""The volume of a funnel's sets, smoothed and sampled: what the guide climbs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ra_sos.sos.basis import Array
from ra_sos.sos.spaces import Space
from ra_sos.synthesis.formulation import Formulation
from ra_sos.synthesis.view import Tables

_SOFTNESS = 0.03  # the width of the smoothed boundary, in the unit box
_BAND = 0.1  # how near the boundary a sample must be to speak for it
_METRIC_SAMPLES = 3000
_INSIDE = 0.3  # the worth of a sample in the target: a set that shrinks into it is drawn out again
_EACH_KNOT = 0.15  # the worth of the mean set beside that of the union


@dataclass(frozen=True)
class Shape:
    """Arrays lead with the knots."""

    gained: float  # the share of the samples that lie in some set and outside the target
    gradient: Array  # of the mean distance by which the boundary advances
    metric: Array  # dx' metric dx is the mean square of the distance that the boundary moves
    roughness: Array  # and dx' roughness dx that of the change in slope on it
    steepness: Array  # the root mean square of the slope on the boundary
    near: Array  # weights of the samples that speak for the boundary


def boundary_pull(depth: Array) -> tuple[Array, Array]:
    """The derivatives, in depth (knots, images, samples), of smoothed membership: of the union, and of each set."""
    deepest = depth.max((0, 1))
    blame, inside, anywhere = np.exp(depth - deepest), expit(depth), expit(deepest)
    return blame * (anywhere * (1 - anywhere) / blame.sum((0, 1))), inside * (1 - inside)


class Volume:
    def __init__(self, formulation: Formulation, points: Array, outside: Array) -> None:
        """`outside` marks the samples that are not in the target."""
        model, space = formulation.model, formulation.layout.space("value")
        mirrors = [image.variables.leading(model.states) for image in formulation.design.images]
        self._outside, self._worth = outside, np.where(outside, 1, _INSIDE).astype(np.float32)

        def features(at: Array) -> Array:
            tables = Tables(at.astype(np.float32))
            return np.stack([tables.basis(space, 0, axis).T for axis in (None, *range(model.states))])

        few = points[:_METRIC_SAMPLES]
        self._features, self._few = features(np.concatenate([mirror(points) for mirror in mirrors])), features(few)
        disturbances = np.random.default_rng(0).uniform(-1, 1, (len(few), model.variables - model.states))
        self._tables = Tables(np.hstack([few, disturbances]))

    def moments(self, space: Space, weights: Array) -> Array:
        """For each row of sample weights, the matrix of a field's weighted mean square."""
        bases = [self._tables.basis(space, component) for component in range(len(space.columns))]
        return np.array([sum((basis.T * row) @ basis for basis in bases) for row in weights])

    def won(self, knots: Array) -> Array:
        """Which of the samples outside the target lie in some set."""
        values = (knots[1:].astype(np.float32) @ self._features[0]).reshape(-1, len(self._outside))
        return np.asarray((values <= 0).any(0)[self._outside])

    def shape(self, knots: Array) -> Shape:
        knots = knots.astype(np.float32)
        values, slopes = _values_and_slopes(knots[1:], self._features)
        depth = (-values / slopes / _SOFTNESS).reshape(len(values), -1, len(self._outside)).clip(-40, 40)
        union, each = boundary_pull(depth)
        pull = (union + each * (_EACH_KNOT / depth[..., 0].size)) * self._worth
        gradient, total = np.zeros(knots.shape), pull.sum() + 1e-4 * len(self._outside)
        gradient[1:] = -(pull.reshape(values.shape) / slopes) @ self._features[0].T / total
        gained = float(((depth >= 0).any((0, 1)) & self._outside).mean())

        values, slopes = _values_and_slopes(knots, self._few)
        near = np.exp(-np.minimum((values / slopes / _BAND) ** 2 / 2, 40)) + 1e-4
        near /= near.sum(1, keepdims=True)
        steepness, even = np.sqrt((near * slopes**2).sum(1)), 1 / near.shape[1]
        weights = (near + 0.3 * even) / (np.maximum(slopes, np.abs(values)) + 0.2 * steepness[:, None]) ** 2
        metric = (self._few[0] * weights[:, None]).astype(float) @ self._few[0].T.astype(float)
        partials = self._few[1:].astype(float)
        roughness = np.array([sum((each * row) @ each.T for each in partials) for row in near + 0.05 * even])
        return Shape(gained, gradient, metric, roughness, steepness.astype(float), near)


def _values_and_slopes(knots: Array, features: Array) -> tuple[Array, Array]:
    evaluated = knots @ features
    return evaluated[0], np.sqrt(np.einsum("akm,akm->km", evaluated[1:], evaluated[1:]) + 1e-6)
