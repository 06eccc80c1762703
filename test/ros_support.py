"""Talks to node processes over real DDS, on a domain of this test run's own. Waits for events, never for a time."""

import contextlib
import functools
import itertools
import math
import os
import sys
import time
from pathlib import Path
from unittest import mock

import pytest

rclpy = pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticArray  # noqa: E402
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist, TwistStamped  # noqa: E402
from nav_msgs.msg import Odometry  # noqa: E402
from rclpy.executors import SingleThreadedExecutor  # noqa: E402
from rclpy.qos import qos_profile_sensor_data  # noqa: E402
from rclpy.signals import SignalHandlerOptions  # noqa: E402
from rosgraph_msgs.msg import Clock  # noqa: E402

from ra_sos.robot.geometry import Placement  # noqa: E402
from ra_sos.ros.common.isolation import private_environment  # noqa: E402
from ra_sos.ros.common.messages import odometry_message, read_twist, stamp_message  # noqa: E402
from ra_sos.ros.common.processes import ros_arguments, started  # noqa: E402

PATIENCE = 120.0  # seconds; only a failing test waits this long
_NAMESPACES = (f"/robot{number}" for number in itertools.count())
_SKETCHED_NODE = (sys.executable, str(Path(__file__).with_name("ros_games.py")))

environment = functools.cache(private_environment)


def odometry(pose, stamp, frame="world"):
    x, y, yaw = pose
    return odometry_message((Placement(x, y, 0.0, yaw), (0.0,) * 4), stamp, frame, "base_link")


def as_type(message, pose_type):
    """The pose of an Odometry, in a message of that pose_type."""
    if pose_type == "pose":
        return PoseStamped(header=message.header, pose=message.pose.pose)
    return message if pose_type == "odometry" else PoseWithCovarianceStamped(header=message.header, pose=message.pose)


def tilted(message, roll):
    turn = message.pose.pose.orientation
    cos, sin = math.cos(roll / 2), math.sin(roll / 2)
    turn.x, turn.y, turn.z, turn.w = turn.w * sin, turn.z * sin, turn.z * cos, turn.w * cos
    return message


def without_quaternion(pose):
    message = odometry(pose, time.time_ns())
    message.pose.pose.orientation.z = message.pose.pose.orientation.w = 0.0
    return message


class Probe:
    """Plays the robot in one namespace. The attacker's publisher is reliable, and the defender's best-effort."""

    def __init__(self, namespace, stamped=False, command_topic="cmd_vel", pose_type=Odometry):
        self.namespace, self.process = namespace, None
        self._context = rclpy.Context()
        with mock.patch.dict(os.environ, environment(), clear=True):
            rclpy.init(args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO)
            self.node = rclpy.create_node("probe", namespace=namespace, context=self._context)
        self.executor = SingleThreadedExecutor(context=self._context)
        self.executor.add_node(self.node)
        self.messages, self.arrivals, self.reports = [], [], []
        self.attacker = self.node.create_publisher(pose_type, "attacker/odom", 10)
        self.defender = self.node.create_publisher(Odometry, "defender/odom", qos_profile_sensor_data)
        self._clock = self.node.create_publisher(Clock, "clock", 1)
        self.base = self.listen(TwistStamped if stamped else Twist, command_topic)
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 100)

    def listen(self, kind, topic="cmd_vel"):
        return self.node.create_subscription(kind, topic, self._on_command, 100)

    def close(self):
        self.executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()

    @property
    def commands(self):
        return [read_twist(getattr(message, "twist", message)) for message in self.messages]

    def _on_command(self, message):
        self.arrivals.append(time.perf_counter())
        self.messages.append(message)

    def _on_diagnostics(self, array):
        for status in array.status:
            if status.name.startswith(self.namespace + "/"):
                self.reports.append({pair.key: pair.value for pair in status.values} | {"level": status.level})

    def send(self, attacker, defender, stamp=None):
        """Poses are (x, y, yaw), ready messages, or None for silence."""
        stamp = time.time_ns() if stamp is None else stamp
        for publisher, pose in ((self.defender, defender), (self.attacker, attacker)):
            if pose is not None:
                publisher.publish(pose if hasattr(pose, "header") else odometry(pose, stamp))

    def tick(self, stamp):
        self._clock.publish(Clock(clock=stamp_message(stamp)))

    def forget(self):
        self.messages.clear()
        self.arrivals.clear()
        self.reports.clear()

    def until(self, condition, action=lambda: None):
        """Repeat the action at 50 Hz until the condition holds."""
        deadline, due = time.monotonic() + PATIENCE, 0.0
        while not condition():
            assert time.monotonic() < deadline, f"timed out; the last reports were {self.reports[-3:]}"
            assert self.process is None or self.process.poll() is None, "the node has ended"
            if time.monotonic() >= due:
                action()
                due = time.monotonic() + 0.02
            self.executor.spin_once(timeout_sec=max(due - time.monotonic(), 0.0))

    def expect(self, status, command, action=lambda: None, reason=""):
        """Repeat the action until such a report comes and the latest command is this one. Returns the report."""
        self.forget()

        def matching():
            return [report for report in self.reports if report["status"] == status and reason in report["reason"]]

        self.until(lambda: matching() and self.messages and self.commands[-1] == pytest.approx(command), action)
        return matching()[0]

    def hear(self, status, reason="", action=lambda: None):
        """Repeat the action until such a report comes, whatever is commanded. Returns its reason."""
        self.forget()

        def reasons():
            return [each["reason"] for each in self.reports if each["status"] == status and reason in each["reason"]]

        self.until(reasons, action)
        return reasons()[0]

    def call(self, service_type, name, request=None):
        client = self.node.create_client(service_type, name)
        self.until(client.service_is_ready)
        futures, began = [], time.monotonic()

        def ask():  # a reply is lost if the server has yet to discover this client
            if len(futures) <= time.monotonic() - began:
                futures.append(client.call_async(request or service_type.Request()))

        self.until(lambda: any(future.done() for future in futures), ask)
        self.node.destroy_client(client)
        return next(future.result() for future in futures if future.done())


@contextlib.contextmanager
def controller(parameters, command=_SKETCHED_NODE, topic="cmd_vel", **robot):
    """A probe, and a controller node in a fresh namespace. By default the node plays ros_games.cars."""
    robot.setdefault("stamped", parameters.get("enable_stamped_cmd_vel", False))
    namespace = next(_NAMESPACES)
    remaps = ["-r", f"__ns:={namespace}", "-r", f"/clock:={namespace}/clock", "-r", f"cmd_vel:={topic}"]
    with started([*command, *ros_arguments(parameters), *remaps], environment()) as process:
        with contextlib.closing(Probe(namespace, command_topic=topic, **robot)) as probe:
            probe.process = process
            yield probe
