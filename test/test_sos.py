"""The SOS layer on problems with known answers."""

import numpy as np
import pytest

from ra_sos.sos.basis import exponents, to_monomials, vandermonde
from ra_sos.sos.chain import Chain
from ra_sos.sos.cone import Cone
from ra_sos.sos.expression import Expression
from ra_sos.sos.interior import solve
from ra_sos.sos.program import Constraint, Objective, Program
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
