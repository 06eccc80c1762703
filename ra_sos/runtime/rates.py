"""Upper bounds on how fast the true state can move, by interval arithmetic and bisection."""

from __future__ import annotations

import numpy as np

from ra_sos.runtime.interval import enclosure
from ra_sos.runtime.model import Model, bounds, vectorise
from ra_sos.runtime.polynomials import Array

TOLERANCE = 0.015  # of the top speed along a direction: bisection stops this near to a rate that is attained
CELLS = 3000  # the most that one search evaluates; its bounds hold wherever it stops
BATCH = 48  # cells halved in one round
SAMPLES = 2000  # of the dynamics. They only tell when a bound is tight enough
HUGE = 1e150  # stands for a rate that intervals cannot bound, and keeps sums finite


def top_rates(model: Model, directions: Array, controls: tuple[Array, Array]) -> Array:
    """For each direction c of (m, n), a bound on c . dx/dt over the box, these controls and every disturbance."""
    result = np.abs(directions) @ model.model_error
    supports, group = np.unique(directions != 0, axis=0, return_inverse=True)
    for index, support in enumerate(supports):
        rows = group.ravel() == index
        result[rows] += _search(model, np.flatnonzero(support).tolist(), directions[rows][:, support], controls)
    return result


def _search(model: Model, axes: list[int], directions: Array, controls: tuple[Array, Array]) -> Array:
    scenario, count = model.scenario, len(axes)
    expressions = [scenario.dynamics[axis] for axis in axes]
    if any(rate.has(each.symbol) for rate in expressions for each in scenario.disturbances):
        expressions += scenario.disturbance_constraints
    variables = scenario.states + scenario.controls + scenario.disturbances
    used = [i for i, variable in enumerate(variables) if any(each.has(variable.symbol) for each in expressions)]
    box = np.hstack([bounds(scenario.states), controls, bounds(scenario.disturbances)])[:, used]
    enclose = enclosure(expressions, [variables[i].symbol for i in used])

    def highest(cells: Array) -> Array:
        """(cells, 2, variables) -> (cells, directions); -inf where the constraints leave no disturbance."""
        spans = np.clip([enclose(*cell) for cell in cells.tolist()], -HUGE, HUGE)
        along = spans[:, :count, 0] @ np.minimum(directions, 0).T + spans[:, :count, 1] @ np.maximum(directions, 0).T
        return np.where((spans[:, count:, 0] > 0).any(axis=1, keepdims=True), -np.inf, along)

    shares = np.clip(np.random.default_rng(0).uniform(-0.5, 1.5, (SAMPLES, len(used))), 0, 1)
    with np.errstate(all="ignore"):
        values = vectorise(expressions, [variables[i] for i in used])(box[0] + shares * (box[1] - box[0]))
    values = values[np.isfinite(values).all(axis=1)]
    along = values[:, :count] @ directions.T
    slack = TOLERANCE * np.abs(along).max(axis=0, initial=0.0) + 1 / HUGE
    attained = along[(values[:, count:] <= 0).all(axis=1)].max(axis=0, initial=-HUGE)

    cells, depths, upper = box[None], np.zeros(1, dtype=np.intp), highest(box[None])
    for _ in range(CELLS // (2 * BATCH) if used else 0):
        loose = upper > attained + slack
        urgency = np.where(loose, (upper - upper.max(axis=0)) / slack, -np.inf).max(axis=1)
        chosen = np.argsort(-urgency)[: min(BATCH, np.count_nonzero(loose.any(axis=1)))]
        if not len(chosen):
            break
        rows, across = np.arange(len(chosen)), depths[chosen] % len(used)
        halves = np.stack([cells[chosen]] * 2)
        halves[0, rows, 1, across] = halves[1, rows, 0, across] = cells[chosen, :, across].mean(axis=1)
        new = np.vstack(list(halves))
        cells = np.vstack([np.delete(cells, chosen, axis=0), new])
        upper = np.vstack([np.delete(upper, chosen, axis=0), highest(new)])
        depths = np.hstack([np.delete(depths, chosen), depths[chosen] + 1, depths[chosen] + 1])
    return upper.max(axis=0, initial=-HUGE)
