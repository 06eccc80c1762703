"""An optimisation problem over weighted sums of squares, apart from any solver."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ra_sos.sos.basis import Array
from ra_sos.sos.cone import Cone
from ra_sos.sos.expression import Expression


@dataclass(frozen=True, eq=False)
class Constraint:
    """In each of `stages`, the expression lies in the cone.

    With a penalty, the expression may be raised by a nonnegative constant, at that price a unit.
    """

    cone: Cone
    stages: Array
    expression: Callable[[Array], Expression]  # from the unknowns of those stages, (len(stages), width)
    penalty: float | None = None


@dataclass(frozen=True, eq=False)
class Program:
    """The unknowns x come in overlapping stages x[index[t]], and a constraint sees one stage.

    Whatever a stage shares with any later stage, it shares with the next one.
    """

    index: Array  # (stages, width)
    constraints: tuple[Constraint, ...]
    misfit: float | None = None  # the root mean square within which the squares should fit, if the solver can heed it


@dataclass(frozen=True, eq=False)
class Objective:
    """A convex model of the cost of a move dx: gradient . dx + sum_t dx[index[t]]' hessian[t] dx[index[t]] / 2."""

    gradient: Array
    hessian: Array


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's claim. Its Gram matrices are F F' for F in factors[constraint][blocks][stage, block]."""

    unknowns: Array
    factors: tuple[tuple[Array, ...], ...]
    slacks: tuple[Array, ...]  # per constraint and stage: the constant added
    prices: tuple[Array, ...] = ()  # likewise: how much the cost would fall per unit of constant added


class Solver(Protocol):
    def __call__(self, program: Program, start: Array, objective: Objective) -> Solution:
        """Minimise the objective of the move from `start`, with the constraints linearised there.

        Raises SolverError when it has no point to offer.
        """


class SolverError(RuntimeError):
    """The solver broke down. This says nothing about feasibility."""
