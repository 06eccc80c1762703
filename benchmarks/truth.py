"""The true set of a scenario of up to four states, by Hamilton-Jacobi reachability on a grid.

    python benchmarks/truth.py SCENARIO... [--points N]

Solving needs `pip install hj_reachability`; reading a result back from out/truth/ does not. Our own states must
stay in the box, the adversary's stop at its faces, and feedback is continuous even if the scenario is sampled.
Without a horizon the grid is run until its set stops changing. It is an estimate, and its time includes compiling.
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
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.ndimage
import sympy

from ra_sos.analysis import coverage
from ra_sos.analysis.dynamics import TrueDynamics
from ra_sos.certificate.atomic import write_atomically
from ra_sos.errors import InputError
from ra_sos.runtime.commands import ControlLimits
from ra_sos.runtime.model import Model, bounds, vectorise
from ra_sos.runtime.polynomials import Array
from ra_sos.scenario.model import Region, Scenario
from ra_sos.scenario.reader import load_scenario
from ra_sos.scenario.settings import Settings

CACHE = Path(__file__).resolve().parents[1] / "out" / "truth"
DEFAULT_POINTS = {1: 801, 2: 201, 3: 71, 4: 45}
MARGIN_CELLS = 1.5  # of grid beyond the faces of our own states, so that leaving the box shows
SETTLED = 1e-3  # of the set's grid points: fewer change in the last round of a game without a horizon
ROUND = 0.25  # of the time that the slowest state takes through its range
MOST_ROUNDS = 60
CONTROL_LEVELS = {1: 17, 2: 5}  # along each control, where the vertices are not enough; 3 for more controls


@dataclasses.dataclass(frozen=True)
class Truth:
    """values[j] is <= 0 on the true set with j of the scenario's steps to go. Its grid spans `low` to `high`.

    Without `steps` there is one step. `remark` says where the grid fell short.
    """

    scenario: Scenario
    low: Array
    high: Array
    values: Array
    wall_seconds: float
    cpu_seconds: float
    remark: str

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
        return self.share_beyond_target + self.target_share

    @property
    def share_beyond_target(self) -> float:
        states = box_samples(self.scenario)
        return float(((self.value(states) <= 0) & (Model(self.scenario).target(states) > 0)).mean())

    @property
    def target_share(self) -> float:
        return float((Model(self.scenario).target(box_samples(self.scenario)) <= 0).mean())

    def _cells(self, states: Array) -> Array:
        return ((states - self.low) / (self.high - self.low) * (self.values.shape[1] - 1)).T


def box_samples(scenario: Scenario) -> Array:
    return coverage.box_samples(Model(scenario))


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
        wall, cpu = stored["seconds"].tolist()
        return Truth(scenario, stored["low"], stored["high"], stored["values"], wall, cpu, str(stored["remark"]))


def _solve(scenario: Scenario, points: int) -> dict[str, Any]:
    try:
        import hj_reachability as hj
        import jax.numpy as jnp
    except ImportError as error:
        raise InputError("the truth needs the package hj_reachability. Run `pip install hj_reachability`.") from error
    solver = _Solver(scenario, points, hj, jnp)
    dynamics = solver.dynamics
    walls, avoid, target = solver.beyond(dynamics.walled), solver.inside(scenario.avoid), solver.inside(scenario.target)
    lost = np.maximum(walls, -avoid)
    wall, cpu = time.perf_counter(), time.process_time()
    if scenario.target:
        won = np.maximum(target, walls)
        if scenario.stay:
            held = solver.play(np.ones(won.shape), np.maximum(won, lost), False, None)[-1]
            if (held <= 0).any():
                won = held
            else:
                solver.remarks.append("the grid cannot hold the target, so it only reaches it")
        values = solver.play(won, lost, True, scenario.horizon)
    else:
        values = solver.play(-solver.beyond(list(scenario.open)), lost, False, scenario.horizon)
    seconds = time.perf_counter() - wall, time.process_time() - cpu
    values = np.pad(values, [(0, 0), *((0, int(axis in scenario.periodic)) for axis in range(lost.ndim))], "wrap")
    ends = {"low": dynamics.low - solver.margin, "high": dynamics.high + solver.margin}
    return {**ends, "values": values, "seconds": seconds, "remark": "; ".join(solver.remarks)}


class _Solver:
    """Works in coordinates z that map the box to [-1, 1]. Every set is a function on the grid, <= 0 inside."""

    def __init__(self, scenario: Scenario, points: int, hj: Any, jnp: Any) -> None:
        self._scenario, self._hj, self._jnp = scenario, hj, jnp
        dynamics = self.dynamics = TrueDynamics(scenario)
        axes = np.arange(len(scenario.states))
        faced = np.isin(axes, [*dynamics.walled, *scenario.open])
        reach = np.where(faced, (points - 1) / (points - 1 - 2 * MARGIN_CELLS), 1.0)
        self.margin, self._spacing = (reach - 1) * dynamics.size / 2, 2 * reach / (points - 1)
        shape = tuple((points - np.isin(axes, scenario.periodic)).tolist())  # a period's two ends are one point
        self._grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(
            hj.sets.Box(-reach, reach), shape, periodic_dims=scenario.periodic
        )
        self._z, self._game = np.asarray(self._grid.states, float), _Game(scenario, jnp)
        self.remarks = ["the grid tries only a lattice of the controls"] if _curved_in_controls(scenario) else []

    def beyond(self, axes: list[int]) -> Array:
        """Positive beyond these states' faces."""
        return np.abs(self._z[..., axes]).max(-1, initial=0.0) - 1

    def inside(self, region: Region) -> Array:
        states = self.dynamics.low + self.dynamics.size * (self._z.clip(-1, 1).reshape(-1, self._z.shape[-1]) + 1) / 2

        def distance(expression: sympy.Expr) -> Array:
            values = vectorise([expression], self._scenario.states)(states).reshape(self._grid.shape)
            return _signed_distance(values, self._spacing)

        pieces = (functools.reduce(np.maximum, map(distance, piece)) for piece in region)
        return functools.reduce(np.minimum, pieces, np.full(self._grid.shape, 2.0 * self._z.shape[-1]))

    def play(self, won: Array, lost: Array, must_win: bool, horizon: sympy.Expr | None) -> Array:
        """From where we keep clear of `lost` > 0 until `won` <= 0, or unless we `must_win` until the end."""
        hj, jnp = self._hj, self._jnp
        won, lost = jnp.asarray(won), jnp.asarray(lost)
        settings = hj.SolverSettings.with_accuracy(
            "very_high",
            hamiltonian_postprocessor=lambda rise: (jnp.minimum if must_win else jnp.maximum)(rise, 0),
            value_postprocessor=lambda t, value: jnp.minimum(won, jnp.maximum(value, lost)),
        )

        def solve(value: Any, seconds: float, steps: int) -> Array:
            times = jnp.linspace(0, -seconds, steps + 1)
            return np.asarray(hj.solve(settings, self._game, self._grid, times, jnp.asarray(value), progress_bar=False))

        first = value = np.asarray(won if must_win else jnp.minimum(won, lost))
        if horizon is not None:
            return solve(first, float(horizon), self._scenario.steps or 1)
        for _ in range(MOST_ROUNDS):
            before, value = value, solve(value, ROUND * float(self.dynamics.crossing_times.max()), 1)[-1]
            if ((before <= 0) != (value <= 0)).sum() <= SETTLED * (value <= 0).sum():
                break
        else:
            self.remarks.append("the grid's set was still changing")
        return np.stack([first, value])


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
        self._stops = np.isin(range(len(low)), list({*scenario.adversary} - {*scenario.periodic, *scenario.open}))
        self._error = TrueDynamics(scenario).model_error / self._radius
        groups = (scenario.states, scenario.controls, scenario.disturbances)
        arguments = [[variable.symbol for variable in group] for group in groups]
        functions = {name: getattr(jnp, name) for name in ("sin", "cos", "tan", "exp", "log", "tanh", "sqrt")}
        self._rates = sympy.lambdify(
            arguments, scenario.dynamics, [{**functions, "atan": jnp.arctan}, "math"], dummify=True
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
        u0, d0 = self._controls[0], self._disturbances[0]

        def ends(pairs: Iterable[tuple[Array, Array]]) -> Any:
            """The least and the greatest rate of each state."""
            rates = [jnp.stack(self._velocity(z, u, d)) for u, d in pairs]
            return jnp.stack([functools.reduce(extreme, rates) for extreme in (jnp.minimum, jnp.maximum)])

        if self._coupled:
            extremes = ends(itertools.product(self._controls, self._disturbances))
        else:
            ours, theirs = ends((u, d0) for u in self._controls), ends((u0, d) for d in self._disturbances)
            extremes = ours + theirs - ends([(u0, d0)])
        return jnp.abs(extremes).max(axis=0) + self._error

    def _velocity(self, z: Any, u: Array, d: Array) -> list[Any]:
        state = [
            center + radius * self._jnp.clip(z[axis], -1, 1)  # a function may be undefined beyond the box
            for axis, (center, radius) in enumerate(zip(self._center, self._radius, strict=True))
        ]
        rates = [rate / radius for rate, radius in zip(self._rates(state, u, d), self._radius, strict=True)]
        for axis in np.flatnonzero(self._stops):
            leaving = (self._jnp.abs(z[axis]) > 1 - 1e-5) & (rates[axis] * z[axis] > 0)
            rates[axis] = self._jnp.where(leaving, 0.0, rates[axis])
        return rates


def _curved_in_controls(scenario: Scenario) -> bool:
    symbols = [control.symbol for control in scenario.controls]
    expressions = (*scenario.dynamics, *scenario.control_constraints)
    return any(each.diff(u).has(*symbols) for each in expressions for u in symbols)


def _controls(scenario: Scenario, coupled: bool) -> Array:
    """The vertices of the control set. Where a control multiplies a disturbance, points between them too.

    Where the dynamics or the constraints are curved in the controls, a lattice that is drawn into the set.
    """
    symbols = [control.symbol for control in scenario.controls]
    if _curved_in_controls(scenario):
        levels = np.linspace(*bounds(scenario.controls), CONTROL_LEVELS.get(len(symbols), 3)).T
        return np.unique(ControlLimits(scenario).limit(np.array(list(itertools.product(*levels)))), axis=0)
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
    print("| scenario | grid | true share | target share | wall s | CPU s | remark |\n|---|---|---|---|---|---|---|")
    try:
        for name in arguments.scenarios:
            found = truth(load_scenario(name), arguments.points, arguments.fresh)
            print(
                f"| {Path(name).stem} | {found.values.shape[1]}^{len(found.low)} | {found.share:.3f} "
                f"| {found.target_share:.3f} | {found.wall_seconds:.0f} | {found.cpu_seconds:.0f} | {found.remark} |",
                flush=True,
            )
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
