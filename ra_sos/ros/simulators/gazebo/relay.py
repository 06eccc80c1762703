"""Passes messages between Gazebo's transport and its own standard streams, one JSON list a line.

It runs under the Python that has Gazebo's bindings, which need not be ours, so it imports nothing of ra_sos.
Given a world file, it also holds Gazebo's server, which then moves only when it is told to.
"""

from __future__ import annotations

import importlib
import json
import math
import os
import signal
import sys
import threading
from typing import Any

_RELEASES = (("", "", ""), ("14", "11", "9"), ("13", "10", "8"))  # transport, msgs and sim: Jetty on, Ionic, Harmonic
_SERVICE_TIMEOUT = 60_000  # milliseconds


def _versions() -> tuple[str, str, str]:
    for versions in _RELEASES:
        try:
            importlib.import_module(f"gz.transport{versions[0]}")
        except ImportError:
            continue
        return versions
    sys.exit("Gazebo's Python bindings are missing")


def _stamp(time: Any) -> int:
    return int(time.sec * 10**9 + time.nsec)


def _xyz(vector: Any) -> list[float]:
    return [vector.x, vector.y, vector.z]


def _odometry(message: Any) -> list[Any]:
    frames = {entry.key: entry.value[0] for entry in message.header.data}
    pose, twist = message.pose, message.twist
    numbers = [*_xyz(pose.position), *_xyz(pose.orientation), pose.orientation.w, *_xyz(twist.linear)]
    return [_stamp(message.header.stamp), frames["frame_id"], frames["child_frame_id"], *numbers, *_xyz(twist.angular)]


def _contacts(message: Any) -> list[Any]:
    touch = message.contact[0]
    return [_stamp(touch.header.stamp), touch.collision1.name, touch.collision2.name]


_READERS = {"Clock": lambda message: [_stamp(message.sim)], "Odometry": _odometry, "Contacts": _contacts}


class Relay:
    """Each public method is a request. A message goes out as its topic, its stamp in nanoseconds, and its fields."""

    def __init__(self, world: str | None) -> None:
        self._output, self._lock = os.fdopen(os.dup(1), "w"), threading.Lock()
        os.dup2(2, 1)  # Gazebo prints to both streams
        transport, self._messages, sim = _versions()
        self._node = importlib.import_module(f"gz.transport{transport}").Node()
        self._publishers: dict[str, Any] = {}
        if world:
            simulation = importlib.import_module(f"gz.sim{sim}")
            configuration = simulation.ServerConfig()
            configuration.set_sdf_file(world)
            self._server = simulation.Server(configuration)

    def subscribe(self, topic: str, kind: str) -> None:
        def pass_on(message: Any) -> None:
            with self._lock:
                print(json.dumps([topic, *_READERS[kind](message)]), file=self._output, flush=True)

        self._node.subscribe(self._type(kind), topic, pass_on)

    def advertise(self, topic: str) -> None:
        self._publishers[topic] = self._node.advertise(topic, self._type("Twist"))

    def drive(self, topic: str, command: list[float]) -> None:
        linear, angular = (dict(zip("xyz", part, strict=True)) for part in (command[:3], command[3:]))
        self._publishers[topic].publish(self._type("Twist")(linear=linear, angular=angular))

    def place(self, service: str, model: str, x: float, y: float, yaw: float) -> None:
        kind, turn = self._type("Pose"), {"z": math.sin(yaw / 2), "w": math.cos(yaw / 2)}
        pose = kind(name=model, position={"x": x, "y": y}, orientation=turn)
        answered, reply = self._node.request(service, pose, kind, self._type("Boolean"), _SERVICE_TIMEOUT)
        if not (answered and reply.data):
            raise RuntimeError(f"{service} did not move {model}")

    def run(self, steps: int) -> None:
        self._server.run(True, steps, False)

    def _type(self, name: str) -> Any:
        return getattr(importlib.import_module(f"gz.msgs{self._messages}.{name.lower()}_pb2"), name)


def main() -> None:
    relay = Relay(sys.argv[1] if len(sys.argv) > 1 else None)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # it ends with its input, after the last stop
    for line in sys.stdin:
        request, *arguments = json.loads(line)
        getattr(relay, request)(*arguments)
    os._exit(0)  # Gazebo's threads would call into an interpreter that is closing


if __name__ == "__main__":
    main()
