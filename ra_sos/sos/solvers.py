"""The choice of a solver by name."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from types import ModuleType

import numpy as np

from ra_sos.errors import InputError
from ra_sos.sos import interior
from ra_sos.sos.basis import Array
from ra_sos.sos.memory import available_memory, memory_needed
from ra_sos.sos.program import Objective, Program, Solution, Solver, SolverError

__all__ = ["available_memory", "get_solver", "loosened", "memory_needed"]

_EXTERNAL = ("clarabel", "scs", "mosek")


def get_solver(name: str) -> Solver:
    """Raises InputError if the solver cannot run on this machine."""
    if name == "native":
        return _Guarded(name, interior.solve)
    if name not in _EXTERNAL:
        raise InputError(f"unknown solver {name!r}. Choose from native, {', '.join(_EXTERNAL)}.")
    _required("cvxpy", name)
    package = _required(name, name)
    if name == "mosek":
        _check_licence(package)
    from ra_sos.sos.cvxpy_solver import CvxpySolver

    return _Guarded(name, CvxpySolver(name))


def loosened(solver: Solver, gap: float) -> Solver:
    """The solver, stopping at this duality gap if it is one of `get_solver`'s."""
    if not isinstance(solver, _Guarded):
        return solver
    return replace(solver, solve=functools.partial(solver.solve, gap=gap))


@dataclass(frozen=True)
class _Guarded:
    """Turns every way of breaking down into a SolverError."""

    name: str
    solve: Callable[..., Solution]

    def __call__(self, program: Program, start: Array, objective: Objective) -> Solution:
        try:
            solution = self.solve(program, start, objective)
        except (SolverError, MemoryError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in Clarabel's Rust is not an Exception
            raise SolverError(f"the solver {self.name} crashed: {type(error).__name__}: {error}") from error
        arrays = (solution.unknowns, *solution.slacks, *(stack for each in solution.factors for stack in each))
        if not all(np.isfinite(array).all() for array in arrays):
            raise SolverError(f"the solver {self.name} returned numbers that are not finite")
        return solution


def _required(package: str, solver: str) -> ModuleType:
    try:
        return importlib.import_module(package)
    except (ImportError, OSError) as error:
        raise InputError(
            f"the solver {solver} needs the Python package {package}, which did not load ({error}). "
            f"Run `pip install cvxpy {solver}`, or use the solver native."
        ) from error


def _check_licence(mosek: ModuleType) -> None:
    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error as error:
        raise InputError(
            f"MOSEK is installed but has no valid licence ({error}). Put one in ~/mosek/mosek.lic or name it in "
            "MOSEKLM_LICENSE_FILE, or use the solver native, which needs none."
        ) from error
