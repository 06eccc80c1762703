"""The Newton system of one constraint, for some of its stages, with the Gram matrices eliminated.

A row has rank one in each Gram block, so with Nesterov-Todd scaling the Schur complement is a sum of elementwise
squares of matrix products.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ra_sos.sos import lapack
from ra_sos.sos.basis import Array
from ra_sos.sos.cone import Blocks
from ra_sos.sos.program import Constraint, SolverError

_PANEL = 64  # rows formed at once, to stay in cache
_CACHED_ENTRIES = 100_000


class Schur:
    def __init__(self, constraint: Constraint, stages: Array, blocks: Sequence[Blocks]) -> None:
        self.constraint, self.stages, self.blocks = constraint, stages, blocks
        points = len(constraint.cone.points)
        self._roots = [np.sqrt(np.abs(each.weights))[:, None] for each in blocks]
        signs = np.sign(np.concatenate([each.weights for each in blocks]))
        self._mixed = [(block, each) for block, each in enumerate(signs) if np.ptp(each)]
        self._panel = points if points < 2 * _PANEL else _PANEL  # a small matrix is formed whole
        self._count, self._factors = len(signs), np.zeros((len(stages), points, points))
        self.jacobian = self.coupling = np.empty(0)

    def set_expression(self, unknowns: Array) -> Array:
        """Take the derivatives at these unknowns, (stages, width). Returns the values."""
        expression = self.constraint.expression(unknowns)
        self.columns, jacobian = expression.jacobian()
        if self.jacobian.shape != jacobian.shape:  # kept across rounds, or the threads' heaps would fragment
            self.jacobian, self.coupling = np.empty((2, *jacobian.shape))
        self.jacobian[:] = jacobian
        return expression.values

    def bind(self, right: Array) -> None:
        """`forward` and `backward` will overwrite each stage's row of `right`."""
        pairs = list(zip(self._factors, right, strict=True))
        self.forward = [lapack.bound_solve(factor, row) for factor, row in pairs]
        self.backward = [lapack.bound_solve(factor, row, transposed=True) for factor, row in pairs]

    def factor(self, scalings: Sequence[Array]) -> Array:
        """From each of `blocks`' scalings. Returns each stage's part of the reduced Newton matrix, in `columns`."""
        points = self._factors.shape[1]
        together = max(1, _CACHED_ENTRIES // (self._count * points * self._panel))
        np.copyto(self.coupling, self.jacobian)
        for first in range(0, len(self.stages), together):
            self._form(scalings, slice(first, first + together), 1e-14)
            for stage in range(first, min(first + together, len(self.stages))):
                shifts = [1e-8, 1e-11]
                while not lapack.cholesky(self._factors[stage]):
                    if not shifts:
                        raise SolverError("the Schur complement is singular")
                    self._form(scalings, slice(stage, stage + 1), shifts.pop())
                lapack.solve_lower(self._factors[stage], self.coupling[stage])
        return np.asarray(self.coupling @ self.coupling.swapaxes(-1, -2))

    def _form(self, scalings: Sequence[Array], stages: slice, shift: float) -> None:
        """The lower triangles, with their diagonals raised by this share."""
        schur = self._factors[stages]
        count, points, _ = schur.shape
        parts = zip(scalings, self.blocks, self._roots, strict=True)
        rows = [scaling[stages].swapaxes(-1, -2) @ blocks.basis.T * roots for scaling, blocks, roots in parts]
        scratch = np.empty(count * self._count * points * self._panel)
        for first in range(0, points, self._panel):
            last, block = min(first + self._panel, points), 0
            products = scratch[: count * self._count * (last - first) * last].reshape(count, -1, last - first, last)
            for each in rows:
                product = np.matmul if each.shape[2] > 1 else np.multiply
                mine = products[:, block : block + each.shape[1]]
                product(each[..., first:last].swapaxes(-1, -2), each[..., :last], out=mine)
                block += each.shape[1]
            np.square(products, out=products)
            for block, signs in self._mixed:
                products[:, block] *= signs[first:last, None] * signs[:last]
            summed = np.ones(self._count) @ products.reshape(count, self._count, -1)
            schur[:, first:last, :last] = summed.reshape(count, -1, last)
        schur.reshape(count, -1)[:, :: points + 1] *= 1 + shift
