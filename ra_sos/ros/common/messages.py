"""Conversions to and from ROS messages."""

from __future__ import annotations

import math

from builtin_interfaces.msg import Time
from geometry_msgs.msg import Pose, Twist
from nav_msgs.msg import Odometry

from ra_sos.robot.geometry import Placement
from ra_sos.robot.wiring import Command, Motion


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
