"""The parameters and topics that the simulators' nodes share."""

from __future__ import annotations

from collections.abc import Mapping

from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock

from ra_sos.robot.wiring import STOP, Command, Motion
from ra_sos.ros.common.messages import fill_pose, fill_twist, stamp_message
from ra_sos.ros.common.parameters import declare
from ra_sos.ros.common.running import send_before_ending

ANY_PUBLISHER = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)  # and only its newest message


def declare_certificate(node: Node) -> str:
    return str(declare(node, "certificate", "turtles", "Path or bundled name; the same as the controller's"))


def declare_start(node: Node) -> tuple[list[float], int]:
    start = declare(node, "start", [], "The start state, in the scenario's order. Unset: one is drawn from the sets")
    return start, declare(node, "seed", 0, "Of the drawn start state")


def declare_command_timeout(node: Node) -> float:
    return float(declare(node, "cmd_vel_timeout", 0.25, "Seconds after which a command counts as zero", positive=True))


def send(publisher: Publisher, command: Command) -> None:
    message = Twist()
    fill_twist(message, command)
    publisher.publish(message)


def send_last_stops(publisher: Publisher) -> None:
    send_before_ending(lambda: send(publisher, STOP))


class WorldPublisher:
    """Publishes /clock and both cars' odometry. Times are nanoseconds of the simulation."""

    def __init__(self, node: Node) -> None:
        self._clock = node.create_publisher(Clock, "/clock", 10)
        self._cars = {}
        for car in ("defender", "attacker"):  # the controller answers the attacker, so that goes last
            message = Odometry(child_frame_id=f"{car}/base_link")
            message.header.frame_id = "world"
            self._cars[car] = node.create_publisher(Odometry, f"{car}/odom", 10), message

    def publish(self, motions: Mapping[str, Motion], stamp: int, now: int) -> None:
        self._clock.publish(Clock(clock=stamp_message(now)))
        for car, (publisher, message) in self._cars.items():
            pose, (vx, vy, vz, yaw_rate) = motions[car]
            message.header.stamp = stamp_message(stamp)
            fill_pose(message.pose.pose, pose)
            fill_twist(message.twist.twist, (vx, vy, vz, 0.0, 0.0, yaw_rate))
            publisher.publish(message)
