"""The true reach-avoid set of a scenario of up to four states, by Hamilton-Jacobi reachability on a grid.

    python benchmarks/truth.py SCENARIO... [--points N]

Solving needs `pip install hj_reachability`; reading a result back from out/truth/ does not. Our own states must
stay in the box, the adversary's stop at its faces, and feedback is continuous even if the scenario is sampled.
"""

from __future__ import annotations

import argparse
import dataclasses
import functools
import hashlib
import io
import itertools
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.ndimage
import sympy

from ra_sos.analysis.dynamics import TrueDynamics
from ra_sos.certificate.atomic import write_atomically
from ra_sos.errors import InputError
from ra_sos.runtime.model import bounds, vectorise
from ra_sos.runtime.polynomials import Array
from ra_sos.scenario.model import Scenario
from ra_sos.scenario.reader import load_scenario
from ra_sos.scenario.settings import Settings

CACHE = Path(__file__).resolve().parents[1] / "out" / "truth"
DEFAULT_POINTS = {1: 801, 2: 201, 3: 71, 4: 45}
MARGIN_CELLS = 1.5  # of grid beyond the faces of our own states, so that leaving the box shows
SAMPLES = 200_000


@dataclasses.dataclass(frozen=True)
class Truth:
    """values[j] is <= 0 on the true set with j of the scenario's steps to go. Its grid spans `low` to `high`."""

    scenario: Scenario
    low: Array
    high: Array
    values: Array
    wall_seconds: float
    cpu_seconds: float

    def value(self, states: Array, step: int = -1) -> Array:
        """Multilinear between the grid's points."""
        return scipy.ndimage.map_coordinates(self.values[step], self._cells(states), order=1, mode="nearest")

    def within_a_cell(self, states: Array, step: int = -1) -> Array:
        """Whether a grid point of the true set is at most one cell from each state along every axis."""
        cells, found = self._cells(states), np.zeros(len(states), bool)
        for corner in itertools.product((0, 1), repeat=len(cells)):
            index = np.clip(np.floor(cells).astype(int) + np.array(corner)[:, None], 0, self.values.shape[1] - 1)
            found |= self.values[step][tuple(index)] <= 0
        return found

    @property
    def share(self) -> float:
        """Of the box, target included."""
        states = box_samples(self.scenario)
        return float(((self.value(states) <= 0) | (TrueDynamics(self.scenario).target(states) <= 0)).mean())

    @property
    def target_share(self) -> float:
        return float((TrueDynamics(self.scenario).target(box_samples(self.scenario)) <= 0).mean())

    def _cells(self, states: Array) -> Array:
        return ((states - self.low) / (self.high - self.low) * (self.values.shape[1] - 1)).T


def box_samples(scenario: Scenario) -> Array:
    return np.random.default_rng(0).uniform(*bounds(scenario.states), (SAMPLES, len(scenario.states)))


def truth(scenario: Scenario, points: int | None = None, fresh: bool = False) -> Truth:
    """On `points` points along each axis. Taken from the cache if this game was solved before, unless `fresh`."""
    if len(scenario.states) not in DEFAULT_POINTS:
        raise InputError(f"{scenario.name}: a grid gives the truth for up to 4 states, not {len(scenario.states)}")
    points = points or DEFAULT_POINTS[len(scenario.states)]
    if points < 8:
        raise InputError(f"--points: expected at least 8, got {points}")
    game = dataclasses.replace(scenario, name="", text="", roaming=None, sampling=None, synthesis=Settings(), ros={})
    path = CACHE / f"{hashlib.sha256(repr(game).encode()).hexdigest()[:16]}-{points}.npz"
    if fresh or not path.exists():
        buffer = io.BytesIO()
        np.savez(buffer, **_solve(scenario, points))
        CACHE.mkdir(parents=True, exist_ok=True)
        write_atomically(path, buffer.getvalue())
    with np.load(path) as stored:
        return Truth(scenario, stored["low"], stored["high"], stored["values"], *stored["seconds"].tolist())


def _solve(scenario: Scenario, points: int) -> dict[str, Any]:
    """Works in coordinates z that map the box to [-1, 1]."""
    try:
        import hj_reachability as hj
        import jax.numpy as jnp
    except ImportError as error:
        raise InputError("the truth needs the package hj_reachability. Run `pip install hj_reachability`.") from error
    low, high = bounds(scenario.states)
    center, radius = (low + high) / 2, (high - low) / 2
    own = np.array([axis not in scenario.adversary for axis in range(len(low))])
    reach = np.where(own, (points - 1) / (points - 1 - 2 * MARGIN_CELLS), 1.0)
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(hj.sets.Box(-reach, reach), (points,) * len(low))
    z = np.asarray(grid.states, float)
    states = (center + radius * z).reshape(-1, len(low))

    def distance(expression: sympy.Expr) -> Array:
        values = vectorise([expression], scenario.states)(states).reshape(grid.shape)
        return _signed_distance(values, 2 * reach / (points - 1))

    outside = np.abs(z[..., own]).max(-1) - 1
    caught = [-np.max([distance(inequality) for inequality in part], axis=0) for part in scenario.avoid]
    lost = jnp.asarray(np.max([outside, *caught], axis=0))
    won = jnp.asarray(np.maximum(distance(scenario.target_level), outside))
    settings = hj.SolverSettings.with_accuracy(
        "very_high",
        hamiltonian_postprocessor=hj.solver.backwards_reachable_tube,
        value_postprocessor=lambda t, value: jnp.minimum(won, jnp.maximum(value, lost)),
    )
    times = jnp.linspace(0, -float(scenario.horizon), scenario.steps + 1)
    wall, cpu = time.perf_counter(), time.process_time()
    values = np.asarray(hj.solve(settings, _Game(scenario, jnp), grid, times, won, progress_bar=False))
    seconds = time.perf_counter() - wall, time.process_time() - cpu
    return {"low": center - radius * reach, "high": center + radius * reach, "values": values, "seconds": seconds}


def _signed_distance(values: Array, spacing: Array) -> Array:
    """To the zero set: the first-order estimate, held within what the grid's own distances allow."""
    inside = values <= 0
    if inside.all() or not inside.any():
        return np.where(inside, -1.0, 1.0)
    slopes = np.sqrt(sum(np.gradient(values, step, axis=axis) ** 2 for axis, step in enumerate(spacing)))
    across = sum(scipy.ndimage.distance_transform_edt(side, sampling=spacing) for side in (inside, ~inside))
    return np.sign(values) * np.clip(np.abs(values) / (slopes + 1e-300), across - spacing.max(), across)


class _Game:
    """The two methods that hj_reachability asks of a system. We choose first, as a state feedback must."""

    def __init__(self, scenario: Scenario, jnp: Any) -> None:
        self._jnp = jnp
        low, high = bounds(scenario.states)
        self._center, self._radius = (low + high) / 2, (high - low) / 2
        self._stops = np.array([axis in scenario.adversary for axis in range(len(low))])
        self._error = TrueDynamics(scenario).model_error / self._radius
        groups = (scenario.states, scenario.controls, scenario.disturbances)
        arguments = [[variable.symbol for variable in group] for group in groups]
        self._rates = sympy.lambdify(
            arguments, scenario.dynamics, [{"sin": jnp.sin, "cos": jnp.cos}, "math"], dummify=True
        )
        self._coupled = any(rate.diff(u).has(*arguments[2]) for rate in scenario.dynamics for u in arguments[1])
        self._controls, self._disturbances = _controls(scenario, self._coupled), _disturbances(scenario)

    def hamiltonian(self, z: Any, t: Any, value: Any, slope: Any) -> Any:
        jnp = self._jnp

        def rise(u: Array, d: Array) -> Any:
            return sum(slope[axis] * rate for axis, rate in enumerate(self._velocity(z, u, d)))

        def worst(u: Array) -> Any:
            return functools.reduce(jnp.maximum, (rise(u, d) for d in self._disturbances))

        def best(cost: Callable[[Array], Any]) -> Any:
            return functools.reduce(jnp.minimum, map(cost, self._controls))

        u0, d0 = self._controls[0], self._disturbances[0]
        total = best(worst) if self._coupled else best(lambda u: rise(u, d0)) + worst(u0) - rise(u0, d0)
        return total + sum(jnp.abs(slope[axis]) * error for axis, error in enumerate(self._error) if error)

    def partial_max_magnitudes(self, z: Any, t: Any, value: Any, slopes: Any) -> Any:
        jnp = self._jnp
        velocities = (self._velocity(z, u, d) for u in self._controls for d in self._disturbances)
        fastest = [functools.reduce(jnp.maximum, map(jnp.abs, rates)) for rates in zip(*velocities, strict=True)]
        return jnp.stack(fastest) + self._error

    def _velocity(self, z: Any, u: Array, d: Array) -> list[Any]:
        state = [
            center + radius * z[axis]
            for axis, (center, radius) in enumerate(zip(self._center, self._radius, strict=True))
        ]
        rates = [rate / radius for rate, radius in zip(self._rates(state, u, d), self._radius, strict=True)]
        for axis in np.flatnonzero(self._stops):
            leaving = (self._jnp.abs(z[axis]) > 1 - 1e-5) & (rates[axis] * z[axis] > 0)
            rates[axis] = self._jnp.where(leaving, 0.0, rates[axis])
        return rates


def _controls(scenario: Scenario, coupled: bool) -> Array:
    """The vertices of the control set. Where a control multiplies a disturbance, points between them too."""
    symbols = [control.symbol for control in scenario.controls]
    sides = [side for u in scenario.controls for side in (u.symbol - u.high, u.low - u.symbol)]
    matrix, limits = sympy.linear_eq_to_matrix([*sides, *scenario.control_constraints], symbols)
    normals, limits = np.array(matrix, float), np.array(limits, float).ravel()
    subsets = map(list, itertools.combinations(range(len(limits)), len(symbols)))
    corners = np.array([np.linalg.solve(normals[s], limits[s]) for s in subsets if abs(np.linalg.det(normals[s])) > 0])
    found = corners[(corners @ normals.T <= limits + 1e-9 * (1 + np.abs(limits))).all(1)]
    for _ in range(2 if coupled else 0):
        found = np.unique(((found[:, None] + found) / 2).reshape(-1, len(symbols)), axis=0)
    return np.unique(found, axis=0)


def _disturbances(scenario: Scenario) -> Array:
    """The corners if they hold the worst case. Otherwise a spread of admissible points, which is a little kinder."""
    curved = any(rate.diff(d.symbol, 2) != 0 for rate in scenario.dynamics for d in scenario.disturbances)
    low, high = bounds(scenario.disturbances)
    if not curved and not scenario.disturbance_constraints:
        return np.array(list(itertools.product(*zip(low, high, strict=True))))
    pool = TrueDynamics(scenario).draw_disturbances(4000, np.random.default_rng(0))
    scaled, chosen = (pool - low) / (high - low), []
    gaps = np.linalg.norm(scaled - scaled.mean(0), axis=1)
    for _ in range(48):
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(scaled - scaled[chosen[-1]], axis=1))
    return pool[chosen]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenarios", nargs="+", help="paths or bundled names")
    parser.add_argument("--points", type=int, help="along each axis (default: 801, 201, 71, 45 for 1 to 4 states)")
    parser.add_argument("--fresh", action="store_true", help="solve again, even if the result is in the cache")
    arguments = parser.parse_args()
    print("| scenario | grid | true share | target share | wall s | CPU s |\n|---|---|---|---|---|---|")
    try:
        for name in arguments.scenarios:
            found = truth(load_scenario(name), arguments.points, arguments.fresh)
            print(
                f"| {found.scenario.name} | {found.values.shape[1]}^{len(found.low)} | {found.share:.3f} "
                f"| {found.target_share:.3f} | {found.wall_seconds:.0f} | {found.cpu_seconds:.0f} |",
                flush=True,
            )
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
