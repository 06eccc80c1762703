"""The quick reader of poses, against rclpy's own serialization."""

import struct

import numpy as np
import pytest
from ros_support import as_type, tilted

# isort: split
from rclpy.serialization import serialize_message

from ra_sos.robot.geometry import Placement
from ra_sos.ros.common import odometry
from ra_sos.ros.common.faults import Fault
from ra_sos.ros.common.messages import odometry_message
from ra_sos.ros.common.odometry import POSE_TYPES, decode_odometry

STAMP = 1_800_000_000 * 10**9 + 7


@pytest.mark.parametrize("pose_type", POSE_TYPES)
@pytest.mark.parametrize("unused", ["_deserialize", "_unpack"])
def test_both_readers_agree_with_rclpy_at_every_alignment(pose_type, unused, monkeypatch):
    monkeypatch.setattr(odometry, unused, lambda *arguments: None)
    pose, twist = Placement(1.5, -2.5, 3.5, 0.75), (4.0, 5.0, 6.0, 7.0)
    whole = pose_type == "odometry"
    covariance = (0, 1, 7, 14, 35) if pose_type != "pose" else (0,) * 5
    covariance += (100, 101, 107, 114, 135) if whole else (0,) * 5
    for frame in ["", "é", *("f" * length for length in range(1, 9))]:
        for body in ("b" * length for length in range(9)):
            sent = tilted(odometry_message((pose, twist), STAMP, frame, body), 0.25)
            sent.pose.covariance[:], sent.twist.covariance[:] = np.arange(36), np.arange(100, 136)
            reading = decode_odometry(serialize_message(as_type(sent, pose_type)), "attacker", pose_type)
            assert reading[:4] == (STAMP, frame, body if whole else "", pytest.approx(pose))
            assert reading[4:] == (twist if whole else (0,) * 4, pytest.approx(0.25), covariance)


def test_big_endian_odometry_is_decoded_and_a_cut_message_is_refused():
    data = struct.pack(">4xiII4sI4s7d288x6d288x", 1, 2, 4, b"map", 2, b"b", 3, 4, 5, 0, 0, 0, 1, 6, 7, 8, 0, 0, 9)
    assert decode_odometry(data, "attacker")[:5] == (10**9 + 2, "map", "b", (3, 4, 5, 0), (6, 7, 8, 9))
    for length in (10, 100):
        with pytest.raises(Fault, match="cannot be read as nav_msgs/msg/Odometry"):
            decode_odometry(data[:length], "attacker")
