"""Conversions to and from ROS messages."""

from __future__ import annotations

import math

from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from geometry_msgs.msg import Pose, Twist
from nav_msgs.msg import Odometry

from ra_sos.ros.faults import DISABLED
from ra_sos.ros.geometry import Placement
from ra_sos.ros.pilot import Answer
from ra_sos.ros.text import plain_text
from ra_sos.ros.wiring import Command, Motion

_LEVELS = {
    "certified": DiagnosticStatus.OK,
    "reached": DiagnosticStatus.OK,
    "outside": DiagnosticStatus.WARN,
    DISABLED: DiagnosticStatus.WARN,
}


def stamp_message(nanoseconds: int) -> Time:
    return Time(sec=nanoseconds // 10**9, nanosec=nanoseconds % 10**9)


def read_twist(twist: Twist) -> Command:
    return twist.linear.x, twist.linear.y, twist.linear.z, twist.angular.x, twist.angular.y, twist.angular.z


def fill_twist(twist: Twist, command: Command) -> None:
    linear, angular = twist.linear, twist.angular
    linear.x, linear.y, linear.z, angular.x, angular.y, angular.z = command


def fill_pose(pose: Pose, placement: Placement) -> None:
    pose.position.x, pose.position.y, pose.position.z = map(float, placement[:3])
    pose.orientation.z, pose.orientation.w = math.sin(placement.yaw / 2), math.cos(placement.yaw / 2)


def odometry_message(motion: Motion, nanoseconds: int, frame: str, body_frame: str) -> Odometry:
    message = Odometry(child_frame_id=body_frame)
    message.header.stamp, message.header.frame_id = stamp_message(nanoseconds), frame
    pose, (vx, vy, vz, yaw_rate) = motion
    fill_pose(message.pose.pose, pose)
    fill_twist(message.twist.twist, (float(vx), float(vy), float(vz), 0.0, 0.0, float(yaw_rate)))
    return message


def diagnostic_status(answer: Answer, name: str, scenario: str) -> DiagnosticStatus:
    reason = plain_text(answer.reason)
    values = {"status": answer.status, "reason": reason}
    values |= {key: f"{getattr(answer, key):.6g}" for key in ("margin", "time_to_go", "period", "latency")}
    return DiagnosticStatus(
        level=_LEVELS.get(answer.status, DiagnosticStatus.ERROR),
        name=name,
        hardware_id=plain_text(scenario),
        message=f"{answer.status}: {reason}" if reason else answer.status,
        values=[KeyValue(key=key, value=value) for key, value in values.items()],
    )
