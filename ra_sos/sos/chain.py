"""Cholesky's method for a matrix that is a sum of dense blocks along a chain of stages."""

from __future__ import annotations

import itertools

import numpy as np

from ra_sos.sos import lapack
from ra_sos.sos.basis import Array


class Chain:
    """Eliminates each unknown in the last stage that holds it."""

    def __init__(self, index: Array) -> None:
        self._index = index
        self._splits = []
        for stage, following in zip(index, [*index[1:], index[0, :0]], strict=True):
            _, shared, places = np.intersect1d(stage, following, return_indices=True)
            self._splits.append((np.setdiff1d(np.arange(len(stage)), shared), shared, places))
        self._factors: list[tuple[Array, Array]] = []

    def factor(self, blocks: Array) -> bool:
        """False if the sum is not positive definite. Overwrites `blocks`."""
        self._factors = []
        for stage, (own, shared, places) in enumerate(self._splits):
            columns = blocks[stage][:, own]
            pivot, coupling = np.ascontiguousarray(columns[own]), np.ascontiguousarray(columns[shared])
            pivot[np.diag_indices_from(pivot)] *= 1 + 1e-13
            if not lapack.cholesky(pivot):
                return False
            lapack.solve_lower(pivot, coupling)
            self._factors.append((pivot, coupling))
            if len(shared):
                blocks[stage + 1][np.ix_(places, places)] += (
                    blocks[stage][np.ix_(shared, shared)] - coupling @ coupling.T
                )
        return True

    def solve(self, right: Array) -> Array:
        result = right.copy()
        stages = list(zip(self._index, self._splits, self._factors, strict=True))
        for index, (own, shared, _), (pivot, coupling) in stages:
            part = result[index[own]]
            lapack.bound_solve(pivot, part)()
            result[index[own]] = part
            result[index[shared]] -= coupling @ part
        for index, (own, shared, _), (pivot, coupling) in reversed(stages):
            part = result[index[own]] - result[index[shared]] @ coupling
            lapack.bound_solve(pivot, part, transposed=True)()
            result[index[own]] = part
        return result


def add_at(blocks: Array, columns: Array, parts: Array) -> None:
    """Add each part to these rows and columns of its block, a stretch of consecutive ones at a time."""
    cuts = [0, *(np.flatnonzero(np.diff(columns) != 1) + 1), len(columns)]
    runs = [(slice(columns[a], columns[b - 1] + 1), slice(a, b)) for a, b in itertools.pairwise(cuts) if b > a]
    for (rows, from_rows), (across, from_across) in itertools.product(runs, repeat=2):
        blocks[..., rows, across] += parts[..., from_rows, from_across]
