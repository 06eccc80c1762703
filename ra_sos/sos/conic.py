"""The interior-point state of one constraint, for a batch of stages.

A row of the constraint has rank one in each Gram block, so with Nesterov-Todd scaling the Schur
complement is a sum of elementwise squares of matrix products.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ra_sos.sos import lapack
from ra_sos.sos.basis import Array
from ra_sos.sos.program import Constraint, SolverError

_PANEL = 96  # rows of the Schur complement formed at once, to stay in cache
_TRACE_COST = 2e-6  # keeps a Gram matrix bounded where its weights describe a thin or empty set


def _transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def _diagonal(values: Array) -> Array:
    return values[..., None] * np.eye(values.shape[-1])


@dataclass
class _Grams:
    """Q = G diag(spectrum) G' and its dual S, with G' S G = diag(spectrum). Arrays lead with (batch, blocks)."""

    basis: Array
    weights: Array
    cost: float
    scaling: Array  # G
    spectrum: Array

    def prepare(self, duals: Array) -> Array:
        """Returns the values of the weighted squares."""
        self.scaled = self.basis @ self.scaling
        self.residual = self.adjoint(duals) + self.cost * _transposed(self.scaling) @ self.scaling
        self.residual -= _diagonal(self.spectrum)
        squares = np.einsum("bwpi,bwpi,bwi->bwp", self.scaled, self.scaled, self.spectrum)
        return np.asarray((squares * self.weights).sum(1))

    def apply(self, matrices: Array) -> Array:
        return np.asarray((np.einsum("bwpi,bwpi->bwp", self.scaled @ matrices, self.scaled) * self.weights).sum(1))

    def adjoint(self, duals: Array) -> Array:
        return np.asarray(_transposed(self.scaled) @ (self.scaled * (self.weights * duals[:, None])[..., None]))

    def add_schur(self, schur: Array, member: int) -> None:
        roots = self.scaled[member] * np.sqrt(np.abs(self.weights))[..., None]
        signs = np.sign(self.weights)
        mixed = np.flatnonzero(np.ptp(signs, axis=1))
        for first in range(0, len(schur), _PANEL):
            last = first + _PANEL
            products = roots[:, first:last] @ _transposed(roots[:, :last])
            for block in mixed:
                panel = np.square(products[block])
                panel *= signs[block, first:last, None] * signs[block, :last]
                schur[first:last, :last] += panel
                products[block] = 0
            schur[first:last, :last] += np.einsum("wij,wij->ij", products, products)

    def aim(self, centre: float, corrected: float) -> Array:
        """Sets dQ + dS, in scaled form. Returns what that asks of the constraint's values."""
        self.total = _diagonal(centre / self.spectrum - self.spectrum)
        if corrected:
            product = self.primal @ self.dual
            self.total -= (
                corrected * (product + _transposed(product)) / (self.spectrum[..., None] + self.spectrum[..., None, :])
            )
        return self.apply(self.total - self.residual)

    def follow(self, dual_move: Array, affine: bool) -> float:
        """Sets dQ and dS. Returns the reciprocal of the longest step."""
        self.dual = self.residual + self.adjoint(dual_move)
        self.primal = self.total - self.dual
        roots = self.spectrum**-0.5
        relative = roots[..., None] * roots[..., None, :]
        eigenvalues = np.linalg.eigvalsh(self.dual * relative)
        if affine:  # the two relative moves sum to -I
            return float(max(-eigenvalues.min(), 1 + eigenvalues.max()))
        return float(-min(eigenvalues.min(), np.linalg.eigvalsh(self.primal * relative).min()))

    def moved(self, step: float) -> tuple[Array, Array]:
        spectrum = _diagonal(self.spectrum)
        return spectrum + step * self.primal, spectrum + step * self.dual

    def advance(self, step: float) -> None:
        self._rescale(*self.moved(step))

    def loosen(self, amount: float) -> None:
        """Add this multiple of the identity to Q and S."""
        inverse, spectrum = np.linalg.inv(self.scaling), _diagonal(self.spectrum)
        self._rescale(
            spectrum + amount * inverse @ _transposed(inverse),
            spectrum + amount * _transposed(self.scaling) @ self.scaling,
        )

    def _rescale(self, primal: Array, dual: Array) -> None:
        root = np.linalg.cholesky(primal)
        squares, vectors = np.linalg.eigh(_transposed(root) @ dual @ root)
        self.spectrum = np.sqrt(np.maximum(squares, 1e-15 * squares[..., -1:]))
        self.scaling = self.scaling @ root @ (vectors / np.sqrt(self.spectrum)[..., None, :])


class ConicState:
    """One Newton step is: linearise, then aim and follow (again, to correct), then advance."""

    def __init__(self, constraint: Constraint, stages: Array, size: float, centre: float) -> None:
        self.constraint, self.stages = constraint, stages
        points = len(constraint.cone.points)
        kinds = [(blocks.basis, blocks.weights, _TRACE_COST) for blocks in constraint.cone.blocks]
        if constraint.penalty is not None:  # the slack is a Gram matrix of size 1, with weight -1
            kinds.append((np.ones((points, 1)), -np.ones((1, points)), constraint.penalty))
        self._grams = []
        for basis, weights, cost in kinds:
            spectrum = np.full((len(stages), len(weights), basis.shape[1]), np.sqrt(centre))
            scaling = _diagonal(np.sqrt(min(size, centre / cost) / spectrum))
            self._grams.append(_Grams(basis, weights, cost, scaling, spectrum))
        self.order = sum(grams.spectrum.size for grams in self._grams)
        self._duals = np.zeros((len(stages), points))
        self._schur = np.empty((len(stages), points, points))
        self.columns = np.zeros(0, int)

    def set_expression(self, unknowns: Array) -> None:
        """Take the values and derivatives at these unknowns, (batch, width)."""
        expression = self.constraint.expression(unknowns)
        self.values = expression.values
        self.columns, self._jacobian = expression.jacobian()

    def misfit(self) -> float:
        """The largest root mean square by which a stage's values differ from its weighted squares."""
        residual = self.values - sum(grams.prepare(self._duals) for grams in self._grams)
        return float(np.sqrt(np.square(residual).mean(1).max()))

    def linearise(self) -> tuple[Array, Array]:
        """This constraint's part of the reduced Newton matrix and of the Lagrangian's gradient, in `columns`."""
        self.residual = self.values - sum(grams.prepare(self._duals) for grams in self._grams)
        self._coupling = self._jacobian.copy()
        for member, (schur, coupling) in enumerate(zip(self._schur, self._coupling, strict=True)):
            for shift in (1e-14, 1e-11, 1e-8):
                schur.fill(0)
                for grams in self._grams:
                    grams.add_schur(schur, member)
                schur.reshape(-1)[:: len(schur) + 1] *= 1 + shift
                if lapack.cholesky(schur):
                    break
            else:
                raise SolverError("the Schur complement is singular")
            lapack.solve_lower(schur, coupling)
        reduced = self._coupling @ _transposed(self._coupling)
        return reduced, (self._jacobian @ self._duals[..., None])[..., 0]

    def aim(self, centre: float, corrected: float) -> Array:
        """This constraint's part of the reduced right-hand side."""
        self._right = sum(grams.aim(centre, corrected) for grams in self._grams) - self.residual
        for schur, right in zip(self._schur, self._right, strict=True):
            lapack.solve_lower(schur, right)
        return np.asarray((self._coupling @ self._right[..., None])[..., 0])

    def follow(self, move: Array, affine: bool) -> float:
        """Complete the direction from the move of `columns`. Returns the reciprocal of the longest step."""
        self._move = move
        self._dual_move = self._right - (move[:, None] @ self._coupling)[:, 0]
        for schur, dual_move in zip(self._schur, self._dual_move, strict=True):
            lapack.solve_lower(schur, dual_move, transposed=True)
        return max(grams.follow(self._dual_move, affine) for grams in self._grams)

    def gap(self) -> float:
        return float(sum(np.square(grams.spectrum).sum() for grams in self._grams))

    def advance(self, step: float) -> None:
        self.values = self.values + step * (self._move[:, None] @ self._jacobian)[:, 0]
        self._duals = self._duals + step * self._dual_move
        for grams in self._grams:
            grams.advance(step)

    def loosen(self, amount: float) -> None:
        for grams in self._grams:
            grams.loosen(amount)

    def set_penalty(self, penalty: float) -> None:
        """A rise goes straight into the slack's dual, which keeps the point as central and as feasible as it was."""
        slack = self._grams[-1]
        dual = slack.spectrum / slack.scaling[..., 0] ** 2 + max(penalty - slack.cost, 0)
        slack.scaling, slack.cost = np.sqrt(slack.spectrum / dual)[..., None], penalty

    def factors(self) -> list[Array]:
        return [
            grams.scaling * np.sqrt(grams.spectrum)[..., None, :]
            for grams in self._grams[: len(self.constraint.cone.blocks)]
        ]

    def price(self) -> Array:
        return np.asarray(self._duals.sum(1))

    def slack(self) -> Array:
        if self.constraint.penalty is None:
            return np.zeros(len(self.stages))
        return np.asarray(self._grams[-1].scaling[:, 0, 0, 0] ** 2 * self._grams[-1].spectrum[:, 0, 0])
