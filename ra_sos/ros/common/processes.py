"""Starts nodes as processes of their own, without the `ros2` command."""

from __future__ import annotations

import contextlib
import json
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

LAUNCHED = "RA_SOS_LAUNCHED"  # the launch files set this variable for their nodes
_GRACE = 10.0  # seconds from SIGTERM to SIGKILL


def node_command(executable: str, parameters: Mapping[str, Any]) -> list[str]:
    return [sys.executable, "-m", f"ra_sos.ros.{executable}", *ros_arguments(parameters)]


def ros_arguments(parameters: Mapping[str, Any]) -> list[str]:
    """Values go as JSON, which is YAML, so that a path is never taken for anything but text."""
    pairs = [("-p", f"{name}:={json.dumps(value, ensure_ascii=False)}") for name, value in parameters.items()]
    return ["--ros-args", *(word for pair in pairs for word in pair)]


@contextlib.contextmanager
def started(command: Sequence[str], environment: Mapping[str, str], **options: Any) -> Iterator[subprocess.Popen[Any]]:
    """A process that does not outlive the block."""
    process = subprocess.Popen(command, env=environment, **options)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(_GRACE)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
