"""Weighted sums of squares on a face of the unit box, stated at interpolation points."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from ra_sos.sos.basis import Array, exponents, interpolation_points, products, to_monomials, vandermonde

Face = tuple[tuple[int, int], ...]
Weight = tuple[Callable[[Array], Array], int]  # a polynomial's values at given points, and its degree

ROUNDING = 1e-11  # a coefficient this much smaller than the largest is the noise of interpolation
TRACE_COST = 2e-6  # keeps a Gram matrix bounded where its weights describe a thin or empty set


@dataclass(frozen=True, eq=False)
class Blocks:
    """Gram matrices Q[b] of one size. Together they add sum_b weights[b] * diag(basis Q[b] basis')."""

    basis: Array  # (points, size): the first Chebyshev products
    weights: Array  # (blocks, points)
    adds: scipy.sparse.coo_array  # from Q.ravel() to the Chebyshev coefficients of that sum
    unit: Array  # the columns of basis @ unit are orthogonal, and their squares sum to about 1 at each point
    labels: tuple[int, ...]  # 0 for the weight 1, 1 + i for 1 - z[i]^2, then the further weights in order
    powers: Array  # (size, variables)
    monomials: Array  # (size, size): each column of `basis` in the monomials `powers`

    @functools.cached_property
    def cost(self) -> Array:
        """A Gram matrix Q costs <cost, Q>."""
        return np.asarray(TRACE_COST * np.linalg.inv(self.unit @ self.unit.T))


@dataclass(frozen=True, eq=False)
class Cone:
    """Polynomials that are nonnegative on the face wherever the weights are. Each is its values at `points`."""

    points: Array
    table: Array  # from Chebyshev coefficients to those values
    blocks: tuple[Blocks, ...]

    @staticmethod
    def on_box(variables: int, active: int, degree: int, face: Face = (), where: Sequence[Weight] = ()) -> Cone:
        """Only the first `active` variables appear. A weight of too high a degree is left out."""
        axes = [axis for axis in range(active) if axis not in dict(face)]
        weights: dict[int, Weight] = {0: (lambda at: np.ones(len(at)), 0)}
        weights |= {1 + axis: (functools.partial(_within, axis), 2) for axis in axes}
        weights |= dict(enumerate(where, 1 + variables))
        by_half: dict[int, dict[int, Array]] = {}
        for label, (function, order) in weights.items():
            if order <= degree:
                values = function(_face_points(variables, active, order, face))
                if not label or np.ptp(values) > 1e-12 or values[0] < -1e-12:
                    found = np.linalg.solve(_table(len(axes), order), values)
                    by_half.setdefault((degree - order) // 2, {})[label] = denoised(found)
        blocks = tuple(_blocks(variables, axes, degree, half, each) for half, each in by_half.items())
        return Cone(_face_points(variables, active, degree, face), _table(len(axes), degree), blocks)


def denoised(coefficients: Array) -> Array:
    return np.where(np.abs(coefficients) < ROUNDING * np.abs(coefficients).max(initial=0), 0, coefficients)


def _within(axis: int, points: Array) -> Array:
    return np.asarray(1 - points[:, axis] ** 2)


def _blocks(variables: int, axes: list[int], degree: int, half: int, weights: dict[int, Array]) -> Blocks:
    """`weights` holds Chebyshev coefficients, by label."""
    table, size = _table(len(axes), degree), len(exponents(len(axes), half))
    powers = np.zeros((size, variables), int)
    powers[:, axes] = exponents(len(axes), half)
    squares, times = products(len(axes), half, half), products(len(axes), degree - 2 * half, 2 * half)
    room = len(exponents(len(axes), degree - 2 * half))
    padded = np.array([np.pad(each, (0, room - len(each))) for each in weights.values()])
    return Blocks(
        basis=np.asfortranarray(table[:, :size]),
        weights=padded @ table[:, :room].T,
        adds=scipy.sparse.coo_array(times @ scipy.sparse.kron(scipy.sparse.coo_array(padded.T), squares, "csr")),
        unit=_unit(len(axes), degree, size),
        labels=tuple(weights),
        powers=powers,
        monomials=to_monomials(len(axes), half).toarray(),
    )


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
def _table(variables: int, degree: int) -> Array:
    return vandermonde(interpolation_points(variables, degree), degree)


@functools.cache
def _unit(variables: int, degree: int, size: int) -> Array:
    table = _table(variables, degree)
    return np.asarray(np.linalg.inv(np.linalg.qr(table[:, :size], mode="r")) * np.sqrt(len(table) / size))


def rows(variables: int, degree: int) -> int:
    """The equalities in one SOS condition. The solver's time grows with their cube."""
    return math.comb(variables + degree, degree)
