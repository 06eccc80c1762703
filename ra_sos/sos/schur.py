"""The Newton system of one constraint, for some of its stages, with the Gram matrices eliminated.

A row has rank one in each Gram block, so with Nesterov-Todd scaling the Schur complement is a sum of elementwise
squares of matrix products.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ra_sos.sos import lapack
from ra_sos.sos.basis import Array
from ra_sos.sos.cone import Blocks
from ra_sos.sos.program import Constraint, Program, SolverError

SHIFTS = (1e-14, 1e-11, 1e-8)  # shares by which the diagonal is raised, in turn, until the factorisation succeeds
_PANEL = 64  # rows formed at once, to stay in cache
_CACHED_ENTRIES = 100_000
_LARGE = 1e9  # the sum of rows^3 from which a few solves repay the loading of Numba


def is_large(program: Program) -> bool:
    """Whether it gets the compiled kernels."""
    return sum(len(each.stages) * len(each.cone.points) ** 3 for each in program.constraints) >= _LARGE


class Schur(ABC):
    """For each stage: the Schur complement L L', and the coupling C = jacobian L'^-1 to the unknowns."""

    def __init__(self, constraint: Constraint, stages: Array, blocks: Sequence[Blocks]) -> None:
        self.constraint, self.stages, self.blocks = constraint, stages, blocks
        self.jacobian: Array = np.empty(0)

    def set_expression(self, unknowns: Array) -> Array:
        """Take the derivatives at these unknowns, (stages, width). Returns the values."""
        expression = self.constraint.expression(unknowns)
        self.columns, jacobian = expression.jacobian()
        if self.jacobian.shape != jacobian.shape:  # kept across rounds, or the threads' heaps would fragment
            self.jacobian = np.empty(jacobian.shape)
            self._allocate()
        self.jacobian[:] = jacobian
        return expression.values

    def bind(self, right: Array, moves: Array) -> None:
        """`forward` and `backward` will work in these: (stages, points) and (stages, columns)."""
        self._right, self._moves = right, moves

    @abstractmethod
    def _allocate(self) -> None:
        """Make room for C."""

    @abstractmethod
    def factor(self, scalings: Sequence[Array]) -> Array:
        """From each of `blocks`' scalings. Returns C C': each stage's part of the reduced Newton matrix."""

    @abstractmethod
    def forward(self) -> None:
        """right = L^-1 right, then moves = C right."""

    @abstractmethod
    def backward(self) -> None:
        """right = L'^-1 (right - C' moves)."""


class LapackSchur(Schur):
    """On NumPy and LAPACK, which cost no time to load."""

    def __init__(self, constraint: Constraint, stages: Array, blocks: Sequence[Blocks]) -> None:
        super().__init__(constraint, stages, blocks)
        points = len(constraint.cone.points)
        self._roots = [np.sqrt(np.abs(each.weights))[:, None] for each in blocks]
        signs = np.sign(np.concatenate([each.weights for each in blocks]))
        self._mixed = [(block, each) for block, each in enumerate(signs) if np.ptp(each)]
        self._panel = points if points < 2 * _PANEL else _PANEL  # a small matrix is formed whole
        self._count, self._factors = len(signs), np.zeros((len(stages), points, points))

    def _allocate(self) -> None:
        self._coupling = np.empty(self.jacobian.shape)

    def bind(self, right: Array, moves: Array) -> None:
        super().bind(right, moves)
        pairs = list(zip(self._factors, right, strict=True))
        self._forward = [lapack.bound_solve(factor, row) for factor, row in pairs]
        self._backward = [lapack.bound_solve(factor, row, transposed=True) for factor, row in pairs]

    def forward(self) -> None:
        for solve in self._forward:
            solve()
        if self._moves.size:
            np.matmul(self._coupling, self._right[..., None], out=self._moves[..., None])

    def backward(self) -> None:
        if self._moves.size:
            self._right -= (self._moves[:, None] @ self._coupling)[:, 0]
        for solve in self._backward:
            solve()

    def factor(self, scalings: Sequence[Array]) -> Array:
        points = self._factors.shape[1]
        together = max(1, _CACHED_ENTRIES // (self._count * points * self._panel))
        np.copyto(self._coupling, self.jacobian)
        for first in range(0, len(self.stages), together):
            self._form(scalings, slice(first, first + together), SHIFTS[0])
            for stage in range(first, min(first + together, len(self.stages))):
                shifts = list(SHIFTS[1:])
                while not lapack.cholesky(self._factors[stage]):
                    if not shifts:
                        raise SolverError("the Schur complement is singular")
                    self._form(scalings, slice(stage, stage + 1), shifts.pop(0))
                lapack.solve_lower(self._factors[stage], self._coupling[stage])
        return np.asarray(self._coupling @ self._coupling.swapaxes(-1, -2))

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
