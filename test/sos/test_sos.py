"""The SOS layer on problems with known answers."""

import numpy as np
import pytest

from ra_sos.sos import interior, path
from ra_sos.sos.basis import exponents, products, to_monomials, vandermonde
from ra_sos.sos.chain import Chain
from ra_sos.sos.cone import Cone
from ra_sos.sos.expression import Expression
from ra_sos.sos.interior import solve
from ra_sos.sos.program import Constraint, Objective, Program, SolverError
from ra_sos.sos.spaces import Mirror, Space


def greatest_lower_bound(function, cone, threads=None):
    ones = np.ones((len(cone.points), 1))

    def expression(stages):
        return function(cone.points) - Expression(stages @ ones.T, ((0, ones, 1.0),))

    program = Program(np.array([[0]]), (Constraint(cone, np.arange(1), expression),))
    return solve(program, np.zeros(1), Objective(-np.ones(1), np.zeros((1, 1, 1))), 1e-7, threads).unknowns[0]


@pytest.mark.parametrize(
    ("function", "cone", "minimum"),
    [
        (lambda z: z[:, 0] ** 4 - z[:, 0] ** 2, Cone.on_box(1, 1, 4), -0.25),
        (lambda z: z[:, 0] * z[:, 1] + z[:, 0], Cone.on_box(2, 2, 4), -2),
        (lambda z: z[:, 0] + z[:, 1], Cone.on_box(2, 2, 2, face=((0, 1),)), 0),
        (lambda z: z.sum(1), Cone.on_box(2, 2, 2, where=[(lambda z: 0.5 - (z**2).sum(1), 2)]), -1),
    ],
)
def test_the_solver_finds_a_polynomials_minimum(function, cone, minimum):
    assert greatest_lower_bound(function, cone) == pytest.approx(minimum, abs=1e-4)


def test_a_condition_that_cannot_hold_needs_slack():
    cone = Cone.on_box(1, 1, 2)
    constraint = Constraint(cone, np.arange(1), lambda stages: Expression(cone.points.T**2 - 0.3), penalty=1.0)
    solution = solve(
        Program(np.array([[0]]), (constraint,)), np.zeros(1), Objective(np.zeros(1), np.ones((1, 1, 1))), 1e-7
    )
    assert solution.slacks[0] == pytest.approx([0.3], abs=1e-5)


def test_the_chain_solves_the_summed_system():
    rng = np.random.default_rng(0)
    index = np.array([[0, 1, 4, 7], [1, 2, 5, 7], [2, 3, 6, 7]])
    roots = rng.normal(size=(3, 4, 6))
    blocks, matrix, right = roots @ roots.transpose(0, 2, 1), np.zeros((8, 8)), rng.normal(size=8)
    for stage, block in zip(index, blocks, strict=True):
        matrix[np.ix_(stage, stage)] += block
    chain = Chain(index)
    assert chain.factor(blocks.copy())
    assert matrix @ chain.solve(right) == pytest.approx(right)
    assert not chain.factor(-blocks)


def test_a_symmetric_space_commutes_with_a_quarter_turn():
    turn, group = Mirror((1, 0), (-1, 1)), [Mirror.identity(2)]
    for _ in range(3):
        group.append(turn.after(group[-1]))
    space = Space.symmetric(2, [3, 3], [(each, each) for each in group])
    rng = np.random.default_rng(0)
    coefficients, points = (space.columns @ rng.normal(size=space.size)).T, rng.uniform(-1, 1, (5, 2))
    assert space.size == 6
    assert vandermonde(turn(points), 3) @ coefficients == pytest.approx(turn(vandermonde(points, 3) @ coefficients))


@pytest.mark.parametrize("partial", [None, 0, 2])
def test_the_basis_and_its_derivatives_agree_with_the_monomials(partial):
    points, powers = np.random.default_rng(0).uniform(-1, 1, (9, 3)), exponents(3, 5)
    factors = 1 if partial is None else powers[:, partial] / points[:, [partial]]
    monomials = factors * np.prod(points[:, None] ** powers, 2)
    assert vandermonde(points, 5, partial) == pytest.approx(monomials @ to_monomials(3, 5))


@pytest.mark.parametrize("variables, first, second", [(1, 3, 3), (3, 2, 3), (2, 0, 4), (0, 2, 2)])
def test_the_table_of_products_multiplies_polynomials(variables, first, second):
    rng = np.random.default_rng(0)
    points = rng.uniform(-1, 1, (7, variables))
    left, right = (rng.normal(size=len(exponents(variables, degree))) for degree in (first, second))
    product = products(variables, first, second) @ np.outer(left, right).ravel()
    wanted = (vandermonde(points, first) @ left) * (vandermonde(points, second) @ right)
    assert vandermonde(points, first + second) @ product == pytest.approx(wanted)


def test_a_rational_path_is_summed_exactly_where_its_series_diverges():
    ratios, parts = np.array([-3.0, 0.5]), np.random.default_rng(0).normal(size=(2, 5))
    terms = ratios ** np.arange(7)[:, None] @ parts
    last = terms[::-1][:3]
    weights = path.weights_at(0.9, 6, path.denominator(last @ last.T))
    assert weights @ terms == pytest.approx(1 / (1 - 0.9 * ratios) @ parts)
    assert weights[:2] == pytest.approx([1, 0.9])  # so the residuals shrink by just that share


@pytest.mark.parametrize("shrink", [0.02, 0.3, 2.0])
@pytest.mark.parametrize("limit", [1e-4, 0.3, 0.95])
def test_a_step_is_admitted_and_not_much_shorter_than_it_could_be(shrink, limit):
    assert limit / 2 < path.longest(lambda length: length <= limit, shrink) <= limit


@pytest.mark.parametrize("shrink", [0.02, 0.3, 2.0])
@pytest.mark.parametrize("limit", [1e-4, 0.3, 0.95, 1.0])
def test_the_step_is_the_last_length_admitted_so_that_its_factors_can_be_kept(shrink, limit):
    tried = []
    length = path.longest(lambda length: tried.append(length) or length <= limit, shrink)
    assert length == [each for each in tried if each <= limit][-1]


def test_a_path_with_no_admitted_step_or_no_finite_terms_is_a_solver_error():
    with pytest.raises(SolverError, match="no step"):
        path.longest(lambda length: False, 0.5)
    with pytest.raises(SolverError, match="not finite"):
        path.denominator(np.full((3, 3), np.nan))


def test_batches_and_threads_do_not_change_the_optimum(monkeypatch):
    """Each stage finds the minimum of z^4 - z^2 in an unknown of its own, under two conditions."""
    cones, index = [Cone.on_box(1, 1, 4), Cone.on_box(1, 1, 6)], np.arange(5)[:, None]

    def above(cone):
        ones, squares = np.ones((len(cone.points), 1)), cone.points[:, 0] ** 2
        return lambda stages: squares**2 - squares - Expression(stages @ ones.T, ((0, ones, 1.0),))

    program = Program(index, tuple(Constraint(cone, np.arange(5), above(cone), 10.0) for cone in cones))
    problem = program, np.zeros(5), Objective(-np.ones(5), np.zeros((5, 1, 1))), 1e-6
    together = solve(*problem, 1)
    monkeypatch.setattr(interior, "_BATCH_ENTRIES", 100)
    apart, threaded = solve(*problem, 1), solve(*problem, 3)
    assert np.array_equal(apart.unknowns, threaded.unknowns)
    assert np.r_[together.unknowns, apart.unknowns] == pytest.approx(-0.25, abs=1e-4)
    assert [stack.shape for stack in apart.factors[1]] == [stack.shape for stack in together.factors[1]]
