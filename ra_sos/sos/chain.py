"""Cholesky's method for a matrix that is a sum of dense blocks along a chain of stages."""

from __future__ import annotations

import functools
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
        self._links: list[_Link] = []

    def factor(self, blocks: Array) -> bool:
        """False if the sum is not positive definite. Overwrites `blocks`."""
        self._links = []
        for stage, (own, shared, places) in enumerate(self._splits):
            columns = blocks[stage][:, own]
            pivot, coupling = np.ascontiguousarray(columns[own]), np.ascontiguousarray(columns[shared])
            pivot.ravel()[:: len(pivot) + 1] *= 1 + 1e-13
            if not lapack.cholesky(pivot):
                return False
            lapack.solve_lower(pivot, coupling)
            self._links.append(_Link(self._index[stage][own], self._index[stage][shared], pivot, coupling))
            if len(shared):
                blocks[stage + 1][np.ix_(places, places)] += (
                    blocks[stage][np.ix_(shared, shared)] - coupling @ coupling.T
                )
        return True

    def solve(self, right: Array) -> Array:
        result = right.copy()
        for link in self._links:
            result.take(link.own, out=link.part)
            link.forward()
            result[link.own] = link.part
            if len(link.shared):
                result[link.shared] -= link.coupling @ link.part
        for link in reversed(self._links):
            result.take(link.own, out=link.part)
            if len(link.shared):
                link.part -= result[link.shared] @ link.coupling
            link.backward()
            result[link.own] = link.part
        return result


class _Link:
    """One stage's factors. `forward` and `backward` solve with the pivot, in `part`."""

    def __init__(self, own: Array, shared: Array, pivot: Array, coupling: Array) -> None:
        self.own, self.shared, self.pivot, self.coupling = own, shared, pivot, coupling
        self.part = np.empty(len(own))
        self.forward = lapack.bound_solve(pivot, self.part)
        self.backward = lapack.bound_solve(pivot, self.part, transposed=True)


def add_at(blocks: Array, columns: Array, parts: Array) -> None:
    """Add each part to these rows and columns of its block, a stretch of consecutive ones at a time."""
    for (rows, from_rows), (across, from_across) in itertools.product(_runs(tuple(columns.tolist())), repeat=2):
        blocks[..., rows, across] += parts[..., from_rows, from_across]


@functools.lru_cache(maxsize=256)
def _runs(columns: tuple[int, ...]) -> tuple[tuple[slice, slice], ...]:
    """Each stretch of consecutive columns, and its place among them all."""
    cuts = [0, *(np.flatnonzero(np.diff(columns) != 1) + 1), len(columns)]
    return tuple((slice(columns[a], columns[b - 1] + 1), slice(a, b)) for a, b in itertools.pairwise(cuts) if b > a)
