"""Makes a shape larger in fixed coordinates, by sequential quadratic programs over the samples that matter."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.linalg

from ra_sos.sos.basis import Array
from ra_sos.synthesis.basin.demands import Demand, Demands, read, walls_met
from ra_sos.synthesis.basin.shape import Shape, draw_rays

HIGHEST_FLOOR = 0.8
_DIFFERENCE = 1e-6
_NEAR = 0.25  # a sample whose excess is further below zero is left out of a step
_BLUR = 0.08  # noise on the excess by which samples are chosen, so that not all are on a few peaks
_PENALTY = 30.0  # on the square of each sample's excess, against the gain in log volume for two states
_LARGEST_STEP = 0.3  # the root mean square change of log V, and of K in its range
_TOLERATED = 0.15  # a larger excess shortens the steps
_CLIMBS = (0.3, 0.1, 0.03)  # radians by which a hard sample's ray is moved at random, in turn
_CAUTION = 0.5
FEASIBLE = 0.015  # the largest excess that the margins surely cover
_NEWTON_STEPS = 25
_CALM_STEPS = 3  # in a row that are feasible, to end the settling
_FIRST_LEAN = 0.05  # leans change by factors, so none may be zero
_OFFSETS = (1e-9, 10.0)


class _Samples:
    """One demand's hardest samples. Each climbs on its own, so that they stay spread over the local maxima."""

    def __init__(self, demand: Demand, variables: int, count: int, rng: np.random.Generator) -> None:
        self.demand, self.count, self._rng = demand, count, rng
        self.rays, self._depths = draw_rays(count, variables, rng), self._draw_depths(count)

    def _draw_depths(self, count: int) -> Array:
        return self._rng.uniform(-0.4, 1.2, count).clip(0, 1)  # the ends matter most

    def _excess(self, shape: Shape, rays: Array, depths: Array) -> tuple[Array, Array, Array, Array]:
        points, moving = self.demand.place(shape, rays, depths)
        return (
            np.nan_to_num(self.demand.excess(shape, read(shape, points)), nan=1.0, posinf=1.0, neginf=-1.0),
            points,
            moving,
            depths,
        )

    def hardest(self, shape: Shape) -> list[Array]:
        """The excesses, points, motions and depths of `count` random samples, then of those near their limit."""
        count, rng, variables = self.count, self._rng, len(shape.centre)
        extreme = shape.extreme_rays()[:count]
        rays = np.vstack([self.rays, draw_rays(3 * count - len(extreme), variables, rng), extreme])
        seen = [
            self._excess(
                shape, rays, np.r_[self._depths, self._draw_depths(3 * count - len(extreme)), 0 * extreme[:, 0]]
            )
        ]
        old, new = np.argsort(-seen[0][0][:count]), count + np.argsort(-seen[0][0][count:])
        kept = np.r_[old[: count - count // 4], new[: count // 4]]
        rays, excess, depths = rays[kept], seen[0][0][kept], seen[0][3][kept]
        for angle in _CLIMBS if excess.max() > -_NEAR else ():
            tried = rays + angle * draw_rays(count, variables, rng)
            tried /= np.linalg.norm(tried, axis=1, keepdims=True)
            seen.append(self._excess(shape, tried, (depths + angle / 2 * rng.standard_normal(count)).clip(0, 1)))
            better = seen[-1][0] > excess
            rays[better], excess[better], depths[better] = tried[better], seen[-1][0][better], seen[-1][3][better]
        self.rays, self._depths = rays, depths
        columns = [np.concatenate(each) for each in zip(*seen, strict=True)]
        near = np.flatnonzero(columns[0] > -_NEAR)
        rank = columns[0][near] + _BLUR * rng.random(len(near))
        chosen = np.r_[count : 2 * count, near[np.argsort(-rank)[: 3 * count]]]
        return [each[chosen] for each in columns]


class Growth:
    """The unknowns are V, K in units of half its range, log floor, log offset and the leans."""

    def __init__(self, demands: Demands, shape: Shape, rng: np.random.Generator) -> None:
        plant, degrees, variables = demands.plant, shape.basis.degrees, len(shape.centre)
        self.shape, self.excess = shape, np.inf
        self._half = (plant.most - plant.least) / 2
        self._terms = np.flatnonzero((degrees > 1) & (degrees <= shape.degree))
        self._gain_terms = np.flatnonzero((degrees > 0) & (degrees <= shape.gain_degree))
        self._floor_is_free = bool(plant.scenario.target)
        self._offset_is_free = np.isfinite(plant.horizon)
        room = (plant.high - plant.low) * 1e-6
        self._walls = np.flatnonzero(
            (np.array([shape.low < plant.low + room, shape.high > plant.high - room]) & ~plant.periodic).ravel()
        )
        self.shape = replace(shape, leans=shape.leans * np.isin(np.arange(2 * variables), self._walls).reshape(2, -1))
        count = int(min(2 * len(self._terms) + 35 * variables, 500))
        self._samples = [_Samples(demand, variables, count, rng) for demand in demands.all(beyond=shape.degree > 2)]
        self._rays = draw_rays(12 * count, variables, rng)
        self._reach, self._boldness = _LARGEST_STEP / 2, 0.2
        self._mended = np.inf, self.shape  # the last shape that was feasible, or else the one nearest to that

    def grow(self, steps: int) -> None:
        for _ in range(steps):
            before = self.excess
            self._step()
            worse = self.excess > max(_TOLERATED, 0.9 * before)
            self._reach = min(self._reach * (0.7 if worse else 1.2), _LARGEST_STEP)

    def settle(self, steps: int) -> None:
        """Ever more timid steps, which mend what the samples still find."""
        self._mended, calm = (np.inf, self.shape), 0
        for _ in range(steps):
            self._boldness = min(self._boldness, 10 * self._reach) * 0.6
            self._step(adapt=False)
            if (calm := (calm + 1) * (self.excess < FEASIBLE)) == _CALM_STEPS:
                break
        self.excess, self.shape = self._mended

    def _step(self, adapt: bool = True) -> None:
        found = [(each.demand, each.hardest(self.shape)) for each in self._samples]
        excess = np.concatenate([columns[0] for _, columns in found])
        slopes = np.hstack([self._slopes(demand, *columns[1:]) for demand, columns in found]).T
        slopes[~np.isfinite(slopes)] = 0
        self.excess = float(excess.max())
        gain, metric = self._objective()
        count = self._samples[0].count
        random = np.concatenate([np.arange(len(columns[0])) < count for _, columns in found])
        relative = slopes[random] / (np.abs(excess[random, None]) + 2 * _NEAR)
        metric += relative.T @ relative * (_CAUTION / count)  # as a barrier would, it spares the samples not chosen
        self._remember()
        if self.excess > _TOLERATED:
            gain = gain * 0
        steepness = np.maximum(1, np.abs(excess))  # far from feasible, no one sample may rule the step
        move = _minimiser(gain, metric / self._boldness, slopes / steepness[:, None], excess / steepness)
        length = np.sqrt(move @ metric @ move) + np.finfo(float).tiny
        if not np.isfinite(length):
            raise np.linalg.LinAlgError("the step is not finite")
        if adapt and gain.any():
            self._boldness = float(np.clip(self._boldness * np.clip(self._reach / length, 0.4, 2.5), 0.03, 100))
        self.shape = self._moved(move * min(1, 1.3 * self._reach / length))

    def _remember(self) -> None:
        if max(self.excess, FEASIBLE) <= max(self._mended[0], FEASIBLE):
            self._mended = self.excess, self.shape

    def _slopes(self, demand: Demand, points: Array, moving: Array, depths: Array) -> Array:
        """(unknowns, samples): the derivatives of the excesses. A point on a level of V moves with that level."""
        shape, basis = self.shape, self.shape.basis
        table = basis.at(points)
        at = read(shape, points, table)
        excess = demand.excess(shape, at)

        def change(name: str, step: Array | float) -> Array:
            changed = at._replace(**{name: getattr(at, name) + _DIFFERENCE * step})
            return np.asarray((demand.excess(shape, changed) - excess) / _DIFFERENCE)

        outward = (demand.excess(shape, read(shape, points * (1 + _DIFFERENCE))) - excess) / _DIFFERENCE
        outward = np.where(moving, outward / np.maximum(np.einsum("pi,pi->p", points, at.gradient), 0.1 * at.value), 0)
        by_gradient = np.array([change("gradient", axis) for axis in np.eye(points.shape[1])]).T
        by_value = table * (change("value", at.value) / at.value - outward) + basis.along(table, by_gradient)
        by_gains = [table[self._gain_terms] * change("commands", step) for step in np.diag(self._half)]
        by_floor = (change("floor", at.floor) + outward * at.value * depths) * self._floor_is_free
        by_offset = change("offset", at.offset) * self._offset_is_free
        by_leans = (walls_met(shape, points) == self._walls[:, None]) * change("lean", at.lean)
        return np.vstack([by_value[self._terms], *by_gains, by_floor, by_offset, by_leans])

    def _objective(self) -> tuple[Array, Array]:
        """The gradient of log volume, scaled to that for two states, and the metric in which a step is measured."""
        shape = self.shape
        points, met = shape.on_level(self._rays, 1.0)
        table = shape.basis.at(points)
        at, shares = read(shape, points, table), np.linalg.norm(points, axis=1) ** points.shape[1]
        orders = np.maximum(np.einsum("pi,pi->p", points, at.gradient), 0.5)
        gain = -2 * table[self._terms] @ (met * shares / orders) / shares.sum()

        few = slice(len(points) // 3)
        inner = shape.on_level(self._rays[few], max(shape.floor, 1e-3))[0]
        outer = self._rays[few] * shape.spans(self._rays[few]).min(1, keepdims=True)
        spread = np.hstack([table[:, few], shape.basis.at(np.vstack([inner, outer]))])
        sizes = np.maximum(shape.value @ spread, np.repeat([0.1, 1e-4, 1], len(inner)))
        relative, commands = spread[self._terms] / sizes, table[self._gain_terms, few]
        blocks = [relative @ relative.T / relative.shape[1]]
        blocks += [commands @ commands.T / commands.shape[1]] * len(self._half)
        metric = scipy.linalg.block_diag(*blocks, np.diag([0.3, 0.05, *[0.02] * len(self._walls)]))
        metric[np.diag_indices_from(metric)] *= 1 + 1e-6
        return np.pad(gain, (0, len(metric) - len(gain))), metric

    def _moved(self, move: Array) -> Shape:
        shape, cuts = self.shape, np.cumsum([len(self._terms), len(self._half) * len(self._gain_terms), 1, 1])
        by_value, by_gains, by_floor, by_offset, by_leans = np.split(move, cuts)
        value, gains, leans = shape.value.copy(), shape.gains.copy(), shape.leans.flatten()
        value[self._terms] += by_value
        gains[:, self._gain_terms] += by_gains.reshape(len(gains), -1) * self._half[:, None]
        leans[self._walls] = np.maximum(leans[self._walls], _FIRST_LEAN) * np.exp(by_leans)
        floor = min(shape.floor * np.exp(by_floor.item()), HIGHEST_FLOOR)
        offset = float(np.clip(shape.offset * np.exp(by_offset.item()), *_OFFSETS))
        return replace(shape, value=value, gains=gains, floor=floor, offset=offset, leans=leans.reshape(2, -1))


def _minimiser(gain: Array, metric: Array, slopes: Array, excess: Array) -> Array:
    """Of x' metric x / 2 - gain . x + penalty |max(excess + slopes x, 0)|^2 / 2, by Newton's method."""
    move = np.zeros(len(gain))
    for _ in range(_NEWTON_STEPS):
        active = excess > 0
        rows, pull = slopes[active], metric @ move - gain
        force = pull + _PENALTY * excess[active] @ rows
        factor = scipy.linalg.cho_factor(metric + _PENALTY * (rows.T @ rows), check_finite=False)
        direction = -scipy.linalg.cho_solve(factor, force, check_finite=False)
        change, curvature, length = slopes @ direction, direction @ metric @ direction, 1.0
        for _ in range(8):  # along the line, too
            over = np.maximum(excess + length * change, 0)
            slope = pull @ direction + length * curvature + _PENALTY * over @ change
            length -= slope / (curvature + _PENALTY * np.square(change[over > 0]).sum() + np.finfo(float).tiny)
        move, excess = move + length * direction, excess + length * change
        if -force @ direction < 1e-5:
            break
    return move
