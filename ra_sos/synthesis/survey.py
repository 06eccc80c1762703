"""A rough look at a game by sampling: where its target is, how far its sets can reach, how fast it moves."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ra_sos.sos.basis import Array
from ra_sos.sos.cone import Face
from ra_sos.synthesis.model import Function, Model

_RUNS = 2000
_SMALL_TARGET = 0.03


def uniform_states(model: Model, count: int, rng: np.random.Generator) -> Array:
    """Points of the unit box, uniform in physical units."""
    chart, points = model.game.chart, rng.uniform(-1, 1, (count, model.states))
    for axis in chart.tangent:
        radius = float(chart.radius[axis])
        points[:, axis] = np.tan(points[:, axis] * np.arctan(radius)) / radius
    return points


def states_where(height: Callable[[Array], Array], size: int, count: int, rng: np.random.Generator) -> Array:
    """Points of the unit box spread over height <= 0, however small that is; or as near to it as the search gets."""
    points = rng.uniform(-1, 1, (max(count, _RUNS), size))
    for _ in range(40):
        heights = height(points)
        level = max(0.0, float(np.quantile(heights, 0.3)))
        points = rng.choice(points[heights <= level], len(points))
        for _ in range(4 if level else 12):
            tried = (points + rng.normal(size=points.shape) * points.std(0) * rng.uniform(0, 0.8)).clip(-1, 1)
            accepted = height(tried) <= level
            points[accepted] = tried[accepted]
        if not level:
            break
    return points[:count]


def target_states(model: Model, count: int, rng: np.random.Generator) -> Array:
    return states_where(model.off_target, model.states, count, rng)


def banned_states(model: Model, count: int, rng: np.random.Generator) -> Array:
    """Points outside the target that no set may hold: in an avoid set or on a wall."""
    walls = [(each.face, (model.function(each.drift),)) for each in model.game.outflows if not each.fields]
    found = [np.zeros((0, model.states))]
    for face, weights in (*(((), part) for part in model.avoid), *walls):

        def placed(points: Array, face: Face = face) -> Array:
            points[:, [axis for axis, _ in face]] = [side for _, side in face]
            return points

        def height(points: Array, weights: tuple[Function, ...] = weights) -> Array:
            return np.max([-weight(placed(points)) for weight in (model.off_target, *weights)], 0)

        points = placed(states_where(height, model.states, count // 3 if face else count, rng))
        found.append(points[height(points) <= 0])
    return rng.permutation(np.concatenate(found))


def climbing_states(model: Model, count: int, rng: np.random.Generator) -> Array:
    """The samples on which sets are compared. Around a small target they are denser."""
    points = uniform_states(model, count, rng)
    if (model.off_target(points) <= 0).mean() < _SMALL_TARGET:
        near = target_states(model, len(points[::2]), rng)
        points[::2] = near + (points[::2] - near) * rng.uniform(0, 1, (len(near), 1))
    return points


def _velocity(model: Model, points: Array, commands: Array) -> Array:
    """Under the mean disturbance."""
    vertices = [motion for motion in model.motions if not motion.face]
    terms = (vertices[0].at(points) + vertices[-1].at(points)) / 2  # opposite corners
    return np.asarray(terms[..., 0] + np.einsum("paj,pj->pa", terms[..., 1:], commands))


def pace(model: Model, rng: np.random.Generator) -> float:
    """A typical rate of change, per second: of the state across the box, or of two nearby runs apart."""
    points, commands = rng.uniform(-1, 1, (200, model.states)), rng.choice([-1.0, 1.0], (200, model.controls))
    here = _velocity(model, points, commands)
    jacobians = np.stack(
        [(_velocity(model, points + 1e-5 * e, commands) - here) / 1e-5 for e in np.eye(model.states)], 2
    )
    growth = np.abs(np.linalg.eigvals(jacobians)).max(1)
    return float(max(np.median(growth), np.median(np.abs(here).max(1)), 1e-12))


def reach(model: Model, rng: np.random.Generator) -> Array:
    """(2, states): the least and greatest z on runs backward from the target under bang-bang commands."""
    horizon = float(model.game.horizon)
    steps = int(np.clip(8 * horizon * pace(model, rng), 40, 300))
    step = min(horizon / steps, 0.2 / pace(model, rng))
    points = target_states(model, _RUNS, rng)
    commands, switching = rng.choice([-1.0, 1.0], (_RUNS, model.controls)), rng.uniform(0, 3 / steps, (_RUNS, 1))
    ends = np.array([points.min(0), points.max(0)])
    for _ in range(steps):
        commands *= np.where(rng.random(commands.shape) < switching, -1, 1)
        points = (points - step * _velocity(model, points, commands)).clip(-1, 1)
        ends = np.array([np.minimum(ends[0], points.min(0)), np.maximum(ends[1], points.max(0))])
    return ends
