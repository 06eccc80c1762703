"""Outlines of the certified set, the target and the avoid sets in the plane of the attacker's position."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ra_sos import Certificate
from ra_sos.analysis.dynamics import TrueDynamics
from ra_sos.robot.wiring import Wiring
from ra_sos.runtime.polynomials import Array


class Slicer:
    """Slices through a state, with every coordinate but the attacker's x and y held."""

    def __init__(self, certificate: Certificate, wiring: Wiring, cells: int = 56) -> None:
        self._funnels, self._dynamics = certificate._funnels, TrueDynamics(certificate._contents.scenario)
        self._axes = wiring.position("attacker")
        low, high = self._dynamics.low, self._dynamics.high
        self._ticks = [np.linspace(low[axis], high[axis], cells + 1) for axis in self._axes or ()]
        self.size = max((float(np.ptp(ticks)) for ticks in self._ticks), default=1.0)

    def outlines(self, state: Sequence[float], time_to_go: float) -> dict[str, Array]:
        """Segments (m, 2, 2) by name. Without a promise in force, the set is all that is certified."""
        if self._axes is None:
            return {}
        plane, states = grid_through(state, self._axes, self._ticks)
        with np.errstate(all="ignore"):
            if 0 < time_to_go < math.inf:
                certified = self._funnels.value(states, np.full(len(states), time_to_go))
            else:
                certified = np.where(self._funnels.time_to_go(states) < math.inf, -1.0, 1.0)
            levels = {"set": certified, "target": self._dynamics.target(states), "avoid": self._dynamics.avoid(states)}
        return {name: outline(plane, level.reshape(plane.shape[:2])) for name, level in levels.items()}


def grid_through(state: ArrayLike, axes: list[int], ticks: Iterable[Array]) -> tuple[Array, Array]:
    """A grid of points on two axes, and for each point the state that has its other coordinates from `state`."""
    plane = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1)
    states = np.tile(np.asarray(state, dtype=np.float64), (plane.size // 2, 1))
    states[:, axes] = plane.reshape(-1, 2)
    return plane, states


def outline(plane: Array, levels: Array) -> Array:
    """Marching squares: segments around {levels <= 0}, closed along the rim of the grid of points `plane`."""
    levels = np.pad(np.nan_to_num(levels, nan=1.0).clip(-1e30, 1e30), 1, constant_values=1.0)
    plane = np.pad(plane, ((1, 1), (1, 1), (0, 0)), mode="edge")
    start, start_point = _corners(levels), _corners(plane)
    end, end_point = np.roll(start, -1, axis=2), np.roll(start_point, -1, axis=2)
    crossed = (start <= 0) != (end <= 0)  # an even number of each cell's sides
    share = start[crossed] / (start[crossed] - end[crossed])
    points: Array = start_point[crossed] + share[:, None] * (end_point[crossed] - start_point[crossed])
    return points.reshape(-1, 2, 2)


def _corners(grid: Array) -> Array:
    return np.stack([grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]], axis=2)
