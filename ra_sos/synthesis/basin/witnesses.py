"""Sums of squares for the checker's own conditions, from the SOS solver."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ra_sos.certificate.basin import Squares
from ra_sos.certificate.data import Square
from ra_sos.proof.basin_conditions import BandConditions, Condition
from ra_sos.proof.polynomial import Polynomial, unpack
from ra_sos.sos.basis import Array
from ra_sos.sos.cone import Blocks, Cone, rows
from ra_sos.sos.expression import Expression
from ra_sos.sos.program import Constraint, Objective, Program, Solver
from ra_sos.synthesis.basin.shape import monomials

MOST_ROWS = 3_100  # of one condition: about a second for each of the solver's steps
_SPARE_ROWS = 1_000  # a degree above the least that could do is tried only up to this size
_FACTOR_BITS = 30
GAP = 5e-3  # at which the solver stops. Nearer to the optimum its squares fit worse


def values(polynomial: Polynomial, points: Array) -> Array:
    variables, terms = points.shape[1], polynomial.terms
    basis = monomials(variables, polynomial.degree)
    found = {(*unpack(each), *[0] * variables)[:variables]: c / polynomial.denominator for each, c in terms.items()}
    return np.asarray(np.array([found.get(tuple(row), 0.0) for row in basis.exponents.tolist()]) @ basis.at(points))


def _even(degree: int) -> int:
    return degree + degree % 2


def _cone(condition: Condition, variables: int, degree: int) -> Cone:
    """A weight that is nowhere negative adds nothing, and is given a degree that leaves it out."""
    where = [
        (functools.partial(values, weight), weight.degree if weight.bounds()[0] < 0 else degree + 1)
        for weight in condition.where
    ]
    face = () if condition.absent is None else ((condition.absent, 0),)
    return Cone.on_box(variables, variables, degree, face, where)


def _largest(
    solver: Solver, parts: Sequence[tuple[Cone, Array, Array]], cap: float, tolerance: float = GAP
) -> tuple[float, list[list[Array]]]:
    """Nearly the largest t, up to the cap, with p - t q in each (cone, p, q); and the Gram factors of each."""

    def constraint(cone: Cone, p: Array, q: Array) -> Constraint:
        return Constraint(cone, np.zeros(1, int), lambda t: Expression(p - t * q, ((0, -q[:, None], 1.0),)))

    program = Program(np.zeros((1, 1), int), tuple(constraint(*part) for part in parts))
    worth = GAP / tolerance
    solution = solver(program, np.zeros(1), Objective(np.array([-worth]), np.full((1, 1, 1), worth / cap)))
    return float(solution.unknowns[0]), [[stack[0] for stack in each] for each in solution.factors]


def _squares(cone: Cone, factors: list[Array], scale: float = 1.0) -> Squares:
    return tuple(
        (label, _rounded(blocks, factor * np.sqrt(scale)))
        for blocks, stack in zip(cone.blocks, factors, strict=True)
        for label, factor in zip(blocks.labels, stack, strict=True)
    )


def _rounded(blocks: Blocks, factor: Array) -> Square:
    triangle = np.asarray(np.linalg.qr((blocks.monomials @ factor).T, mode="r")).T
    shift = int(np.clip(_FACTOR_BITS - np.frexp(np.abs(triangle).max())[1], -900, 900))
    return Square(blocks.powers.astype(np.uint8), np.round(triangle * 2.0**shift).astype(np.int32), shift)


def witness(solver: Solver, condition: Condition, variables: int, value_degree: int) -> Squares | None:
    """Of the least degree at which the solver finds room."""
    free = variables - (condition.absent is not None)
    least = _even(max(condition.polynomial.degree, value_degree))
    useful = _even(max(least, *(weight.degree for weight in condition.where))) + 2
    for degree in range(least, useful + 1, 2) if free else ():
        if degree > least and rows(free, degree) > _SPARE_ROWS:
            break
        cone = _cone(condition, variables, degree)
        part = cone, values(condition.polynomial, cone.points), np.ones(len(cone.points))
        room, (factors,) = _largest(solver, [part], cap=0.5)
        if room > 1e-4:
            return _squares(cone, factors)
    return None


def fastest_fall(
    solver: Solver, owed: BandConditions, variables: int, falls: tuple[float, float], waste: float
) -> tuple[float, dict[str, Squares]]:
    """The largest multiple of a band's falls at which its decrease conditions hold, and their witnesses there.

    `falls` are in shares of its level. About `waste` of them is left for the inexactness of the solver.
    """
    conditions, parts, (top, bottom) = list(owed.decrease()), [], falls
    for condition in conditions:
        cone = _cone(condition, variables, _even(max(condition.polynomial.degree, owed.value.degree + 2)))
        left = values(condition.polynomial, cone.points) - waste * bottom
        parts.append((cone, left / top, values(owed.fall, cone.points) / top))
    more, factors = _largest(solver, parts, cap=20.0, tolerance=waste)
    found = zip(conditions, parts, factors, strict=True)
    return 1 + more, {condition.name: _squares(part[0], each, top) for condition, part, each in found}
