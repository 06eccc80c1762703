"""The native solver: a primal-dual interior-point method, one thread a core."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from ra_sos.sos.basis import Array
from ra_sos.sos.chain import Chain, add_at
from ra_sos.sos.conic import ConicState
from ra_sos.sos.program import Objective, Program, Solution, SolverError

T = TypeVar("T")
Map = Callable[[Callable[[Any], T], Sequence[Any]], list[T]]
_BATCH_ENTRIES = 1_000_000  # of the Schur complements handled as one task
_TO_BOUNDARY = 0.9


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def largest_cone(program: Program) -> int:
    return max(len(constraint.cone.points) for constraint in program.constraints)


def threads_for(rows: int) -> int:
    """On small matrices the threads would only wait for the interpreter lock."""
    return cores() if rows > 150 else 1


class Iterate:
    """A primal-dual point of a program. It can follow a sequence of linearisations, warm-starting each.

    The result does not depend on the number of threads.
    """

    def __init__(self, program: Program, start: Array, pool: Map, pulse: Callable[[], None] = lambda: None) -> None:
        """`pulse` is called before each Newton step, and may raise to end the work."""
        self._pulse = pulse
        self.program, self.unknowns, self._pool = program, start.copy(), pool
        self.steps = 0
        self._chain = Chain(program.index)
        self._states: list[ConicState] = []
        for constraint in program.constraints:
            batch = max(1, _BATCH_ENTRIES // len(constraint.cone.points) ** 2)
            for stages in np.array_split(constraint.stages, -(-len(constraint.stages) // batch)):
                self._states.append(ConicState(constraint, stages, size=1.0, centre=0.5))
        self._states.sort(key=lambda state: -len(state.stages) * len(state.constraint.cone.points) ** 2)
        self._order = sum(state.order for state in self._states)

    def converge(self, objective: Objective, gap: float, infeasibility: float, most_steps: int) -> bool:
        """Mehrotra's predictor and corrector on the program linearised at the present unknowns.

        Stops at this duality gap, once the residuals have shrunk to this share of their first size.
        """
        start, index, left = self.unknowns, self.program.index, 1.0
        self._each(lambda state: state.set_expression(start[index[state.stages]]))
        if self.steps:  # step back from the boundary of the cones, to make room for the changed program
            errors = self._each(ConicState.misfit)
            amount = float(np.clip(0.2 * max(errors), 0.05 * gap, 1.0))
            self._each(lambda state: state.loosen(amount))
        for _ in range(most_steps):
            self._pulse()
            now, pull = self._gap(), self._factor(objective.hessian)
            curvature = (objective.hessian @ (self.unknowns - start)[index][..., None]).ravel()
            force = pull - objective.gradient - np.bincount(index.ravel(), curvature, len(start))
            _, reach = self._direction(force, 0.0, 0.0)
            wanted = max(0.5 * gap, now * max(0.03, (1 - reach) ** 2))
            move, step = self._direction(force, wanted / self._order, 1.0 if reach > 0.3 else reach)
            self._each(functools.partial(ConicState.advance, step=step))
            self.unknowns, left, self.steps = self.unknowns + step * move, left * (1 - step), self.steps + 1
            if left <= infeasibility and self._gap() < gap:
                return True
        return False

    def set_penalty(self, penalty: float) -> None:
        for state in self._states:
            state.set_penalty(penalty)

    def slack(self) -> float:
        """The largest constant that any constraint has added."""
        return max(float(state.slack().max()) for state in self._states)

    def solution(self) -> Solution:
        factors, slacks, prices = [], [], []
        for constraint in self.program.constraints:
            states = sorted((s for s in self._states if s.constraint is constraint), key=lambda s: s.stages[0])
            factors.append(tuple(np.concatenate(parts) for parts in zip(*(s.factors() for s in states), strict=True)))
            slacks.append(np.concatenate([state.slack() for state in states]))
            prices.append(np.concatenate([state.price() for state in states]))
        return Solution(self.unknowns, tuple(factors), tuple(slacks), tuple(prices))

    def _each(self, function: Callable[[ConicState], T]) -> list[T]:
        try:
            return self._pool(function, self._states)
        except np.linalg.LinAlgError as error:
            raise SolverError(str(error)) from error

    def _places(self, state: ConicState) -> Array:
        return self.program.index[state.stages[:, None], state.columns]

    def _gathered(self, parts: list[Array]) -> Array:
        places = np.concatenate([self._places(state).ravel() for state in self._states])
        return np.bincount(places, np.concatenate([part.ravel() for part in parts]), len(self.unknowns))

    def _gap(self) -> float:
        return sum(state.gap() for state in self._states)

    def _factor(self, hessian: Array) -> Array:
        """Factor the Newton system, reduced to the unknowns. Returns the constraints' pull on them."""
        parts, blocks = self._each(ConicState.linearise), hessian.copy()
        for state, (reduced, _) in zip(self._states, parts, strict=True):
            add_at(blocks[state.stages[0] : state.stages[-1] + 1], state.columns, reduced)
        np.einsum("tii->ti", blocks)[:] += 1e-9
        if not self._chain.factor(blocks):
            raise SolverError("the reduced Newton system is singular")
        return self._gathered([pull for _, pull in parts])

    def _direction(self, force: Array, centre: float, correction: float) -> tuple[Array, float]:
        move = self._chain.solve(force + self._gathered(self._each(lambda state: state.aim(centre, correction))))
        if not np.isfinite(move).all():
            raise SolverError("the Newton direction is not finite")
        limits = self._each(lambda state: state.follow(move[self._places(state)], affine=not centre))
        return move, _TO_BOUNDARY / max(_TO_BOUNDARY, *limits)


@contextlib.contextmanager
def workers(threads: int) -> Iterator[Map]:
    """Applies a function to items side by side, each on single-threaded BLAS. All have ended when it raises."""

    def in_threads(function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
        futures = [pool.submit(function, item) for item in items]
        wait(futures)
        return [future.result() for future in futures]

    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        yield in_threads if threads > 1 else lambda function, items: list(map(function, items))


def solve(
    program: Program, start: Array, objective: Objective, gap: float = 1e-3, threads: int | None = None
) -> Solution:
    """A breakdown near the optimum is common and harmless, so it returns the last point."""
    with workers(threads or threads_for(largest_cone(program))) as pool:
        iterate = Iterate(program, start, pool)
        with contextlib.suppress(SolverError):
            iterate.converge(objective, gap, infeasibility=1e-9, most_steps=80)
        return iterate.solution()
