"""Stands in for ros_gz_bridge where that is missing. It reads the same file, but carries only three types."""

from __future__ import annotations

import contextlib
import sys
import threading
from functools import partial
from pathlib import Path

from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from ra_sos.ros.common.messages import fill_twist, read_twist, stamp_message
from ra_sos.ros.common.parameters import declare
from ra_sos.ros.common.running import run, steady_clock
from ra_sos.ros.simulators.gazebo.link import GazeboError, Link, Message
from ra_sos.ros.simulators.gazebo.setups import FIELD, gazebo_file
from ra_sos.ros.simulators.gazebo.topics import read_topics

_POLL = 0.1  # seconds between looks at whether to end


def _clock(message: Message) -> Clock:
    return Clock(clock=stamp_message(message.stamp))


def _odometry(message: Message) -> Odometry:
    odometry = Odometry()
    odometry.header.stamp = stamp_message(message.stamp)
    odometry.header.frame_id, odometry.child_frame_id, *numbers = message.fields
    place, turn = odometry.pose.pose.position, odometry.pose.pose.orientation
    place.x, place.y, place.z, turn.x, turn.y, turn.z, turn.w = numbers[:7]
    fill_twist(odometry.twist.twist, tuple(numbers[7:]))
    return odometry


_TO_ROS = {"Clock": (Clock, _clock), "Odometry": (Odometry, _odometry)}


class GazeboBridge(Node):
    def __init__(self) -> None:
        super().__init__("gazebo_bridge")
        file = declare(self, "config_file", str(gazebo_file(FIELD.bridge)), "The topics, as for ros_gz_bridge")
        topics, self._link = read_topics(Path(file)), Link()
        self._routes = []
        for topic in topics:
            if topic.kind == "Twist":
                self._link.ask("advertise", topic.gazebo)
                self.create_subscription(Twist, topic.ros, partial(self._on_command, topic.gazebo), 10)
            else:
                kind, convert = _TO_ROS[topic.kind]
                self._routes.append((topic.gazebo, self.create_publisher(kind, topic.ros, 10), convert))
        for gazebo, name in {(topic.gazebo, topic.kind) for topic in topics if topic.kind in _TO_ROS}:
            self._link.ask("subscribe", gazebo, name)
        self._stopping, self._thread = threading.Event(), threading.Thread(target=self._pass_on, daemon=True)
        self._thread.start()
        self.create_timer(_POLL, self._on_watch, clock=steady_clock())

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()
        self._link.close()

    def _on_command(self, topic: str, message: Twist) -> None:
        with contextlib.suppress(GazeboError):  # the other thread reports it
            self._link.ask("drive", topic, read_twist(message))

    def _pass_on(self) -> None:
        try:
            while not self._stopping.is_set():
                for message in self._link.receive(_POLL):
                    for topic, publisher, convert in self._routes:
                        if topic == message.topic:
                            publisher.publish(convert(message))
        except GazeboError as error:
            self.get_logger().fatal(str(error))

    def _on_watch(self) -> None:
        if not self._thread.is_alive():
            raise SystemExit(1)


def main() -> int:
    return run(GazeboBridge)


if __name__ == "__main__":
    sys.exit(main())
