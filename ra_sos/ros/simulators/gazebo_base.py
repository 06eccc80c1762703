"""Gives the robot in Gazebo the topics of a real base: a noisy odom, and a stamped cmd_vel that times out."""

from __future__ import annotations

import sys

from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node

from ra_sos.robot.wiring import STOP
from ra_sos.ros.common.messages import odometry_message, read_twist
from ra_sos.ros.common.odometry import decode_odometry
from ra_sos.ros.common.parameters import declare
from ra_sos.ros.common.running import run
from ra_sos.ros.simulators.arena import seeded
from ra_sos.ros.simulators.gazebo.setups import ROOM
from ra_sos.ros.simulators.interface import ANY_PUBLISHER, declare_command_timeout, send, send_last_stops
from ra_sos.ros.simulators.timeout import LapsingCommand


class GazeboBase(Node):
    """Its clock is the stamp of Gazebo's latest pose, so a slow simulation lets no command lapse."""

    def __init__(self) -> None:
        super().__init__("base")
        self._rng = seeded(declare(self, "seed", 0, "Of the noise"))
        self._command, self._now = LapsingCommand(declare_command_timeout(self)), 0.0
        self._poses = self.create_publisher(Odometry, "odom", 10)
        self._drive = self.create_publisher(Twist, "cmd_vel_guarded", 10)
        self.create_subscription(Odometry, "ground_truth", self._on_truth, 10, raw=True)
        self.create_subscription(TwistStamped, "cmd_vel", self._on_command, ANY_PUBLISHER)

    def stop(self) -> None:
        send_last_stops(self._drive)

    def _on_truth(self, data: bytes) -> None:
        true = decode_odometry(data, "robot")
        motion = ROOM.sensed(true.pose, self._rng), true.twist
        self._poses.publish(odometry_message(motion, true.stamp, true.frame, true.body_frame))
        if true.stamp / 1e9 < self._now:  # the world was reset
            self._command.renew(STOP, 0.0)
        self._now = true.stamp / 1e9
        if self._command.at(self._now) == STOP:
            send(self._drive, STOP)

    def _on_command(self, message: TwistStamped) -> None:
        self._command.renew(read_twist(message.twist), self._now)
        send(self._drive, self._command.at(self._now))


def main() -> int:
    return run(GazeboBase)


if __name__ == "__main__":
    sys.exit(main())
