"""Weighted sums of squares on a face of the unit box, stated at interpolation points."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ra_sos.sos.basis import Array, exponents, interpolation_points, to_monomials, vandermonde

Face = tuple[tuple[int, int], ...]
Weight = tuple[Callable[[Array], Array], int]  # a polynomial's values at given points, and its degree


@dataclass(frozen=True, eq=False)
class Blocks:
    """Gram matrices Q[b] of one size. Together they add sum_b weights[b] * diag(basis Q[b] basis')."""

    basis: Array  # (points, size), orthogonal columns
    weights: Array  # (blocks, points)
    labels: tuple[int, ...]  # 0 for the weight 1, 1 + i for 1 - z[i]^2, then the further weights in order
    powers: Array  # (size, variables)
    monomials: Array  # (size, size): each column of `basis` in the monomials `powers`


@dataclass(frozen=True, eq=False)
class Cone:
    """Polynomials that are nonnegative on the face wherever the weights are. Each is its values at `points`."""

    points: Array
    blocks: tuple[Blocks, ...]

    @staticmethod
    def on_box(variables: int, active: int, degree: int, face: Face = (), where: Sequence[Weight] = ()) -> Cone:
        """Only the first `active` variables appear. A weight of too high a degree is left out."""
        axes = [axis for axis in range(active) if axis not in dict(face)]
        points = _face_points(variables, active, degree, face)
        weights = {0: (np.ones(len(points)), 0)} | {1 + axis: (1 - points[:, axis] ** 2, 2) for axis in axes}
        for index, (function, order) in enumerate(where):
            values = function(points)
            if np.ptp(values) > 1e-12 or values[0] < -1e-12:
                weights[1 + variables + index] = (values, order)
        by_half: dict[int, list[int]] = {}
        for label, (_, order) in weights.items():
            if order <= degree:
                by_half.setdefault((degree - order) // 2, []).append(label)
        blocks = []
        for half, labels in by_half.items():
            basis, monomials = _gram_basis(len(axes), degree, half)
            powers = np.zeros((len(monomials), variables), int)
            powers[:, axes] = exponents(len(axes), half)
            blocks.append(
                Blocks(basis, np.array([weights[label][0] for label in labels]), tuple(labels), powers, monomials)
            )
        return Cone(points, tuple(blocks))


@functools.lru_cache(maxsize=256)
def _face_points(variables: int, active: int, degree: int, face: Face) -> Array:
    axes = [axis for axis in range(active) if axis not in dict(face)]
    free = interpolation_points(len(axes), degree)
    points = np.zeros((len(free), variables))
    points[:, axes] = free
    for axis, side in face:
        points[:, axis] = side
    return points


@functools.cache
def _gram_basis(variables: int, degree: int, half: int) -> tuple[Array, Array]:
    """A basis whose squares sum to about 1 at each point, and the same in monomials."""
    values = vandermonde(interpolation_points(variables, degree), half)
    orthonormal, triangle = np.linalg.qr(values)
    scale = np.sqrt(values.shape[0] / values.shape[1])
    return orthonormal * scale, to_monomials(variables, half) @ np.linalg.inv(triangle) * scale
