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
    variables = points.shape[1]
    if partial is not None:
        matrix = derivative(variables, degree, partial).T.astype(points.dtype)
        return np.asarray(matrix @ vandermonde(points, degree).T).T
    table = np.ascontiguousarray(chebyshev.chebvander(points.T, degree).transpose(0, 2, 1), points.dtype)
    values = np.ones((len(exponents(variables, degree)), len(points)), points.dtype)
    for terms, earlier, axes, powers in _recursion(variables, degree):
        values[terms] = values[earlier] * table[axes, powers]
    return values.T


@functools.cache
def _recursion(variables: int, degree: int) -> list[tuple[Array, Array, Array, Array]]:
    """Terms grouped by how many variables they hold. Each is an earlier term times one more factor."""
    powers = exponents(variables, degree)
    place, groups = _places(variables, degree), []
    for count in range(1, min(variables, degree) + 1):
        terms = np.flatnonzero((powers > 0).sum(1) == count)
        axes, rest = (powers[terms] > 0).argmax(1), powers[terms].copy()
        rest[np.arange(len(terms)), axes] = 0
        groups.append((terms, np.array([place[tuple(row)] for row in rest.tolist()]), axes, powers[terms, axes]))
    return groups


@functools.cache
def _places(variables: int, degree: int) -> dict[tuple[int, ...], int]:
    return {tuple(row): index for index, row in enumerate(exponents(variables, degree).tolist())}


@functools.cache
def derivative(variables: int, degree: int, axis: int) -> scipy.sparse.csr_array:
    """The matrix that takes a polynomial's Chebyshev coefficients to those of its partial derivative."""
    place, table = _places(variables, degree), chebyshev.chebder(np.eye(degree + 1))
    matrix = scipy.sparse.dok_array((len(place), len(place)))
    for row, term in place.items():
        for lower in np.flatnonzero(table[:, row[axis]]).tolist():
            matrix[place[(*row[:axis], lower, *row[axis + 1 :])], term] = table[lower, row[axis]]
    return scipy.sparse.csr_array(matrix)


@functools.cache
def products(variables: int, first: int, second: int) -> scipy.sparse.csr_array:
    """From the outer product, ravelled, of the coefficients of two polynomials of these degrees to their product's.

    Along each axis, T_a T_b = (T_(a+b) + T_|a-b|) / 2.
    """
    lefts, rights = exponents(variables, first), exponents(variables, second)
    left, right = np.repeat(lefts, len(rights), 0), np.tile(rights, (len(lefts), 1))
    pairs, powers, shares = np.arange(len(left)), left + right, np.ones(len(left))
    for axis in range(variables):
        common = np.minimum(left[pairs, axis], right[pairs, axis])
        split = np.flatnonzero(common)
        lower = powers[split]
        lower[:, axis] -= 2 * common[split]
        shares[split] /= 2
        pairs, powers, shares = np.r_[pairs, pairs[split]], np.r_[powers, lower], np.r_[shares, shares[split]]
    place = _places(variables, first + second)
    terms = [place[row] for row in map(tuple, powers.tolist())]
    return scipy.sparse.csr_array((shares, (terms, pairs)), shape=(len(place), len(left)))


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
