"""A funnel as a program: its unknowns, and one constraint for each family of mirrored conditions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ra_sos.sos.basis import Array
from ra_sos.sos.cone import Cone
from ra_sos.sos.expression import Expression
from ra_sos.sos.program import Constraint, Program
from ra_sos.sos.spaces import Mirror, Space
from ra_sos.synthesis.conditions import Condition, Requirement, inexact_axes, requirements
from ra_sos.synthesis.design import Design
from ra_sos.synthesis.model import Model
from ra_sos.synthesis.symmetry import Symmetry
from ra_sos.synthesis.view import END, START, Layout, Owner, Tables, View

Frozen = Callable[[str, int], bool]

_SMALL_ERROR = 0.01  # below this share of the speed, a crude bound on W's slope costs little


@dataclass(frozen=True)
class Image:
    """A requirement at z is `source` at symmetry(z); the source's weight i is the requirement's weights[i]."""

    source: Requirement
    symmetry: Symmetry
    weights: tuple[int, ...]


@dataclass(frozen=True)
class Imposed:
    """What one constraint of a program stands for. `condition` is None for the sign of a multiplier."""

    requirement: Requirement
    condition: Condition | None
    knot: int


class Formulation:
    def __init__(self, model: Model, design: Design) -> None:
        self.model, self.design = model, design
        self.requirements = requirements(model, design)
        self.images = self._match_images()
        self.sources: list[Requirement] = []
        for requirement in self.requirements:
            if not any(
                each.source in self.sources and each.symmetry in design.kept for each in self.images[requirement]
            ):
                self.sources.append(requirement)
        fields = self._fields(design.kept)
        for source in self.sources:
            if source.multiplier_degree >= 0:
                fields[source.name] = ("interval", self._multiplier_space(source))
        self.layout = Layout(fields)
        self._cones: dict[Condition, Cone] = {}
        self._tables: dict[int, Tables] = {}

    def component_action(self, name: str, symmetry: Symmetry) -> Mirror:
        """How a symmetry moves the components of a field."""
        states, controls = symmetry.variables.leading(self.model.states), symmetry.controls
        if name == "rate":
            count = self.model.states + 1
            axes = tuple(j * count + axis for j in controls.axes for axis in (*states.axes, count - 1))
            return Mirror(axes, (1,) * len(axes))
        actions = {
            "value": Mirror.identity(1),
            "gain": controls,
            "slope": states.unsigned(),
            "effect": controls.unsigned(),
        }
        return actions[name]

    def _fields(self, group: Sequence[Symmetry]) -> dict[str, tuple[Owner, Space]]:
        model, design = self.model, self.design
        degrees: dict[str, tuple[Owner, Sequence[int]]] = {
            "value": ("knot", [design.value_degree]),
            "gain": ("knot" if model.sampled else "interval", design.gain_degrees),
        }
        if inexact := inexact_axes(model):
            rough = any(model.error_share(axis) > _SMALL_ERROR for axis in inexact)
            degree = design.value_degree if rough and model.states <= 3 else 2
            degrees["slope"] = ("knot", [degree if axis in inexact else -1 for axis in range(model.states)])
        if model.sampled:
            degrees["effect"] = ("knot", [design.value_degree] * model.controls)
            degrees["rate"] = ("funnel", [0] * (model.controls * (model.states + 1)))
        return {
            name: (
                owner,
                Space.symmetric(model.states, each, [(g.variables, self.component_action(name, g)) for g in group]),
            )
            for name, (owner, each) in degrees.items()
        }

    def _multiplier_space(self, source: Requirement) -> Space:
        """Polynomials in the condition's own variables."""
        condition = source.conditions[0]
        variables = self.model.variables if condition.with_disturbances else self.model.states
        return Space.symmetric(variables, [source.multiplier_degree]).without([axis for axis, _ in condition.face])

    def _match_images(self) -> dict[Requirement, list[Image]]:
        """Compare the conditions of a random symmetric funnel at a few points and their images."""
        group, rng = self.design.group, np.random.default_rng(0)
        layout = Layout(self._fields(group))
        points, stage = rng.uniform(-1, 1, (3, self.model.variables)), rng.normal(size=(1, layout.width))
        tables = Tables(np.concatenate([symmetry.variables(points) for symmetry in group]))
        values, weights = {}, {}
        for requirement in self.requirements:
            view, shape = View(layout, tables, stage, requirement.name), (-1, len(group), len(points))
            values[requirement] = np.reshape([each.build(view).values for each in requirement.conditions], shape)
            weights[requirement] = np.reshape([tables.known(f) for f in requirement.conditions[0].where], shape)

        def image(target: Requirement, source: Requirement, g: int) -> Image | None:
            mirror, ours, theirs = group[g].variables, target.conditions[0], source.conditions[0]
            face = {(mirror.axes[axis], side * mirror.signs[axis]) for axis, side in theirs.face}
            if face != set(ours.face) or np.abs(values[source][:, g] - values[target][:, 0]).max() > 1e-8:
                return None
            same = np.abs(weights[source][:, None, g] - weights[target][None, :, 0]).max(2, initial=0) < 1e-9
            if not same.any(1).all():
                return None
            further = (1 + len(mirror.axes) + int(row.argmax()) for row in same)
            return Image(source, group[g], (0, *(1 + axis for axis in mirror.axes), *further))

        def kind(requirement: Requirement) -> tuple[object, ...]:
            return requirement.name.split("/")[0], requirement.span, requirement.conditions[0].degree

        return {
            target: [
                found
                for source in self.requirements
                if kind(source) == kind(target)
                for g in range(len(group))
                if (found := image(target, source, g))
            ]
            for target in self.requirements
        }

    def cone(self, condition: Condition) -> Cone:
        if condition not in self._cones:
            model = self.model
            active = model.variables if condition.with_disturbances else model.states
            where = [(weight, weight.degree) for weight in condition.where]
            self._cones[condition] = Cone.on_box(model.variables, active, condition.degree, condition.face, where)
        return self._cones[condition]

    def imposed(self, with_last_knot: bool) -> list[Imposed]:
        found = []
        for source in self.sources:
            knots = [] if source.span == "last knot" else [START]
            knots += [END] if with_last_knot and source.span in ("knots", "last knot") else []
            found += [Imposed(source, condition, knot) for condition in source.conditions for knot in knots]
            found += [Imposed(source, None, START)] if source.nonnegative else []
        return found

    def program(
        self, intervals: int, with_last_knot: bool, penalty: float | None, frozen: Frozen = lambda name, end: False
    ) -> Program:
        """One constraint for each of `imposed`, in order."""
        constraints = (self.constraint(each, intervals, penalty, frozen) for each in self.imposed(with_last_knot))
        return Program(self.layout.index(intervals), tuple(constraints))

    def constraint(self, imposed: Imposed, intervals: int, penalty: float | None, frozen: Frozen) -> Constraint:
        condition = imposed.condition
        cone = self.cone(condition) if condition else Cone.on_box(self.model.variables, 0, 0)
        tables = self.tables(cone)

        def expression(stages: Array) -> Expression:
            view = View(self.layout, tables, stages, imposed.requirement.name, imposed.knot, frozen)
            return condition.build(view) - condition.margin if condition else view.multiplier()

        return Constraint(cone, np.arange(intervals if imposed.knot == START else 1), expression, penalty)

    def tables(self, cone: Cone) -> Tables:
        return self._tables.setdefault(id(cone.points), Tables(cone.points))
