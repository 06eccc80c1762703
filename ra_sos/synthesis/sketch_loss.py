"""What the sketch descends: the conditions' violation on samples, less the sets' volume."""

from __future__ import annotations

import numpy as np

from ra_sos.sos.basis import Array, exponents
from ra_sos.synthesis.formulation import Formulation
from ra_sos.synthesis.model import Model
from ra_sos.synthesis.survey import banned_states, states_where
from ra_sos.synthesis.view import Tables
from ra_sos.synthesis.volume import boundary_pull

_BATCH, _BANNED_BATCH = 1500, 500
_SOFTNESS = 0.05
_AUTHORITY = 0.9  # the share of bang-bang control that a polynomial controller can hope for
_RISE_SCALE, _RISE_ROOM, _LIMIT_ROOM, _BANNED_ROOM = 20.0, 0.1, 0.03, 0.01  # room left for the proof


def _hinge_slope(excess: Array) -> Array:
    """The derivative of max(x, 0) + max(x, 0)^2."""
    return np.asarray((excess > 0) * (1 + 2 * excess))


def _length(slopes: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("akb,akb->kb", slopes, slopes) + 1e-3))


def _whitener(rows: Array) -> Array:
    return np.asarray(np.linalg.inv(np.linalg.qr(rows, mode="r")) * np.sqrt(len(rows)))


def _far_disturbances(model: Model, rng: np.random.Generator) -> Array:
    """Of the disturbances without vertices, the farthest admissible values in a few directions."""
    count = model.variables - model.states
    if not count:
        return np.zeros((1, 0))

    def height(values: Array) -> Array:
        points = np.hstack([np.zeros((len(values), model.states)), values])
        return np.asarray(np.max([np.full(len(points), -1.0), *(-each(points) for each in model.disturbance_set)], 0))

    values = states_where(height, count, 2000, rng)
    return np.asarray(values[np.unique((values @ rng.normal(size=(count, 12))).argmax(0))])


class SketchLoss:
    """In single precision and whitened unknowns. Indices: axis, j control, knot or interval, batch, vertex, limit."""

    def __init__(self, formulation: Formulation, points: Array, rng: np.random.Generator) -> None:
        model, layout = formulation.model, formulation.layout
        mirrors = [image.variables.leading(model.states) for image in formulation.design.images]
        self.images, self._step = len(mirrors), float(formulation.design.step)
        points = (points[: len(points) // len(mirrors)] * 1.08).clip(-1, 1)  # some lie on the faces
        points = np.stack([mirror(points) for mirror in mirrors], 1).reshape(-1, model.states)
        value, gain, few = layout.space("value"), layout.space("gain"), Tables(points[:4000])
        # Between few samples a high degree runs wild, in ways that no proof can follow.
        too_high = exponents(model.states, value.degree).sum(1) > max(
            model.off_target.degree, 4 if model.states < 4 else 6
        )
        tame = np.eye(value.size)[:, ~value.columns[0, too_high].any(0)]
        self.to_value = tame @ _whitener(few.basis(value) @ tame)
        self.to_gain = _whitener(np.vstack([few.basis(gain, j) for j in range(model.controls)]))

        def features(at: Array) -> Array:
            tables, whitener = Tables(at.astype(np.float32)), self.to_value.astype(np.float32)
            return np.stack([tables.basis(value, 0, axis) @ whitener for axis in (None, *range(model.states))])

        self._features, self._banned = features(points), features(banned_states(model, 6000, rng))
        self._gains = np.array(
            [Tables(points).basis(gain, j) @ self.to_gain for j in range(model.controls)], np.float32
        )
        self._outside = (model.off_target(points) > 0).astype(np.float32)
        self._outward = np.zeros(points.T.shape, np.float32)
        for axis, side in {outflow.face[0] for outflow in model.game.outflows if outflow.fields}:
            self._outward[axis] += side * (points[:, axis] == side)

        motions, far = [motion for motion in model.motions if not motion.face], _far_disturbances(model, rng)
        terms = [motion.at(np.hstack([points, np.tile(d, (len(points), 1))])).T for motion in motions for d in far]
        drifts = [each[0] for each in terms]
        for ghost in (motion for motion in model.motions if motion.face):
            on_face = np.all([points[:, axis] == side for axis, side in ghost.face], 0)
            drifts.append(np.where(on_face, ghost.at(points).T[0], drifts[0]))
        self._drifts = np.array(drifts, np.float32)
        self._fields = np.asarray(np.mean([each[1:] for each in terms], 0), np.float32)
        self._errors = np.max([motion.errors for motion in motions], 0).astype(np.float32)[:, None, None]
        self._gain_error = min(0.5, 2 * float(sum(model.game.staleness)))  # for a K with slopes near 2
        self._normals = np.array([limit.normal for limit in model.game.limits], np.float32)
        self._rooms = np.array([model.function(limit.room)(points) for limit in model.game.limits], np.float32)

    def gradient(self, knots: Array, gains: Array, count: int, weight: float, ideal: bool) -> tuple[Array, Array]:
        """Of weight * violation - volume on the count-th batch; if `ideal`, under bang-bang control."""
        knots, total = knots.astype(np.float32), self._features.shape[1]
        size = min(_BATCH, total) // self.images * self.images
        first = count * size % (total - size + 1) // self.images * self.images
        batch = slice(first, first + size)
        features, bases = self._features[:, batch], self._gains[:, batch]
        evaluated = knots @ features.transpose(0, 2, 1)
        commands = None if ideal else gains.astype(np.float32) @ bases.transpose(0, 2, 1)
        pull, on_commands = self._violation(evaluated, commands, batch, weight / len(gains))

        slopes, norms = evaluated[1:, 1:], _length(evaluated[1:, 1:])
        depth = (-evaluated[0, 1:] / norms / _SOFTNESS).clip(-30, 30)
        union, each = boundary_pull(depth.reshape(len(depth), -1, self.images).transpose(0, 2, 1))
        union, each = (part.transpose(0, 2, 1).reshape(depth.shape) for part in (union, each))
        worth = (0.2 + 0.8 * self._outside[batch]) / (norms * _SOFTNESS)
        pull[0, 1:] += (union * self.images + each * (0.5 / len(depth))) * worth
        pull[1:, 1:] += slopes * (0.3 * each * np.log(norms) / norms**2)  # toward unit slope

        on_knots = (pull @ features).sum(0) / size
        if self._banned.shape[1]:
            first = count * (_BANNED_BATCH - 1) % max(self._banned.shape[1] - _BANNED_BATCH, 1)
            banned = self._banned[:, first : first + _BANNED_BATCH]
            evaluated = knots[1:] @ banned.transpose(0, 2, 1)
            norm = _length(evaluated[1:])
            on_knots[1:] -= (evaluated[0] < _BANNED_ROOM * norm) / norm @ banned[0] * (3 * weight / norm.size)
        return on_knots, (on_commands.astype(np.float32) @ bases).sum(0) * (0 if ideal else 1 / size)

    def _violation(self, evaluated: Array, commands: Array | None, batch: slice, weight: float) -> tuple[Array, Array]:
        """The derivative in W and its slopes, and in the commands, at the instant when the boundary meets a sample."""
        values, slopes, pull = evaluated[0], evaluated[1:], np.zeros_like(evaluated)
        fall, counted = values[1:] - values[:-1], self._outside[batch] * weight
        along = (-values[:-1] / np.where(fall == 0, 1, fall)).clip(0, 1)
        slope = slopes[:, :-1] + (slopes[:, 1:] - slopes[:, :-1]) * along
        norm = _length(slope)
        level = (values[:-1] + fall * along) / norm
        near = np.exp(-np.minimum((level / 0.02) ** 2, 30)) * counted

        fields, drifts, rooms = self._fields[..., batch], self._drifts[..., batch], self._rooms[:, None, batch]
        effects = np.einsum("jab,akb->jkb", fields, slope)
        if commands is None:  # the limits begin with each control's upper and lower bound
            commands = _AUTHORITY * np.where(
                effects < 0, rooms[: 2 * len(effects) : 2], -rooms[1 : 2 * len(effects) : 2]
            )
        worst = np.einsum("vab,akb->vkb", drifts, slope).argmax(0)
        velocity = drifts[worst, :, np.arange(worst.shape[1])].transpose(2, 0, 1) + self._errors * np.sign(slope)
        velocity += np.einsum("jab,jkb->akb", fields, commands + self._gain_error * np.sign(effects))
        # Nothing may drain through a face: there the outward part of the motion is lost.
        leaving = velocity * self._outward[:, None, batch] > 0
        velocity[leaving], near = 0, near * (1 + 2 * self._outward[:, batch].any(0))
        effects = np.einsum("jab,akb->jkb", fields, slope * ~leaving)
        rise = (self._step * np.einsum("akb,akb->kb", slope, velocity) - fall) / norm
        force = near * _hinge_slope(_RISE_SCALE * rise + _RISE_ROOM) * _RISE_SCALE / norm
        on_slope = force * (self._step * velocity - slope * (rise / norm))
        pull[0, 1:] -= force
        pull[0, :-1] += force
        pull[1:, 1:] += on_slope * along
        pull[1:, :-1] += on_slope * (1 - along)

        excess = np.einsum("lj,jkb->lkb", self._normals, commands) - rooms + _LIMIT_ROOM
        on_commands = force * self._step * effects
        on_commands += np.einsum("lj,lkb->jkb", self._normals, 2 * near * _hinge_slope(excess))
        leaving = leaving * (level < 0.05) * counted
        on_commands += 10 * self._step * np.einsum("akb,jab->jkb", leaving, fields * self._outward[:, batch])
        return pull, on_commands
