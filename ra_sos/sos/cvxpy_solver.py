"""Clarabel, SCS and MOSEK, through cvxpy."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy
import numpy as np

from ra_sos.sos.basis import Array
from ra_sos.sos.coefficients import CoefficientForm
from ra_sos.sos.program import Objective, Program, Solution, SolverError


def options(name: str, gap: float) -> dict[str, Any]:
    """The equations must hold well within the conditions' margins. Only Clarabel has an absolute gap of its own."""
    if name == "clarabel":
        return {"tol_gap_abs": gap, "tol_feas": 1e-6, "accept_unknown": True}
    if name == "scs":
        return {"eps_abs": 1e-5, "eps_rel": 1e-6, "max_iters": 20_000}
    return {"accept_unknown": True}


@dataclass(frozen=True)
class CvxpySolver:
    """Any point is passed on, whatever its status: only the checker judges it."""

    name: str

    def __call__(self, program: Program, start: Array, objective: Objective, gap: float = 1e-3) -> Solution:
        form = CoefficientForm(program, start, objective)
        problem, move, matrices = as_problem(form)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem.solve(solver=self.name.upper(), **options(self.name, gap))
        if problem.status not in cvxpy.settings.SOLUTION_PRESENT:
            raise SolverError(f"{self.name} returned no point (status: {problem.status})")
        return form.solution(move.value if move.size else np.zeros(0), [[q.value for q in each] for each in matrices])


def as_problem(form: CoefficientForm) -> tuple[Any, Any, list[list[Any]]]:
    """The problem, its move, and each equation's Gram matrices."""
    move = cvxpy.Variable(len(form.gradient)) if len(form.gradient) else np.zeros(0)
    costs, matrices = [form.gradient @ move], []
    constraints: list[Any] = []
    if form.hessian.nnz:
        costs.append(cvxpy.quad_form(move, (form.hessian + form.hessian.T) / 4, assume_PSD=True))
    for equation in form.equations:
        grams = [cvxpy.Variable((gram.size, gram.size), PSD=True) for gram in equation.grams]
        pairs = [(gram, cvxpy.vec(matrix, order="F")) for gram, matrix in zip(equation.grams, grams, strict=True)]
        squares = sum(gram.adds @ entries for gram, entries in pairs)
        constraints.append(squares == equation.constant + equation.linear @ move)
        costs += [gram.cost.ravel() @ entries for gram, entries in pairs]
        matrices.append(grams)
    return cvxpy.Problem(cvxpy.Minimize(sum(costs)), constraints), move, matrices
