"""The controller node with real tf2. Skipped where that is not installed, as with the ROS wheels."""

import math
import time

import pytest
from ros_games import COMMAND, DEFENDER
from ros_support import controller, odometry

# isort: split
from geometry_msgs.msg import TransformStamped

from ra_sos.robot.wiring import STOP
from ra_sos.ros.common.messages import stamp_message

tf2_ros = pytest.importorskip("tf2_ros")


def transform(parent, child, x=0.0, yaw=0.0, roll=0.0, age=0):
    message = TransformStamped(child_frame_id=child)
    message.header.frame_id, message.header.stamp = parent, stamp_message(time.time_ns() - age * 10**9)
    message.transform.translation.x, turn = x, message.transform.rotation
    turn.x, turn.z, turn.w = math.sin(roll / 2), math.sin(yaw / 2), math.cos(yaw / 2) * math.cos(roll / 2)
    return message


def test_odometry_frames_are_looked_up_and_bad_transforms_stop_it():
    with controller({"world_frame": "map", "odom_timeout": 1, "transform_timeout": 5}) as probe:
        static, moving = tf2_ros.StaticTransformBroadcaster(probe.node), tf2_ros.TransformBroadcaster(probe.node)

        def in_frame(frame, **moving_transform):
            def send():
                if moving_transform:
                    moving.sendTransform(transform("map", frame, **moving_transform))
                probe.send(odometry((0, 0, 0), time.time_ns(), frame), odometry(DEFENDER, time.time_ns(), "map"))

            return send

        probe.expect("missing_data", STOP, in_frame("odom"), "no transform from frame 'odom' to 'map'")
        static.sendTransform([transform("map", "dock", x=-1.0), transform("dock", "odom", x=-1.0, yaw=0.25)])
        probe.expect("certified", COMMAND, in_frame("odom"))
        probe.expect("missing_data", STOP, in_frame("old", x=-2.0, age=8), "transform_timeout")
        probe.expect("invalid_data", STOP, in_frame("ramp", x=-2.0, roll=0.3), "not level")
        probe.expect("invalid_data", STOP, in_frame("early", x=-2.0, age=-1000), "future")
        probe.expect("certified", COMMAND, in_frame("early", x=-2.0, yaw=0.25))
        probe.expect("certified", COMMAND, in_frame("odom"))
