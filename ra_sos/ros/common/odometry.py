"""Reads a serialized nav_msgs/Odometry.

Building the Python message, with its two covariance matrices, takes longer than a control step. So the
node subscribes to the bytes and unpacks the few fields that it needs.
"""

from __future__ import annotations

import math
import struct
from typing import NamedTuple

from ra_sos.robot.geometry import Placement, yaw_of
from ra_sos.ros.common.faults import INVALID_DATA, Fault

_PREAMBLE = 4  # bytes that name the encoding; CDR aligns fields relative to their end
_POSE_AND_TWIST = "7d288x6d"  # skips the pose's covariance
_LAYOUTS = {
    encoding: (struct.Struct(order + "iII"), struct.Struct(order + "I"), struct.Struct(order + _POSE_AND_TWIST))
    for encoding, order in ((b"\x00\x00", ">"), (b"\x00\x01", "<"))
}
_SHORTEST_QUATERNION = 1e-3


class Reading(NamedTuple):
    """One odometry message."""

    stamp: int  # nanoseconds
    frame: str
    body_frame: str
    pose: Placement
    twist: tuple[float, ...]  # in the body: vx, vy, vz, yaw rate


def decode_odometry(data: bytes, car: str) -> Reading:
    """Unpack a message of `car`. Raises Fault if it holds no pose."""
    if data[:2] not in _LAYOUTS:
        raise Fault(INVALID_DATA, f"{car} odometry is not encoded as plain CDR")
    header, length, numbers = _LAYOUTS[data[:2]]
    seconds, nanoseconds, size = header.unpack_from(data, _PREAMBLE)
    frame, offset = _frame_name(data, _PREAMBLE + header.size, size, alignment=4)
    (size,) = length.unpack_from(data, offset)
    body_frame, offset = _frame_name(data, offset + length.size, size, alignment=8)
    x, y, z, qx, qy, qz, qw, vx, vy, vz, _, _, yaw_rate = numbers.unpack_from(data, offset)

    squared_length = qx * qx + qy * qy + qz * qz + qw * qw
    if not math.isfinite(x + y + z + squared_length):
        raise Fault(INVALID_DATA, f"{car} odometry has a NaN or infinite pose")
    if squared_length < _SHORTEST_QUATERNION**2:
        raise Fault(INVALID_DATA, f"{car} odometry has a zero quaternion")
    pose = Placement(x, y, z, yaw_of(qx, qy, qz, qw))
    return Reading(seconds * 10**9 + nanoseconds, frame, body_frame, pose, (vx, vy, vz, yaw_rate))


def _frame_name(data: bytes, start: int, size: int, alignment: int) -> tuple[str, int]:
    """The string at `start`, and where the next field begins."""
    end = start + size
    return data[start:end].rstrip(b"\0").lstrip(b"/").decode(errors="replace"), end + (_PREAMBLE - end) % alignment
