"""A linearised program as sparse equations between Chebyshev coefficients: the form that suits a general solver."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.linalg
import scipy.sparse

from ra_sos.sos.basis import Array
from ra_sos.sos.cone import Cone, denoised
from ra_sos.sos.program import Objective, Program, Solution

_HELD = 1e8  # an unknown with this much curvature cannot move, and would only spoil the scaling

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
        self._cone, self._lu = cone, scipy.linalg.lu_factor(cone.table)
        self.grams = tuple(
            Gram(Sparse(blocks.adds)[:, entries], blocks.cost)
            for blocks in cone.blocks
            for entries in np.arange(blocks.adds.shape[1]).reshape(len(blocks.labels), -1)
        )

    def coefficients(self, values: Array) -> Array:
        return denoised(scipy.linalg.lu_solve(self._lu, values, check_finite=False) if values.size else values)

    def slack(self, penalty: float) -> Gram:
        return Gram(Sparse(([-1.0], ([0], [0])), shape=(len(self._cone.points), 1)), np.full((1, 1), penalty))

    def factors(self, matrices: list[Array]) -> list[Array]:
        """Square roots, one stack for each of the cone's `blocks`."""
        stacks, first = [], 0
        for blocks in self._cone.blocks:
            spectrum, vectors = np.linalg.eigh(np.array(matrices[first : first + len(blocks.labels)]))
            stacks.append(vectors * np.sqrt(np.maximum(spectrum, 0))[:, None])
            first += len(blocks.labels)
        return stacks


def _selection(places: Array, count: int) -> Sparse:
    return Sparse((np.ones(len(places)), (np.arange(len(places)), places)), shape=(len(places), count))
