"""The Newton system of a large program, on compiled kernels. Importing this loads Numba."""

from __future__ import annotations

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from ra_sos.sos import panels
from ra_sos.sos.basis import Array
from ra_sos.sos.cone import Blocks
from ra_sos.sos.program import Constraint, SolverError
from ra_sos.sos.schur import SHIFTS, Schur
from ra_sos.sos.vectors import DEPTH, WIDTH

_BASES: WeakKeyDictionary[Blocks, Array] = WeakKeyDictionary()  # in panels, shared by the stages of a constraint


def _packed(matrix: Array) -> Array:
    result = panels.empty(panels.count(len(matrix)), matrix.shape[1])
    panels.pack(np.ascontiguousarray(matrix), result)
    return result


def _basis(blocks: Blocks) -> Array:
    if blocks not in _BASES:
        _BASES[blocks] = _packed(blocks.basis)
    return _BASES[blocks]


class CompiledSchur(Schur):
    """Squares and sums each tile of a product while it is in registers, and stores only the lower triangles."""

    def __init__(self, constraint: Constraint, stages: Array, blocks: Sequence[Blocks]) -> None:
        super().__init__(constraint, stages, blocks)
        self._points = len(constraint.cone.points)
        self._size = WIDTH * panels.count(self._points)
        self._bases = [_basis(each) for each in blocks]
        self._weights = _packed(np.concatenate([each.weights for each in blocks]).T)
        self._ends = np.cumsum([0, *(len(each.unit) for each in blocks for _ in each.labels)])
        self._factors = panels.empty_triangles(len(stages), self._points)
        self._reciprocals, self._work = np.empty((len(stages), self._size)), np.empty(self._size + WIDTH)

    def _allocate(self) -> None:
        self._coupling = panels.empty(len(self.stages), panels.count(len(self.columns)), self._size)

    def factor(self, scalings: Sequence[Array]) -> Array:
        rows, tile = panels.empty(self._size // WIDTH, self._ends[-1]), panels.empty(DEPTH)
        reduced = np.empty((len(self.stages), len(self.columns), len(self.columns)))
        for stage, factor in enumerate(self._factors):
            reciprocals, coupling, first = self._reciprocals[stage], self._coupling[stage], 0
            for basis, scaling in zip(self._bases, scalings, strict=True):
                _, count, size, _ = scaling.shape
                panels.transform(basis, scaling[stage], panels.empty(panels.count(size), size), rows, first)
                first += count * size
            for shift in SHIFTS:
                panels.sum_squares(rows, self._ends, self._weights, self._points, shift, factor)
                if panels.cholesky(factor, reciprocals):
                    break
            else:
                raise SolverError("the Schur complement is singular")
            panels.pack(self.jacobian[stage], coupling)
            panels.solve_rows(factor, reciprocals, coupling)
            panels.gram(coupling, tile, reduced[stage])
        return reduced

    def forward(self) -> None:
        panels.forward(self._factors, self._reciprocals, self._coupling, self._right, self._moves, self._work)

    def backward(self) -> None:
        panels.backward(self._factors, self._reciprocals, self._coupling, self._right, self._moves, self._work)
