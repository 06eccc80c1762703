"""The compiled kernels against LAPACK, and the choice between them."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest

from ra_sos.sos import interior, panels, schur
from ra_sos.sos.compiled import CompiledSchur
from ra_sos.sos.cone import Cone
from ra_sos.sos.expression import Expression
from ra_sos.sos.program import Constraint, Objective, Program, SolverError
from ra_sos.sos.schur import LapackSchur

STAGES = 2
DISC = (lambda z: 0.5 - (z**2).sum(1), 2)  # a weight of both signs


def system(kind, cone, columns):
    matrix = np.random.default_rng(0).normal(size=(len(cone.points), columns))

    def expression(stages):
        return Expression(stages @ matrix.T, ((0, matrix, 1 + stages[:, :1]),) if columns else ())

    result = kind(Constraint(cone, np.arange(STAGES), expression), np.arange(STAGES), cone.blocks)
    result.set_expression(np.random.default_rng(1).random((STAGES, columns)))
    return result


def scalings(cone):
    random = np.random.default_rng(2)
    return [b.unit + 0.02 * random.normal(size=(STAGES, len(b.labels), *b.unit.shape)) for b in cone.blocks]


def newton_results(kind, cone, columns):
    random, mine = np.random.default_rng(3), system(kind, cone, columns)
    right, moves = random.normal(size=(STAGES, len(cone.points))), np.zeros((STAGES, columns))
    mine.bind(right, moves)
    results = [mine.factor(scalings(cone))]
    mine.forward()
    results += [right.copy(), moves.copy()]
    moves[:] = random.normal(size=moves.shape)
    mine.backward()
    return [*results, right]


@pytest.mark.parametrize("columns", [0, 1, 48, 53])
@pytest.mark.parametrize(("variables", "degree"), [(1, 0), (1, 4), (3, 6), (4, 6), (1, 46)])
def test_the_kernels_agree_with_lapack_whatever_their_memory_held(monkeypatch, variables, degree, columns):
    def spoiled(*shape, empty=panels.empty):
        array = empty(*shape)
        array[:] = np.nan
        return array

    monkeypatch.setattr(panels, "empty", spoiled)
    cone = Cone.on_box(variables, variables, degree, where=[DISC])
    results = [newton_results(kind, cone, columns) for kind in (CompiledSchur, LapackSchur)]
    for ours, theirs in zip(*results, strict=True):
        assert ours == pytest.approx(theirs, abs=1e-8 * np.abs(theirs).max(initial=0))


def test_the_kernels_agree_on_a_processor_with_narrow_registers(tmp_path):
    name = "x86-64" if platform.machine() == "x86_64" else "generic"
    narrow = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", "-q", __file__, "-k", "agree_with_lapack"]
    done = subprocess.run(command, env=os.environ | narrow, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("value", [0.0, np.nan, np.inf])
def test_a_complement_that_no_shift_mends_is_a_solver_error(value):
    cone = Cone.on_box(2, 2, 6)
    with pytest.raises(SolverError, match="singular"):
        system(CompiledSchur, cone, 3).factor([np.full_like(each, value) for each in scalings(cone)])


@pytest.mark.parametrize("kind", [CompiledSchur, LapackSchur])
def test_a_larger_shift_is_tried_when_one_fails(monkeypatch, kind):
    cone = Cone.on_box(2, 2, 6)
    expected = system(kind, cone, 3).factor(scalings(cone))
    monkeypatch.setattr(sys.modules[kind.__module__], "SHIFTS", (-1.0, 1e-14))
    assert system(kind, cone, 3).factor(scalings(cone)) == pytest.approx(expected)


def lower_bounds():
    """Each stage finds the minimum of x + y on a disc, which is -1."""
    cone = Cone.on_box(2, 2, 6, where=[DISC])
    ones = np.ones((len(cone.points), 1))

    def expression(stages):
        return cone.points.sum(1) - Expression(stages @ ones.T, ((0, ones, 1.0),))

    program = Program(np.arange(5)[:, None], (Constraint(cone, np.arange(5), expression, 10.0),))
    return program, np.zeros(5), Objective(-np.ones(5), np.zeros((5, 1, 1))), 1e-7


def test_a_large_program_gets_the_kernels_and_the_same_optimum_on_any_threads(monkeypatch):
    problem = lower_bounds()
    monkeypatch.setattr(interior, "_BATCH_ENTRIES", 2000)
    small = interior.solve(*problem, 1)
    monkeypatch.setattr(schur, "_LARGE", 0)
    assert interior._schur_for(problem[0]) is CompiledSchur
    alone, threaded = interior.solve(*problem, 1), interior.solve(*problem, 3)
    assert np.array_equal(alone.unknowns, threaded.unknowns)
    assert alone.unknowns == pytest.approx(small.unknowns, abs=1e-6)
    assert alone.unknowns == pytest.approx(-1, abs=1e-4)


def test_a_large_program_is_solved_even_if_the_kernels_do_not_load(monkeypatch):
    monkeypatch.setattr(schur, "_LARGE", 0)
    monkeypatch.setitem(sys.modules, "ra_sos.sos.compiled", None)
    assert interior.solve(*lower_bounds()).unknowns == pytest.approx(-1, abs=1e-4)


def test_a_small_program_does_not_load_numba():
    script = """
import sys, numpy as np
from ra_sos.sos.solvers import get_solver
from ra_sos.sos.cone import Cone
from ra_sos.sos.expression import Expression
from ra_sos.sos.program import Constraint, Objective, Program
positive = Constraint(Cone.on_box(1, 1, 2), np.arange(1), lambda stages: Expression(np.ones((1, 3))))
get_solver("native")(Program(np.array([[0]]), (positive,)), np.zeros(1), Objective(np.zeros(1), np.ones((1, 1, 1))))
sys.exit("numba" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
