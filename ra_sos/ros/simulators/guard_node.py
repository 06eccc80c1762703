"""The guard node: a command timeout for a drive that has none."""

from __future__ import annotations

import sys
import time

from geometry_msgs.msg import Twist
from rclpy.node import Node

from ra_sos.robot.wiring import STOP
from ra_sos.ros.common.messages import read_twist
from ra_sos.ros.common.running import run, steady_clock
from ra_sos.ros.simulators.interface import ANY_PUBLISHER, declare_command_timeout, send, send_last_stops
from ra_sos.ros.simulators.timeout import LapsingCommand

_WATCHDOG_PERIOD = 0.02


class GuardNode(Node):
    """Passes each command on at once. While none is in force it repeats zero, in case one is lost."""

    def __init__(self) -> None:
        super().__init__("guard")
        self._command = LapsingCommand(declare_command_timeout(self))
        self._output = self.create_publisher(Twist, "cmd_vel_guarded", 10)
        self.create_subscription(Twist, "cmd_vel", self._on_command, ANY_PUBLISHER)
        self.create_timer(_WATCHDOG_PERIOD, self._on_watchdog, clock=steady_clock())

    def stop(self) -> None:
        send_last_stops(self._output)

    def _on_command(self, message: Twist) -> None:
        now = time.monotonic()
        self._command.renew(read_twist(message), now)
        send(self._output, self._command.at(now))

    def _on_watchdog(self) -> None:
        if self._command.at(time.monotonic()) == STOP:
            send(self._output, STOP)


def main() -> int:
    return run(GuardNode)


if __name__ == "__main__":
    sys.exit(main())
