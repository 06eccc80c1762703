"""A linearised program as sparse equations between Chebyshev coefficients: the form that suits a general solver."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.linalg
import scipy.sparse

from ra_sos.sos.basis import Array, exponents, vandermonde
from ra_sos.sos.cone import Cone
from ra_sos.sos.program import Objective, Program, Solution

_ROUNDING = 1e-11  # a coefficient this much smaller than the largest is the noise of interpolation
_HELD = 1e8  # an unknown with this much curvature cannot move, and would only spoil the scaling
_TRACE_COST = 2e-6  # keeps a Gram matrix bounded where its weights describe a thin or empty set

Sparse: TypeAlias = scipy.sparse.csr_matrix


@dataclass(frozen=True, eq=False)
class Gram:
    """A positive semidefinite Q in the Chebyshev basis. It adds `adds @ Q.ravel()`, and costs <cost, Q>."""

    adds: Sparse
    cost: Array

    @property
    def size(self) -> int:
        return len(self.cost)


@dataclass(frozen=True, eq=False)
class Equation:
    """constant + linear @ move = what the Gram matrices add. A slack is a Gram matrix of size 1, listed last."""

    constant: Array
    linear: Sparse
    grams: tuple[Gram, ...]


class CoefficientForm:
    """Minimise gradient . move + move' hessian move / 2 + the Gram matrices' costs, subject to `equations`."""

    def __init__(self, program: Program, start: Array, objective: Objective) -> None:
        self._program, self._start = program, start
        self._cones = {each.cone: _ConeForm(each.cone) for each in program.constraints}
        rows = []
        for constraint in program.constraints:
            form, index = self._cones[constraint.cone], program.index[constraint.stages]
            expression = constraint.expression(start[index])
            columns, jacobians = expression.jacobian()
            grams = form.grams if constraint.penalty is None else (*form.grams, form.slack(constraint.penalty))
            for places, values, jacobian in zip(index[:, columns], expression.values, jacobians, strict=True):
                linear = Sparse(form.coefficients(jacobian.T)) @ _selection(places, len(start))
                rows.append((form.coefficients(values), linear, grams))

        selections = (_selection(places, len(start)) for places in program.index)
        hessian = sum(each.T @ Sparse(block) @ each for each, block in zip(selections, objective.hessian, strict=True))
        curvature = Sparse(hessian).diagonal()
        used = curvature > 0
        for _, linear, _ in rows:
            used[linear.indices] = True
        self._free = np.flatnonzero(used & (curvature < _HELD))
        self.gradient, self.hessian = objective.gradient[self._free], Sparse(hessian)[self._free][:, self._free]
        self.equations = [Equation(constant, linear[:, self._free], grams) for constant, linear, grams in rows]

    def solution(self, move: Array, matrices: list[list[Array]]) -> Solution:
        """From the move and each equation's Gram matrices, whose negative eigenvalues are dropped."""
        unknowns, remaining = self._start.copy(), iter(matrices)
        unknowns[self._free] += move
        factors, slacks = [], []
        for constraint in self._program.constraints:
            stages = [next(remaining) for _ in constraint.stages]
            by_stage = [self._cones[constraint.cone].factors(each) for each in stages]
            factors.append(tuple(np.array(stack) for stack in zip(*by_stage, strict=True)))
            slacks.append(np.array([0 if constraint.penalty is None else max(each[-1].item(), 0) for each in stages]))
        return Solution(unknowns, tuple(factors), tuple(slacks))


class _ConeForm:
    def __init__(self, cone: Cone) -> None:
        self._cone = cone
        points = cone.points[:, np.ptp(cone.points, axis=0) > 0]
        variables, degree = points.shape[1], 0
        while len(exponents(variables, degree)) < len(points):
            degree += 1
        table, self._powers = vandermonde(points, degree), exponents(variables, degree)
        self._lu = scipy.linalg.lu_factor(table)
        self._places = {row: place for place, row in enumerate(map(tuple, self._powers.tolist()))}
        self._changes, grams = [], []
        for blocks in cone.blocks:
            size = blocks.basis.shape[1]
            change = np.linalg.lstsq(blocks.basis, table[:, :size], rcond=None)[0]
            self._changes.append(change)
            for weight in blocks.weights:
                grams.append(Gram(self._times(self.coefficients(weight), size), _TRACE_COST * change.T @ change))
        self.grams = tuple(grams)

    def coefficients(self, values: Array) -> Array:
        found = scipy.linalg.lu_solve(self._lu, values, check_finite=False) if values.size else values
        return np.where(np.abs(found) < _ROUNDING * np.abs(found).max(initial=0), 0, found)

    def slack(self, penalty: float) -> Gram:
        return Gram(Sparse(([-1.0], ([0], [0])), shape=(len(self._powers), 1)), np.full((1, 1), penalty))

    def factors(self, matrices: list[Array]) -> list[Array]:
        """Square roots in the cone's own bases, one stack for each of its `blocks`."""
        stacks, first = [], 0
        for blocks, change in zip(self._cone.blocks, self._changes, strict=True):
            spectrum, vectors = np.linalg.eigh(np.array(matrices[first : first + len(blocks.labels)]))
            stacks.append(change @ (vectors * np.sqrt(np.maximum(spectrum, 0))[:, None]))
            first += len(blocks.labels)
        return stacks

    def _times(self, weight: Array, size: int) -> Sparse:
        """The matrix from the entries of Q to the coefficients of weight * basis' Q basis."""
        first, second = np.divmod(np.arange(size**2), size)
        entries, powers, shares = _products(self._powers[first], self._powers[second])
        pairs, terms = (grid.ravel() for grid in np.meshgrid(np.arange(len(entries)), np.flatnonzero(weight)))
        origins, powers, parts = _products(powers[pairs], self._powers[terms])
        rows = [self._places[row] for row in map(tuple, powers.tolist())]
        values = parts * (shares[pairs] * weight[terms])[origins]
        return Sparse((values, (rows, entries[pairs][origins])), shape=(len(self._powers), size**2))


def _products(left: Array, right: Array) -> tuple[Array, Array, Array]:
    """Row by row, T_a T_b = (T_(a+b) + T_|a-b|) / 2 along each axis: each term's row, powers and coefficient."""
    origins, powers, shares = np.arange(len(left)), left + right, np.ones(len(left))
    for axis in range(left.shape[1]):
        common = np.minimum(left[origins, axis], right[origins, axis])
        split = np.flatnonzero(common)
        lower = powers[split]
        lower[:, axis] -= 2 * common[split]
        shares[split] /= 2
        origins, powers, shares = np.r_[origins, origins[split]], np.r_[powers, lower], np.r_[shares, shares[split]]
    return origins, powers, shares


def _selection(places: Array, count: int) -> Sparse:
    return Sparse((np.ones(len(places)), (np.arange(len(places)), places)), shape=(len(places), count))
