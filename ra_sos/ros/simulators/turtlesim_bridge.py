"""The turtlesim bridge: sets the game up in turtlesim, and turns its poses into odometry and a clock."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Mapping
from typing import Any

import rclpy
from rclpy.client import Client
from rclpy.node import Node
from std_srvs.srv import Empty

from ra_sos.errors import InputError
from ra_sos.robot.geometry import Placement
from ra_sos.ros.common.running import run
from ra_sos.ros.simulators.car_game import load_game_and_start
from ra_sos.ros.simulators.interface import WorldPublisher, declare_certificate, declare_start
from ra_sos.ros.simulators.turtle_world import (
    Sighting,
    Ticks,
    box_stroke,
    place_in_window,
    target_strokes,
    turtlesim_interfaces,
)
from ra_sos.runtime.polynomials import Array

_SERVICE_TIMEOUT, _RETRY_PERIOD = 20.0, 2.0
_POSE_QUEUE = 1000  # a dropped pose would be a tick lost from the clock
_COLOURS = {"box": (200, 205, 255), "target": (80, 255, 120), "attacker": (255, 255, 255), "defender": (255, 90, 70)}


class TurtlesimBridge(Node):
    """The odometry is in the scenario's frame. Commands go straight to the turtles."""

    def __init__(self) -> None:
        super().__init__("turtlesim_bridge")
        game, start = load_game_and_start(declare_certificate(self), *declare_start(self))
        self._origin = place_in_window(game, start)
        messages, self._turtlesim = turtlesim_interfaces()
        self._callers: dict[str, Client] = {}

        self._call("reset", Empty)
        self._call("kill", self._turtlesim.Kill, name="turtle1")
        self._draw({"box": [box_stroke(game)], "target": target_strokes(game, start)})
        self._ticks, self._world = Ticks(), WorldPublisher(self)
        poses = game.poses(start)
        for car, pose in poses.items():
            self._call("spawn", self._turtlesim.Spawn, name=car, **self._in_window(pose))
            self._set_pen(car, car)
        for caller in self._callers.values():
            self.destroy_client(caller)
        for car in poses:
            self.create_subscription(messages.Pose, f"{car}/pose", self._pose_handler(car), _POSE_QUEUE)

    def _pose_handler(self, car: str) -> Callable[..., None]:
        to_scenario = self._origin.inverse()

        def on_pose(pose: Any, info: Mapping[str, int]) -> None:
            placement = to_scenario.carry(Placement(pose.x, pose.y, 0.0, pose.theta))
            motion = placement, (pose.linear_velocity, 0.0, 0.0, pose.angular_velocity)
            now = time.time_ns()
            sighting = Sighting(motion, info["source_timestamp"], info["received_timestamp"] or now)
            for tick in self._ticks.add(car, sighting, now):
                self._world.publish(*tick)

        return on_pose

    def _draw(self, strokes: Mapping[str, list[Array]]) -> None:
        """Turtlesim can draw only with a turtle, so one is spawned for it."""
        self._call("spawn", self._turtlesim.Spawn, name="pen")
        for colour, paths in strokes.items():
            for first, *rest in paths:
                self._call("pen/set_pen", self._turtlesim.SetPen, off=1)
                self._move_pen(first)
                self._set_pen("pen", colour)
                for point in rest:
                    self._move_pen(point)
        self._call("kill", self._turtlesim.Kill, name="pen")

    def _move_pen(self, point: Array) -> None:
        where = self._in_window(Placement(*point.tolist()))
        self._call("pen/teleport_absolute", self._turtlesim.TeleportAbsolute, **where)

    def _set_pen(self, turtle: str, colour: str) -> None:
        red, green, blue = _COLOURS[colour]
        self._call(f"{turtle}/set_pen", self._turtlesim.SetPen, r=red, g=green, b=blue, width=2)

    def _in_window(self, pose: Placement) -> dict[str, float]:
        x, y, _, theta = self._origin.carry(pose)
        return {"x": x, "y": y, "theta": theta}

    def _call(self, service: str, kind: Any, **fields: Any) -> None:
        """A reply is lost if turtlesim has yet to discover the client. All our requests are safe to repeat."""
        if service not in self._callers:
            self._callers[service] = self.create_client(kind, service)
        caller, deadline = self._callers[service], time.monotonic() + _SERVICE_TIMEOUT
        while time.monotonic() < deadline and caller.wait_for_service(_SERVICE_TIMEOUT):
            reply = caller.call_async(kind.Request(**fields))
            rclpy.spin_until_future_complete(self, reply, timeout_sec=_RETRY_PERIOD)
            if reply.done():
                return
        name = self.resolve_service_name(service)
        raise InputError(f"{name} did not answer in {_SERVICE_TIMEOUT:g} s; is turtlesim_node running?")


def main() -> int:
    return run(TurtlesimBridge)


if __name__ == "__main__":
    sys.exit(main())
