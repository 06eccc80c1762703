"""The states at which the sketch tries one condition. They drift toward wherever it has least room."""

from __future__ import annotations

import math

import numpy as np

from ra_sos.sos.basis import Array
from ra_sos.sos.expression import Expression
from ra_sos.synthesis.design import rows
from ra_sos.synthesis.formulation import Formulation, Imposed
from ra_sos.synthesis.samples import Samples, SampleView
from ra_sos.synthesis.survey import drawn_in, states_where
from ra_sos.synthesis.view import START, View

_LIFE = 10  # for how many steps the ring keeps a sample
_LAST_KNOT_BOOST = 4  # its condition binds all round the target, and every other knot rests on it
_REACH = math.log(0.03), math.log(0.5)  # of a child from its parent
_RETREAT = np.array([1, 0.4, 0.1])[:, None, None]  # a move that leaves the condition's set is shortened


class Probe:
    """In order, the samples are a fixed spread, a ring of recent finds, children of the tightest, and fresh states.

    A fixed spread alone would not do: the sketch learns to break the condition between its points.
    """

    def __init__(self, formulation: Formulation, imposed: Imposed, focus: Array, rng: np.random.Generator) -> None:
        """Half of the spread is drawn toward the states of `focus`."""
        model, condition = formulation.model, imposed.condition
        self._imposed, self._layout, self._rng, self._variables = imposed, formulation.layout, rng, model.variables
        self._where, self._face = (condition.where, condition.face) if condition else ((), ())
        self.stages = formulation.design.intervals if imposed.knot == START else 1
        self.keeps_out = imposed.requirement.span == "other knots"
        free = model.variables if condition and condition.with_disturbances else model.states
        size = rows(free - len(self._face), condition.degree) if condition else 1
        fixed = int(1.5 * size + min(300, 20 * size)) if size > 1 else 1
        boost = _LAST_KNOT_BOOST if imposed.requirement.span == "last knot" and size > 1 else 1
        fixed *= boost
        self._reserve = self._spread(20 * fixed, focus)
        self._finds = boost * (int(0.012 * size) + 3) if size > 1 and len(self._reserve) else 0  # a stage, at each step
        self._ring = np.arange(fixed, fixed + self._finds * self.stages * _LIFE)
        self._children = slice(fixed + len(self._ring), fixed + len(self._ring) + 3 * self._finds * (self.stages + 2))
        self.count = self._children.stop + int(0.7 * fixed) if self._finds else len(self._reserve[:1])
        self._samples = Samples(self._reserve[np.arange(self.count) % max(len(self._reserve), 1)])

    def view(self, stages: Array) -> SampleView:
        name, knot = self._imposed.requirement.name, self._imposed.knot
        return SampleView(self._layout, self._samples, stages.astype(np.float32), name, knot)

    def room(self, view: View) -> Expression:
        """By how much the condition holds."""
        condition = self._imposed.condition
        room = condition.build(view) - condition.margin if condition else view.multiplier()
        return room - view.known(self._rise) if self._imposed.requirement.span == "last knot" else room

    def renew(self, room: Array, notes: Array) -> None:
        """Keep each stage's tightest new samples, and draw others. `notes` (stages, samples) move with them."""
        if not self._finds:
            return
        first, last, fresh = self._children.start, self._children.stop, self._finds // 3 + 1
        finds = (first + _least(room[:, first:last], self._finds - fresh), last + _least(room[:, last:], fresh))
        kept, tightest = np.unique(np.hstack(finds)), _least(room, 5 * self._finds).ravel()
        children = self._near(self._samples.points[self._rng.choice(tightest, last - first)])
        places, self._ring = self._ring[: len(kept)], np.roll(self._ring, -len(kept))
        self._samples.copy(kept, places)
        notes[:, places] = notes[:, kept]
        notes[:, first:] = 0
        drawn = self._rng.choice(self._reserve, self.count - last)
        self._samples.replace(slice(first, None), np.concatenate([children, drawn]))

    def _rise(self, points: Array) -> Array:
        """The last W must rise away from the target. Were it flat there, a large set would break little."""
        off_target, points = self._where[0], points.astype(float)
        height = off_target(points)
        slopes = [(off_target(points + 1e-6 * axis) - height) / 1e-6 for axis in np.eye(self._variables)]
        return np.asarray(0.3 * np.minimum(height / (np.linalg.norm(slopes, axis=0) + 1e-12), 0.3))

    def _near(self, parents: Array) -> Array:
        rng = self._rng
        stays = (np.abs(parents) == 1) & (rng.random(parents.shape) < 0.7)
        moves = np.exp(rng.uniform(*_REACH, (len(parents), 1))) * rng.normal(size=parents.shape) * ~stays
        tries = self._placed((parents + _RETREAT * moves).reshape(-1, self._variables))
        owed = self._height(tries).reshape(len(_RETREAT), -1) <= 0
        children = tries[owed.argmax(0) * len(parents) + np.arange(len(parents))]
        return np.where(owed.max(0)[:, None], children, parents)

    def _spread(self, count: int, focus: Array) -> Array:
        """Many lie on the faces, edges and corners of the box, where a polynomial has most of its extremes."""
        stretch = 1.1 + 2.2 * self._rng.random((2 * count, 1)) ** 3
        points = (self._rng.uniform(-1, 1, (2 * count, self._variables)) * stretch).clip(-1, 1)
        points = self._placed(drawn_in(points, focus, self._rng))
        if (self._height(points) <= 0).mean() < 0.1:

            def height(at: Array) -> Array:
                return self._height(self._placed(1.1 * at))

            points = self._placed(1.1 * states_where(height, self._variables, count // 4, self._rng))
        return np.asarray(points[self._height(points) <= 0][:count])

    def _placed(self, points: Array) -> Array:
        points = points.clip(-1, 1)
        points[:, [axis for axis, _ in self._face]] = [side for _, side in self._face]
        return points

    def _height(self, points: Array) -> Array:
        """Not positive where the condition is owed."""
        return np.asarray(np.max([np.full(len(points), -1.0), *(-weight(points) for weight in self._where)], 0))


def _least(values: Array, count: int) -> Array:
    return np.argpartition(values, min(count, values.shape[1] - 1), axis=1)[:, :count]
