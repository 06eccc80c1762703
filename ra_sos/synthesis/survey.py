"""A rough look at a game by sampling: where its target is, how far its sets can reach, how fast it moves."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ra_sos.sos.basis import Array
from ra_sos.synthesis.model import Model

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


def climbing_states(model: Model, count: int, rng: np.random.Generator) -> Array:
    """The samples on which sets are compared. Around a small target they are denser."""
    points = uniform_states(model, count, rng)
    return drawn_in(points, focus(model), rng)


def focus(model: Model) -> Array:
    """States in the target, if it is so small that uniform samples would miss its surroundings; else none."""
    rng = np.random.default_rng(0)
    small = (model.off_target(uniform_states(model, 10 * _RUNS, rng)) <= 0).mean() < _SMALL_TARGET
    return target_states(model, _RUNS, rng) if small else np.zeros((0, model.states))


def drawn_in(points: Array, centres: Array, rng: np.random.Generator) -> Array:
    """Moves every second point, in place, a random part of the way to one of the centres."""
    if len(centres):
        moved = points[::2, : centres.shape[1]]
        moved += (rng.choice(centres, len(moved)) - moved) * rng.uniform(0, 1, (len(moved), 1))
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
