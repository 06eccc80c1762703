"""The real controller node, in a process of its own, asked for one command at a time."""

from __future__ import annotations

import contextlib
import os
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from std_srvs.srv import Trigger

from ra_sos.robot.wiring import STOP, Command, Motion
from ra_sos.ros.common.faults import CHECKING, DISABLED
from ra_sos.ros.common.messages import fill_pose, fill_twist, read_twist, stamp_message
from ra_sos.ros.common.processes import node_command, ros_arguments, started
from ra_sos.ros.simulators.gazebo.link import GazeboError
from ra_sos.ros.simulators.gazebo.lockstep import PATIENCE

# The node's timeouts also run on the wall clock, which in lockstep says nothing of the robot.
_NEVER = 1e6  # seconds
_IN_LOCKSTEP = {"odom_timeout": _NEVER, "cmd_vel_in_timeout": _NEVER, "use_sim_time": True}
_FOR_THE_GAMES = {"enable_stamped_cmd_vel": True, "start_enabled": False}
_RETRY = 2.0  # seconds after which a message counts as lost to discovery


class ControllerClient(Node):
    """Times are nanoseconds of the simulation."""

    def __init__(self, process: subprocess.Popen[Any], cars: Sequence[str]) -> None:
        super().__init__("gazebo_games")
        self._process, self._executor = process, SingleThreadedExecutor()
        self._executor.add_node(self)
        self._answers: list[Command] = []
        self._last_answer = STOP
        self._reports: list[tuple[str, str]] = []  # status and message
        self._time = self.create_publisher(Clock, "/clock", 10)
        self._wishes = self.create_publisher(TwistStamped, "cmd_vel_in", 10)
        self._poses = {}
        for car in reversed(cars):  # the node answers the attacker, so that goes last
            message = Odometry(child_frame_id=f"{car}/base_footprint")
            message.header.frame_id = "map"
            self._poses[car] = self.create_publisher(Odometry, f"{car}/odom", 10), message
        self.create_subscription(TwistStamped, "cmd_vel", self._on_command, 10)
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 1000)
        names = ("enable", "disable", "reset")
        self._switches = {name: self.create_client(Trigger, f"controller/{name}") for name in names}

    def connect(self, motions: Mapping[str, Motion], now: int) -> None:
        """Waits for the proof's check, and until messages get through both ways."""
        self._require(lambda: self._reports and self._reports[-1][0] != CHECKING, "a checked proof")
        publishers = [self._time, *(publisher for publisher, _ in self._poses.values())]
        self._require(lambda: all(each.get_subscription_count() for each in publishers), "subscriptions")
        self._wait(lambda: False, _RETRY / 2)  # the node finds our end a little later

        def answered() -> bool:
            self._publish(motions, now)
            return self._wait(lambda: self._answers, _RETRY)

        self._answers.clear()
        self._require(answered, "a first command")
        self._wait(lambda: False, _RETRY / 2)  # for the answers to any retries
        self._answers.clear()

    def ask(self, motions: Mapping[str, Motion], now: int, wish: Command | None = None) -> Command:
        """The answer to these poses. A driver's wish goes to cmd_vel_in first."""
        if wish is not None:
            message = TwistStamped()
            message.header.stamp = stamp_message(now)
            fill_twist(message.twist, wish)
            self._wishes.publish(message)
        self._publish(motions, now)
        self._require(lambda: self._answers, "a command")
        self._last_answer, self._answers = self._answers[-1], []
        return self._last_answer

    def begin(self) -> None:
        self._call("reset")
        self._call("enable")
        self._reports.clear()

    def end(self) -> list[tuple[str, str]]:
        """Every status since `begin`, with its message. The node reports each change at once, so none is missed."""
        self._require(lambda: any(status != DISABLED for status, _ in self._reports), "a status")
        self._call("disable")
        self._require(lambda: self._reports[-1][0] == DISABLED, "its last status")
        if self._last_answer != STOP:
            self._require(lambda: self._answers, "a stop")
        self._last_answer, self._answers = STOP, []
        return [report for report in self._reports if report[0] != DISABLED]

    def _publish(self, motions: Mapping[str, Motion], now: int) -> None:
        stamp = stamp_message(now)
        self._time.publish(Clock(clock=stamp))
        for car, (publisher, message) in self._poses.items():
            pose, (vx, vy, vz, yaw_rate) = motions[car]
            message.header.stamp = stamp
            fill_pose(message.pose.pose, pose)
            fill_twist(message.twist.twist, (vx, vy, vz, 0.0, 0.0, yaw_rate))
            publisher.publish(message)

    def _on_command(self, message: Any) -> None:
        self._answers.append(read_twist(message.twist))

    def _on_diagnostics(self, array: DiagnosticArray) -> None:
        report = array.status[0]
        self._reports.append((next(entry.value for entry in report.values if entry.key == "status"), report.message))

    def _call(self, name: str) -> None:
        client = self._switches[name]
        self._require(client.service_is_ready, f"the service {name}")
        self._require(lambda: self._wait(client.call_async(Trigger.Request()).done, _RETRY), f"a reply to {name}")

    def _wait(self, done: Callable[[], object], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not done():
            if self._process.poll() is not None:
                raise GazeboError(f"the controller node ended with status {self._process.poll()}; the cause is above")
            if time.monotonic() > deadline:
                return False
            self._executor.spin_once(timeout_sec=0.1)
        return True

    def _require(self, done: Callable[[], object], what: str) -> None:
        if not self._wait(done, PATIENCE):
            raise GazeboError(f"waited {PATIENCE:g} s for {what} from the controller node")


@contextlib.contextmanager
def running_controller(file: str, parameters: Mapping[str, Any], cars: Sequence[str]) -> Iterator[ControllerClient]:
    """`parameters` replace those in the parameter file."""
    command = [*node_command("controller_node", {}), "--params-file", file, "--log-level", "error"]
    command += ros_arguments({**parameters, **_IN_LOCKSTEP, **_FOR_THE_GAMES})
    with started(command, os.environ) as process:
        client = ControllerClient(process, cars)
        try:
            yield client
        finally:
            client.destroy_node()
