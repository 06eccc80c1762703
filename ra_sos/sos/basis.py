"""Products of Chebyshev polynomials on [-1, 1]^n, and points that determine them."""

from __future__ import annotations

import functools
import itertools
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

Array = NDArray[Any]


@functools.cache
def exponents(variables: int, degree: int) -> Array:
    """One row for each monomial up to this total degree. A lower degree's rows come first."""
    rows = [
        np.bincount(np.array(axes, int), minlength=variables)
        for total in range(degree + 1)
        for axes in itertools.combinations_with_replacement(range(variables), total)
    ]
    return np.array(rows, int).reshape(len(rows), variables)


def vandermonde(points: Array, degree: int, partial: int | None = None) -> Array:
    """The basis, or one partial derivative of it, at each row of `points`."""
    powers = exponents(points.shape[1], degree)
    values = np.ones((len(powers), len(points)), points.dtype)
    for axis, column in enumerate(points.T):
        table = chebyshev.chebvander(column, degree)
        if axis == partial:
            table = table[:, : max(degree, 1)] @ chebyshev.chebder(np.eye(degree + 1))
        values *= np.ascontiguousarray(table.T, points.dtype)[powers[:, axis]]
    return values.T


@functools.cache
def to_monomials(variables: int, degree: int) -> scipy.sparse.csr_array:
    """The matrix that takes Chebyshev coefficients to those of the monomials `exponents`."""
    table = np.zeros((degree + 1, degree + 1))
    for order in range(degree + 1):
        table[: order + 1, order] = chebyshev.cheb2poly(np.eye(order + 1)[order])
    powers = exponents(variables, degree)
    matrix = np.ones((len(powers), len(powers)))
    for column in powers.T:
        matrix *= table[np.ix_(column, column)]
    return scipy.sparse.csr_array(matrix)


@functools.cache
def interpolation_points(variables: int, degree: int) -> Array:
    """Discrete Leja points: pivoting picks a well-conditioned subset of random Chebyshev-distributed points."""
    count = len(exponents(variables, degree))
    surplus = int(np.clip(2e7 / count**2, 2, 20))
    candidates = np.cos(np.pi * np.random.default_rng(0).random((surplus * count, variables)))
    _, swaps, _ = scipy.linalg.lapack.dgetrf(vandermonde(candidates, degree), overwrite_a=True)
    order = np.arange(len(candidates))
    for row, other in enumerate(swaps):
        order[[row, other]] = order[[other, row]]
    return candidates[order[:count]]
