"""Turtlesim's window and time, without ROS."""

from __future__ import annotations

import importlib
from collections import deque
from collections.abc import Mapping
from types import ModuleType
from typing import NamedTuple

import numpy as np

from ra_sos.errors import InputError
from ra_sos.robot.geometry import Placement
from ra_sos.robot.wiring import Motion
from ra_sos.ros.common.outlines import grid_through, outline
from ra_sos.ros.simulators.car_game import CARS, CarGame
from ra_sos.runtime.polynomials import Array

SIZE = 499 / 45  # metres: the window's last pixel, at 45 pixels a metre
TICK = 16_000_000  # nanoseconds that turtlesim moves on at each pose, however long it really took
_OUTLINE_CELLS = 32
_BACKLOG = 1000


def turtlesim_interfaces() -> tuple[ModuleType, ModuleType]:
    """The modules of its messages and services, which moved to turtlesim_msgs in Kilted."""
    for package in ("turtlesim_msgs", "turtlesim"):
        try:
            return importlib.import_module(f"{package}.msg"), importlib.import_module(f"{package}.srv")
        except ModuleNotFoundError:
            continue
    raise InputError("found neither turtlesim_msgs nor turtlesim; install ros-$ROS_DISTRO-turtlesim and source ROS")


def place_in_window(game: CarGame, start: Array) -> Placement:
    """The pose of the scenario's frame that centres the box."""
    positions = [game.axes[car][:2] for car in CARS]
    low, high = game.dynamics.low[positions].min(axis=0), game.dynamics.high[positions].max(axis=0)
    if (high - low).max() > SIZE:
        width, height = high - low
        raise InputError(
            f"scenario {game.scenario.name!r}: its box of {width:g} m by {height:g} m "
            f"does not fit turtlesim's {SIZE:.2f} m square"
        )
    middle = (low + high) / 2
    if np.abs(start[positions] - middle).max() > SIZE / 2:
        raise InputError(f"start: {start.tolist()} puts a turtle outside the window")
    return Placement(*(SIZE / 2 - middle).tolist())


def box_stroke(game: CarGame) -> Array:
    """The corners of the attacker's box, as a closed path (points, 2)."""
    (left, bottom), (right, top) = (side[game.axes["attacker"][:2]] for side in (game.dynamics.low, game.dynamics.high))
    return np.array([(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)])


def target_strokes(game: CarGame, start: Array) -> list[Array]:
    """Closed paths around the part of the target in the box, with the other states as at the start."""
    axes = game.axes["attacker"][:2]
    ticks = (np.linspace(game.dynamics.low[axis], game.dynamics.high[axis], _OUTLINE_CELLS + 1) for axis in axes)
    plane, states = grid_through(start, axes, ticks)
    segments = outline(plane, game.dynamics.target(states).reshape(plane.shape[:2]))
    tolerance = 1e-9 * np.ptp(plane)
    segments = segments[np.ptp(segments, axis=1).max(axis=1) > tolerance]
    strokes: list[list[Array]] = []
    while len(segments):
        gaps = np.linalg.norm(segments - (strokes[-1][-1] if strokes else np.inf), axis=2)
        nearest, end = np.unravel_index(gaps.argmin(), gaps.shape)
        if gaps.min() > tolerance:
            strokes.append([segments[nearest, end]])
        strokes[-1].append(segments[nearest, 1 - end])
        segments = np.delete(segments, nearest, axis=0)
    return [np.array(stroke) for stroke in strokes]


class Sighting(NamedTuple):
    """One pose message. Its times are nanoseconds of wall time, on the sender's clock and on ours."""

    motion: Motion
    sent: int
    received: int


class Tick(NamedTuple):
    """Both turtles at one tick. Times are nanoseconds of the simulation."""

    motions: Mapping[str, Motion]
    stamp: int
    now: int  # later than the stamp by the ticks for which the poses waited in the bridge


class Ticks:
    """Pairs the turtles' poses, which have no stamps, and counts turtlesim's time from them.

    At each tick turtlesim sends the poses in the order of the turtles' names, so the attacker's comes first.
    """

    def __init__(self) -> None:
        self._attacker: deque[tuple[Sighting, int]] = deque(maxlen=_BACKLOG)  # with its stamp
        self._defender: deque[Sighting] = deque(maxlen=_BACKLOG)
        self._counted = self._now = 0

    def add(self, car: str, sighting: Sighting, wall_time: int) -> list[Tick]:
        """The ticks that this pose completes."""
        attacker, defender, complete = self._attacker, self._defender, []
        if car == "attacker":
            self._counted += TICK
            attacker.append((sighting, self._counted))
        else:
            defender.append(sighting)
        while attacker and defender:
            if defender[0].sent < attacker[0][0].sent:
                defender.popleft()
            elif len(attacker) > 1 and attacker[1][0].sent < defender[0].sent:
                attacker.popleft()
            elif len(attacker) == 1 and not self._now:  # either topic may start first, so see the next pose too
                break
            else:
                (first, stamp), second = attacker.popleft(), defender.popleft()
                waited = max(0, wall_time - second.received) // TICK * TICK
                self._now = max(self._now, stamp + waited)
                complete.append(Tick({"attacker": first.motion, "defender": second.motion}, stamp, self._now))
        return complete
