"""Our end of relay.py."""

from __future__ import annotations

import contextlib
import json
import os
import select
import subprocess
from pathlib import Path
from typing import Any, NamedTuple

from ra_sos.robot.geometry import Placement, tilt_of, yaw_of
from ra_sos.robot.wiring import Motion
from ra_sos.ros.simulators.gazebo.installation import gazebo_environment, relay_command

_GRACE = 10.0  # seconds for the relay to end by itself


class GazeboError(RuntimeError):
    """Gazebo or a node has ended, or gives no answer."""


class Message(NamedTuple):
    """Odometry's fields are its two frames, then position, quaternion, linear and angular velocity."""

    topic: str
    stamp: int  # nanoseconds
    fields: list[Any]

    @property
    def motion(self) -> Motion:
        x, y, z, qx, qy, qz, qw, vx, vy, vz, _, _, yaw_rate = self.fields[2:]
        return Placement(x, y, z, yaw_of(qx, qy, qz, qw)), (vx, vy, vz, yaw_rate)

    @property
    def tilt(self) -> float:
        return tilt_of(*self.fields[5:9])


class Link:
    """With a world it runs a server of its own. Without one it joins the Gazebo that is running."""

    def __init__(self, world: Path | None = None) -> None:
        command, pipe = relay_command() + ([str(world)] if world else []), subprocess.PIPE
        self._relay: Any = subprocess.Popen(
            command, env=gazebo_environment(), stdin=pipe, stdout=pipe, bufsize=0, start_new_session=True
        )
        self._unfinished = b""

    def ask(self, request: str, *arguments: Any) -> None:
        """Call that method of the relay, without waiting for it."""
        try:
            self._relay.stdin.write(json.dumps([request, *arguments]).encode() + b"\n")
        except BrokenPipeError as error:
            raise self._ended() from error

    def receive(self, patience: float) -> list[Message]:
        """What has arrived, after waiting up to that many seconds for anything."""
        lines: list[bytes] = []
        while not lines and select.select([self._relay.stdout], [], [], patience)[0]:
            if not (data := os.read(self._relay.stdout.fileno(), 1 << 16)):
                raise self._ended()
            *lines, self._unfinished = (self._unfinished + data).split(b"\n")
        return [Message(topic, stamp, fields) for topic, stamp, *fields in map(json.loads, lines)]

    def close(self) -> None:
        self._relay.stdin.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._relay.wait(_GRACE)
        self._relay.kill()
        self._relay.wait()
        self._relay.stdout.close()

    def _ended(self) -> GazeboError:
        return GazeboError(f"the link to Gazebo ended with status {self._relay.wait()}; the cause is above")
