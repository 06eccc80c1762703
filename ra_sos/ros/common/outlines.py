"""Outlines of the certified set, the target and the avoid sets in the plane of the attacker's position."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ra_sos.analysis.dynamics import TrueDynamics
from ra_sos.robot.wiring import Wiring
from ra_sos.runtime.model import bisect
from ra_sos.runtime.polynomials import Array
from ra_sos.runtime.sets import CertifiedSets

_BISECTIONS = 4  # to a sixteenth of a cell


class Slicer:
    """Slices through a state, with every coordinate but the attacker's x and y held."""

    def __init__(self, sets: CertifiedSets, wiring: Wiring, cells: int = 56) -> None:
        self._sets, self._dynamics = sets, TrueDynamics(sets.scenario)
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
            levels = {"target": self._dynamics.target(states), "avoid": self._dynamics.avoid(states)}
            outlines = {name: outline(plane, level.reshape(plane.shape[:2])) for name, level in levels.items()}
            return outlines | {"set": self._edge(plane, states, time_to_go)}

    def _edge(self, plane: Array, states: Array, time_to_go: float) -> Array:
        """Not every kind of link has a smooth value, so each crossing of the grid is found by bisection."""

        def holds(states: Array) -> NDArray[np.bool_]:
            if self._sets.scenario.target and 0 < time_to_go < math.inf:
                timely = self._sets.value(states, np.full(len(states), time_to_go)) <= 0
                return timely if self._sets.scenario.stay else timely | (self._dynamics.target(states) <= 0)
            return self._sets.contains(states)

        signs = np.where(holds(states), -1.0, 1.0).reshape(plane.shape[:2])
        starts, ends, _ = _crossings(states.reshape(*plane.shape[:2], -1), signs)
        swapped = ~holds(starts)[:, None]
        edge = bisect(np.where(swapped, ends, starts), np.where(swapped, starts, ends), holds, _BISECTIONS)
        return edge[:, self._axes].reshape(-1, 2, 2)


def grid_through(state: ArrayLike, axes: list[int], ticks: Iterable[Array]) -> tuple[Array, Array]:
    """A grid of points on two axes, and for each point the state that has its other coordinates from `state`."""
    plane = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1)
    states = np.tile(np.asarray(state, dtype=np.float64), (plane.size // 2, 1))
    states[:, axes] = plane.reshape(-1, 2)
    return plane, states


def outline(plane: Array, levels: Array) -> Array:
    """Marching squares: segments around {levels <= 0}, closed along the rim of the grid of points `plane`."""
    starts, ends, share = _crossings(plane, levels)
    points: Array = starts + share[:, None] * (ends - starts)
    return points.reshape(-1, 2, 2)


def _crossings(plane: Array, levels: Array) -> tuple[Array, Array, Array]:
    """The ends of the cells' sides on which the level changes sign, and how far along it is zero. They pair up."""
    levels = np.pad(np.nan_to_num(levels, nan=1.0).clip(-1e30, 1e30), 1, constant_values=1.0)
    plane = np.pad(plane, ((1, 1), (1, 1), (0, 0)), mode="edge")
    start, start_point = _corners(levels), _corners(plane)
    end, end_point = np.roll(start, -1, axis=2), np.roll(start_point, -1, axis=2)
    crossed = (start <= 0) != (end <= 0)  # an even number of each cell's sides
    return start_point[crossed], end_point[crossed], start[crossed] / (start[crossed] - end[crossed])


def _corners(grid: Array) -> Array:
    return np.stack([grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]], axis=2)
