"""The paper's final program for one time step, and the groups of unknowns in which it is convex.

A point is a stage of the layout, whose W is V - rho, followed by the two slacks and the invariance multiplier.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ra_sos.sos.basis import Array, exponents
from ra_sos.sos.cone import Cone
from ra_sos.sos.expression import Expression
from ra_sos.sos.program import Constraint, Objective, Program, Solver
from ra_sos.sos.solvers import loosened
from ra_sos.sos.spaces import Mirror, Space
from ra_sos.synthesis.conditions import even
from ra_sos.synthesis.export import Step
from ra_sos.synthesis.formulation import Formulation, Frozen, Imposed
from ra_sos.synthesis.survey import pace
from ra_sos.synthesis.view import END, START, Tables, View

Group = Literal["guess", "multipliers", "value", "controller"]
_FORGIVEN = 4.5e-4  # the part of the decrease margin that does not count as slack: no solver returns an exact 0
_PENALTY = 300.0  # on the conditions that have no slack, so that a guess that breaks one is mended and not fatal
_SAMPLES = 20_000
_HEAD_START = 0.6  # how far the first guess lies beyond the knot after it, as a share of one step's travel
_DEPTH = 0.3  # the least V of the first guess. With none, V >= 0 would leave W no room to bend round an avoid set
_RIDGE = 1e-3  # keeps the controller and the multipliers bounded where no condition does
# A solver that stops at a loose duality gap stays clear of the constraints, and so leaves the next group room.
_GAPS = {"guess": 0.03, "multipliers": 0.03, "value": 0.01, "controller": 0.01}


@dataclass(frozen=True, eq=False)
class Point:
    unknowns: Array
    level: float  # rho
    slack: float = np.inf  # of the decrease conditions, as a rise of W over one step
    violation: float = np.inf  # of the conditions that have no slack
    step: Step | None = None  # with witnesses, after the group that holds every condition


@dataclass(frozen=True)
class _LevelView(View):
    """Of the new W, only the constant term moves."""

    def field(self, name: str, end: int, component: int = 0, partial: int | None = None) -> Expression:
        found = super().field(name, end, component, partial)
        if (name, end, partial) != ("value", START, None):
            return found
        constant = (self.layout.columns(name, end).start, np.ones((len(self.tables.points), 1)), 1.0)
        return Expression(found.values, (constant,))


class Subproblems:
    def __init__(self, formulation: Formulation, imposed: Sequence[Imposed], settled: Frozen, solver: Solver) -> None:
        """`settled` names the fields that no group may move."""
        self._formulation, self._imposed, self._settled, self._solver = formulation, imposed, settled, solver
        model, design, layout = formulation.model, formulation.design, formulation.layout
        degree = even(max(design.side_degree, design.value_degree))
        group = [(symmetry.variables, Mirror.identity(1)) for symmetry in design.kept]
        self._invariance_space = Space.symmetric(model.states, [degree - even(design.value_degree)], group)
        self._invariance_cone = Cone.on_box(model.variables, model.states, degree)
        self._decrease_slack, self._invariance_slack, self._invariance = range(layout.width, layout.width + 3)
        self._width = layout.width + 2 + self._invariance_space.size
        self._value = layout.columns("value", START)
        self._mean = _means(model.states, design.value_degree) @ layout.space("value").columns[0]
        self._tables = samples(formulation, _SAMPLES)
        self._samples = self._tables.basis(layout.space("value"))
        self._travel = min(pace(model, np.random.default_rng(0)) * float(design.step), 1.0)

    def start(self, stage: Array, caution: float = 1.0) -> Point:
        """The guess for V and rho: the stage's set enlarged, less so with caution. The slack draws it in again."""
        unknowns = np.r_[stage, np.zeros(self._width - len(stage))]
        unknowns[self._invariance] = 1.0
        slope = edge_slope(self._formulation.layout.space("value"), unknowns[self._value], self._tables)
        unknowns[self._value.start] -= _HEAD_START * self._travel * slope / caution
        return Point(unknowns, max(-float((self._samples @ unknowns[self._value]).min()), 0.0) + _DEPTH)

    def volume(self, stage: Array) -> float:
        """The share of the unit box in the set at the stage's start."""
        return float((self._samples @ stage[self._value] <= 0).mean())

    def coefficients(self, point: Point) -> Array:
        """Those of V, rho and K."""
        value = point.unknowns[self._value].copy()
        value[0] += point.level
        return np.r_[value, point.level, point.unknowns[self._formulation.layout.columns("gain", START)]]

    def solve(self, group: Group, point: Point, decrease_weight: float | None, invariance_weight: float) -> Point:
        """Minimise the integral of V - rho over the unit box, plus the weighted slacks, over one group.

        No `decrease_weight` means no such slack. The solver gets the cost divided by the box's volume.
        """
        unknowns, slackened = point.unknowns.copy(), decrease_weight is not None
        constraints = [self._constraint(imposed, group, slackened) for imposed in self._imposed]
        if group != "controller":
            constraints = [each for each in constraints if each.expression(unknowns[None]).parts]
        conditions = len(constraints)
        constraints += self._further_constraints(group, point, slackened)

        gradient, damping = np.zeros(self._width), np.zeros(self._width)
        box = 2.0**self._formulation.model.states
        gradient[self._decrease_slack] = (decrease_weight or 0) / box
        if group in ("value", "controller"):
            gradient[self._invariance_slack] = invariance_weight / box
            gradient[self._value] = self._mean if group == "value" else np.eye(len(self._mean))[0]
        layout = self._formulation.layout
        for name in layout.fields:
            if name != "value" and not self._frozen(group, name, START):
                columns = layout.columns(name, START)
                damping[columns], gradient[columns] = _RIDGE, _RIDGE * unknowns[columns]
        program = Program(np.arange(self._width)[None], tuple(constraints))
        solution = loosened(self._solver, _GAPS[group])(program, unknowns, Objective(gradient, np.diag(damping)[None]))

        unknowns, level, step = solution.unknowns, point.level, None
        if group == "controller":
            level += float(point.unknowns[self._value][0] - unknowns[self._value][0])
            step = Step.of(
                replace(solution, factors=solution.factors[:conditions]), program.index[:, : layout.width], 0
            )
        slack = 0.0
        if slackened:
            slack = max(0.0, unknowns[self._decrease_slack] - _FORGIVEN)
        violation = max(float(each.max()) for each in solution.slacks[:conditions])
        return Point(unknowns, level, slack, violation, step)

    def _frozen(self, group: Group, name: str, end: int) -> bool:
        if self._settled(name, end):
            return True
        if name == "value":
            return group != "value" or end == END
        if name in ("gain", "rate"):
            return group not in ("guess", "controller")
        if name == "effect":  # it multiplies the rates
            return group in ("guess", "controller") and not self._settled("rate", START)
        return name != "slope" and group not in ("guess", "multipliers")

    def _view(self, group: Group, cone: Cone, stages: Array, owner: str = "", knot: int = START) -> View:
        formulation, kind = self._formulation, _LevelView if group == "controller" else View
        return kind(
            formulation.layout, formulation.tables(cone), stages, owner, knot, lambda *key: self._frozen(group, *key)
        )

    def _constraint(self, imposed: Imposed, group: Group, slackened: bool) -> Constraint:
        formulation, condition, name = self._formulation, imposed.condition, imposed.requirement.name
        if condition is None:
            return self._in(self._squares(imposed.requirement.multiplier_degree), group, View.multiplier, name)

        def build(view: View) -> Expression:
            total = condition.build(view) - condition.margin
            if slackened and name.startswith("decrease/"):
                total += _scalar(view, self._decrease_slack)
            return total

        return self._in(formulation.cone(condition), group, build, name, imposed.knot)

    def _further_constraints(self, group: Group, point: Point, slackened: bool) -> list[Constraint]:
        finding_multiplier = group in ("guess", "multipliers")

        def multiplier(view: View) -> Expression:
            matrix = view.tables.basis(self._invariance_space)
            parts = ((self._invariance, matrix, 1.0),) if finding_multiplier else ()
            return Expression(view.stages[:, self._invariance :] @ matrix.T, parts)

        def invariance(view: View) -> Expression:
            slack = _scalar(view, self._invariance_slack)
            excess = view.field("value", END) + (slack.values if finding_multiplier else slack)
            return multiplier(view) * excess - view.field("value", START)

        def normalisation(view: View) -> Expression:
            """V may not rise where it is least, or its mean would fall by W shrinking into the margins."""
            row = self._samples[[(self._samples @ point.unknowns[self._value]).argmin()]]
            fall = (point.unknowns - view.stages)[:, self._value] @ row.T
            return Expression(fall + _FORGIVEN, ((self._value.start, row, -1.0),))

        found = []
        if group != "guess":
            found.append(self._in(self._invariance_cone, group, invariance))
        if group == "multipliers":
            found.append(self._in(self._squares(self._invariance_space.degree), group, multiplier))
        if not finding_multiplier:
            found.append(
                self._in(self._squares(0), group, lambda view: _scalar(view, self._invariance_slack), hard=True)
            )
        if slackened:
            found.append(self._in(self._squares(0), group, lambda view: _scalar(view, self._decrease_slack), hard=True))
        if group == "value":
            cone = self._squares(self._formulation.design.value_degree)
            found.append(self._in(cone, group, lambda view: view.field("value", START) + point.level))
            found.append(self._in(self._squares(0), group, normalisation))
        return found

    def _in(
        self,
        cone: Cone,
        group: Group,
        build: Callable[[View], Expression],
        owner: str = "",
        knot: int = START,
        hard: bool = False,
    ) -> Constraint:
        def expression(stages: Array) -> Expression:
            return build(self._view(group, cone, stages, owner, knot))

        return Constraint(cone, np.arange(1), expression, None if hard else _PENALTY)

    def _squares(self, degree: int) -> Cone:
        """Plain sums of squares in the states."""
        model = self._formulation.model
        cone = Cone.on_box(model.variables, model.states if degree else 0, even(degree))
        return replace(cone, blocks=cone.blocks[:1])


def samples(formulation: Formulation, count: int) -> Tables:
    return Tables(np.random.default_rng(0).uniform(-1, 1, (count, formulation.model.states)))


def edge_slope(space: Space, value: Array, tables: Tables) -> float:
    """The mean slope of a polynomial at the samples where it is nearest to zero."""
    edge = Tables(tables.points[np.argsort(np.abs(tables.basis(space) @ value))[: len(tables.points) // 50]])
    slopes = [edge.basis(space, 0, axis) @ value for axis in range(space.variables)]
    return float(np.linalg.norm(slopes, axis=0).mean())


def _scalar(view: View, column: int) -> Expression:
    ones = np.ones((len(view.tables.points), 1))
    return Expression(view.stages[:, [column]] @ ones.T, ((column, ones, 1.0),))


def _means(variables: int, degree: int) -> Array:
    """Of each Chebyshev product over the unit box."""
    means = np.array([0 if order % 2 else 1 / (1 - order**2) for order in range(degree + 1)])
    return np.asarray(means[exponents(variables, degree)].prod(1))
