"""The volume of a funnel's sets, smoothed and sampled: what the guide climbs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ra_sos.sos.basis import Array
from ra_sos.sos.spaces import Space
from ra_sos.synthesis.formulation import Formulation
from ra_sos.synthesis.survey import uniform_states as sample_states  # TMP
from ra_sos.synthesis.view import Tables

_BAND = 0.1  # how near the boundary, in the unit box, a sample must be to speak for it
_METRIC_SAMPLES = 3000
_INSIDE = 0.3  # the worth of a sample in the target: a set that shrinks into it is drawn out again
_EACH_KNOT = 0.15  # the worth of the mean set beside that of the union


@dataclass(frozen=True)
class Shape:
    """Arrays lead with the knots."""

    gained: float  # the share of the region that is in some set, and was not won before
    gradient: Array  # of the mean distance by which the boundary advances
    metric: Array  # dx' metric dx is the mean square of the distance that the boundary moves
    roughness: Array  # and dx' roughness dx that of the change in slope on it
    steepness: Array  # the root mean square of the slope on the boundary
    near: Array  # weights of the samples that speak for the boundary


class Volume:
    def __init__(self, formulation: Formulation, points: Array, open_points: Array) -> None:
        """`open_points` marks the samples that are still to be won."""
        model, space = formulation.model, formulation.layout.space("value")
        self._open = open_points
        self._worth = np.where(open_points, 1, _INSIDE).astype(np.float32)
        mirrors = [image.variables.leading(model.states) for image in formulation.design.images]
        self._images, self._count = len(mirrors), len(points)

        def features(at: Array) -> Array:
            tables = Tables(at.astype(np.float32))
            return np.stack([tables.basis(space, 0, axis).T for axis in (None, *range(model.states))])

        self._features = features(np.concatenate([mirror(points) for mirror in mirrors]))
        few = points[:_METRIC_SAMPLES]
        self._few = features(few)
        disturbances = np.random.default_rng(0).uniform(-1, 1, (len(few), model.variables - model.states))
        self._tables = Tables(np.hstack([few, disturbances]))

    def moments(self, space: Space, weights: Array) -> Array:
        """For each row of sample weights, the matrix of a field's weighted mean square."""
        bases = [self._tables.basis(space, component) for component in range(len(space.columns))]
        return np.array([sum((basis.T * row) @ basis for basis in bases) for row in weights])

    def won(self, knots: Array) -> Array:
        """Which of the open samples lie in some set."""
        return np.asarray(((knots[1:].astype(np.float32) @ self._features[0]).reshape(-1, self._count) <= 0).any(0)[self._open])

    def shape(self, knots: Array, softness: float = 0.03) -> Shape:
        knots = knots.astype(np.float32)
        values, slopes = _values_and_slopes(knots[1:], self._features)
        depth = (-values / slopes / softness).reshape(len(values) * self._images, -1).clip(-40, 40)
        deepest = depth.max(0)
        blame = np.exp(depth - deepest)
        inside, anywhere = expit(depth), expit(deepest)
        pull = blame * (anywhere * (1 - anywhere) / blame.sum(0)) + inside * (1 - inside) * (_EACH_KNOT / len(depth))
        pull *= self._worth
        total = pull.sum() + 1e-4 * len(deepest)
        gradient = np.zeros(knots.shape)
        gradient[1:] = -(pull.reshape(values.shape) / slopes) @ self._features[0].T / total

        values, slopes = _values_and_slopes(knots, self._few)
        near = np.exp(-np.minimum((values / slopes / _BAND) ** 2 / 2, 40)) + 1e-4
        near /= near.sum(1, keepdims=True)
        steepness = np.sqrt((near * slopes**2).sum(1))
        weights = (near + 0.3 / near.shape[1]) / (np.maximum(slopes, np.abs(values)) + 0.2 * steepness[:, None]) ** 2
        metric = (self._few[0] * weights[:, None]).astype(float) @ self._few[0].T.astype(float)
        spread = near + 0.05 / near.shape[1]
        roughness = np.array([sum((partial * row) @ partial.T for partial in self._few[1:]) for row in spread], float)
        return Shape(float(((deepest >= 0) & self._open).mean()), gradient, metric, roughness, steepness.astype(float), near)


def _values_and_slopes(knots: Array, features: Array) -> tuple[Array, Array]:
    evaluated = knots @ features
    return evaluated[0], np.sqrt(np.einsum("akm,akm->km", evaluated[1:], evaluated[1:]) + 1e-6)
