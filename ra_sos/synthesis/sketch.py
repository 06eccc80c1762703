"""A first guess for all knots and gains, by Adam on sampled states. It is cheap, and proves nothing.

The sets have far to travel from the target, which would take the guide many SOS programs.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from ra_sos.sos.basis import Array
from ra_sos.synthesis.formulation import Formulation
from ra_sos.synthesis.survey import banned_states, states_where
from ra_sos.synthesis.view import Tables

import os
S = dict(lr=1e-3, lk=.01, w0=5., w1=60., w2=10., w3=100., mg=.1, ideal=.35, auth=.9, each=.5, B=1500, sat=.03, em=0, us=.3, wd=.01)
S.update({k: float(v) for k, v in (a.split("=") for a in os.environ.get("TUNE", "").split())})
_BATCH = int(S["B"])
_SOFTNESS = 0.05


def _hinge_slope(excess: Array) -> Array:
    """The derivative of max(x, 0) + max(x, 0)^2."""
    return np.asarray((excess > 0) * (1 + 2 * excess))


def _whitener(rows: Array) -> Array:
    return np.asarray(np.linalg.inv(np.linalg.qr(rows, mode="r")) * np.sqrt(len(rows)))


class _Samples:
    """What the loss needs at each sample, in single precision. Arrays end in the samples, or in samples and unknowns."""

    def __init__(self, formulation: Formulation, points: Array, rng: np.random.Generator) -> None:
        model, layout = formulation.model, formulation.layout
        mirrors = [image.variables.leading(model.states) for image in formulation.design.images]
        self.images, self.step = len(mirrors), float(formulation.design.step)
        points = (points[: len(points) // len(mirrors)] * 1.08).clip(-1, 1)  # some lie on the faces
        points = np.stack([mirror(points) for mirror in mirrors], 1).reshape(-1, model.states)
        value, gain, heights = layout.space("value"), layout.space("gain"), model.off_target(points)

        few = Tables(points[:4000])
        emphasis = 1 / (np.abs(heights) + np.quantile(np.abs(heights), 0.3))[:4000, None]
        self.to_value = _whitener(few.basis(value) * (emphasis / emphasis.mean()) ** S['em'])
        self.to_gain = _whitener(np.vstack([few.basis(gain, j) for j in range(model.controls)]))

        def features(at: Array) -> Array:
            tables, whitener = Tables(at.astype(np.float32)), self.to_value.astype(np.float32)
            return np.stack([tables.basis(value, 0, axis) @ whitener for axis in (None, *range(model.states))])

        self.features, self.banned = features(points), features(banned_states(model, 6000, rng))
        self.gains = np.stack([Tables(points).basis(gain, j) @ self.to_gain for j in range(model.controls)]).astype(np.float32)
        self.outside = (heights > 0).astype(np.float32)
        own = [outflow.face[0] for outflow in model.game.outflows if outflow.fields]
        self.outward = np.zeros(points.T.shape, np.float32)
        for axis, side in set(own):
            self.outward[axis] += side * (points[:, axis] == side)

        extra = model.variables - model.states
        values = np.zeros((1, 0))
        if extra:  # the farthest of many admissible disturbances, in a few directions

            def height(at: Array) -> Array:
                at = np.hstack([np.zeros((len(at), model.states)), at])
                return np.max([np.full(len(at), -1.0), *(-weight(at) for weight in model.disturbance_set)], 0)

            values = states_where(height, extra, 2000, rng)
            values = values[np.unique((values @ rng.normal(size=(extra, 12))).argmax(0))]
        motions = [motion for motion in model.motions if not motion.face]
        terms = [m.at(np.hstack([points, np.tile(d, (len(points), 1))])).T for m in motions for d in values]
        drifts = [each[0] for each in terms]
        for ghost in (motion for motion in model.motions if motion.face):
            on_face = np.all([points[:, axis] == side for axis, side in ghost.face], 0)
            drifts.append(np.where(on_face, ghost.at(points).T[0], drifts[0]))
        self.drifts = np.array(drifts, np.float32)  # (vertices, axes, samples)
        self.fields = np.mean([each[1:] for each in terms], 0, np.float32)  # (controls, axes, samples)
        self.errors = np.max([motion.errors for motion in motions], 0).astype(np.float32)[:, None, None]
        self.gain_error = min(0.5, 2 * float(sum(model.game.staleness)))  # for a K with slopes near 2
        self.normals = np.array([limit.normal for limit in model.game.limits], np.float32)
        self.rooms = np.array([model.function(limit.room)(points) for limit in model.game.limits], np.float32)

    def gradient(self, knots: Array, gains: Array, count: int, strictness: float, ideal: bool) -> tuple[Array, Array]:
        """Of strictness * violation - volume, on the count-th batch. Arrays here end in (knots or intervals, batch)."""
        size = min(_BATCH, self.features.shape[1]) // self.images * self.images
        first = count * size % (self.features.shape[1] - size + 1) // self.images * self.images
        batch = slice(first, first + size)
        features, outside = self.features[:, batch], self.outside[batch]
        evaluated = knots @ features.transpose(0, 2, 1)
        values, slopes, pull = evaluated[0], evaluated[1:], np.zeros_like(evaluated)

        norms = np.sqrt(np.einsum("akb,akb->kb", slopes[:, 1:], slopes[:, 1:]) + 1e-3)
        depth = (-values[1:] / norms / _SOFTNESS).clip(-30, 30)
        inside, grouped = expit(depth), depth.reshape(len(depth), -1, self.images)
        deepest = grouped.max((0, 2), keepdims=True)
        blame, anywhere = np.exp(grouped - deepest), expit(deepest)
        union = (blame * (anywhere * (1 - anywhere) * self.images / blame.sum((0, 2), keepdims=True))).reshape(depth.shape)
        pull[0, 1:] = (union + inside * (1 - inside) * (S["each"] / len(depth))) * (0.2 + 0.8 * outside) / (norms * _SOFTNESS)

        # A condition matters at the instant when the boundary sweeps over a sample.
        fall = values[1:] - values[:-1]
        along = (-values[:-1] / np.where(fall == 0, 1, fall)).clip(0, 1)
        slope = slopes[:, :-1] + (slopes[:, 1:] - slopes[:, :-1]) * along
        norm = np.sqrt(np.einsum("akb,akb->kb", slope, slope) + 1e-3)
        level = (values[:-1] + fall * along) / norm
        near = np.exp(-np.minimum((level / 0.02) ** 2, 30)) * outside * (strictness / len(fall))
        fields, drifts, rooms = self.fields[..., batch], self.drifts[..., batch], self.rooms[:, None, batch]
        effects = np.einsum("jab,akb->jkb", fields, slope)
        commands = gains @ self.gains[:, batch].transpose(0, 2, 1)
        if ideal:
            commands = S["auth"] * np.where(effects < 0, rooms[0 : 2 * len(effects) : 2], -rooms[1 : 2 * len(effects) : 2])
        worst = np.einsum("vab,akb->vkb", drifts, slope).argmax(0)
        velocity = drifts[worst, :, np.arange(size)].transpose(2, 0, 1) + self.errors * np.sign(slope)
        velocity += np.einsum("jab,jkb->akb", fields, commands + self.gain_error * np.sign(effects))
        rise = (self.step * np.einsum("akb,akb->kb", slope, velocity) - fall) / norm
        force = near * _hinge_slope(20 * rise + S["mg"]) * 20 / norm
        on_slope = force * (self.step * velocity - slope * (rise / norm))
        pull[0, 1:] -= force
        pull[0, :-1] += force
        pull[1:, 1:] += on_slope * along
        pull[1:, :-1] += on_slope * (1 - along)
        pull[1:, 1:] += slopes[:, 1:] * (S['us'] * inside * (1 - inside) * np.log(norms) / norms**2)  # toward unit slope
        on_knots = (pull @ features).sum(0) / size

        on_commands = force * self.step * effects
        excess = np.einsum("lj,jkb->lkb", self.normals, commands) - rooms + S["sat"]
        on_commands += np.einsum("lj,lkb->jkb", self.normals, 2 * near * _hinge_slope(excess))
        leaving = (velocity * self.outward[:, None, batch] > 0) * (level < 0.05) * (outside * strictness / len(fall))
        on_commands += 10 * self.step * np.einsum("akb,jab->jkb", leaving, fields * self.outward[:, batch])
        on_gains = (on_commands.astype(np.float32) @ self.gains[:, batch]).sum(0) / size

        if self.banned.shape[1]:
            first = count * 499 % max(self.banned.shape[1] - 500, 1)
            banned = self.banned[:, first : first + 500]
            evaluated = knots[1:] @ banned.transpose(0, 2, 1)
            norm = np.sqrt(np.square(evaluated[1:]).sum(0) + 1e-3)
            on_knots[1:] -= (evaluated[0] < 0.01 * norm) / norm @ banned[0] * (3 * strictness / norm.size)
        return on_knots, on_gains * (not ideal)


def sketch(
    formulation: Formulation, points: Array, last: Array, iterations: int, seed: int, pulse: Callable[[], None]
) -> tuple[Array, Array]:
    """The knots and each interval's gain, growing from the `last` knot, which has unit slope and stays as it is."""
    rng, intervals = np.random.default_rng(seed), formulation.design.intervals
    samples = _Samples(formulation, points, rng)
    last = np.linalg.solve(samples.to_value, last)
    rates = (S["lr"] * min(1.0, float(np.linalg.norm(last))), S["lk"])
    unknowns = [np.zeros((intervals, len(last))), np.zeros((intervals, len(samples.to_gain)))]
    if samples.images > 1:  # a funnel that is to take a side must start off the middle
        unknowns[0][0] = 10 * rates[0] * rng.normal(size=len(last))

    def knots() -> Array:
        return np.vstack([last, last + np.cumsum(unknowns[0], 0)])

    # Bang-bang control finds the shape; then the polynomial controller takes over.
    for ideal, share, first, final in ((True, S["ideal"], S["w0"], S["w1"]), (False, 1 - S["ideal"], S["w2"], S["w3"])):
        means, squares, count = [0 * each for each in unknowns], [0 * each for each in unknowns], int(share * iterations)
        for i in range(count):
            pulse()
            strictness = first * (final / first) ** (i / count)
            on_knots, on_gains = samples.gradient(knots().astype(np.float32), unknowns[1].astype(np.float32), i, strictness, ideal)
            gradients = (np.cumsum(on_knots[:0:-1], 0)[::-1] + S['wd'] * unknowns[0], on_gains)
            for unknown, gradient, mean, square, rate in zip(unknowns, gradients, means, squares, rates, strict=True):
                gradient = gradient / (np.linalg.norm(gradient) + 1e-12)
                mean += 0.1 * (gradient - mean)
                square += max(0.01, 1 / (i + 1)) * (gradient**2 - square)
                unknown -= rate * (1.01 - i / count) * mean / (np.sqrt(square) + 1e-6)
    return knots() @ samples.to_value.T, unknowns[1] @ samples.to_gain.T
