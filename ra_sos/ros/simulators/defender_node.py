"""The defender node: chases the attacker, or passes on a driver's commands."""

from __future__ import annotations

import sys
import time
from functools import partial

from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.node import Node

from ra_sos.robot.wiring import STOP, Command
from ra_sos.ros.common.faults import Fault
from ra_sos.ros.common.messages import read_twist
from ra_sos.ros.common.odometry import decode_odometry
from ra_sos.ros.common.parameters import declare
from ra_sos.ros.common.running import run, steady_clock
from ra_sos.ros.simulators.car_game import CARS, load_game
from ra_sos.ros.simulators.defender import Defender
from ra_sos.ros.simulators.interface import ANY_PUBLISHER, declare_certificate, send, send_last_stops
from ra_sos.ros.simulators.timeout import LapsingCommand

_PERIOD = 0.05
_ODOMETRY_TIMEOUT = 0.15
_DRIVER_TIMEOUT = 1.0  # turtlesim's own, which its keyboard node counts on


class DefenderNode(Node):
    """A chase lasts from the attacker's first command, which waits for the proof's check, until it arrives."""

    def __init__(self) -> None:
        super().__init__("defender")
        self._teleoperated = declare(self, "defender", "chasing", "Who drives", ("chasing", "teleop")) == "teleop"
        self._game = load_game(declare_certificate(self))
        self._defender = Defender(self._game)
        self._wish = LapsingCommand(_DRIVER_TIMEOUT)
        self._chasing = False
        self._odometry: dict[str, tuple[bytes, float]] = {}  # and when it arrived

        self._commands = self.create_publisher(Twist, "defender/cmd_vel", 10)
        for car in CARS:
            self.create_subscription(Odometry, f"{car}/odom", partial(self._on_odometry, car), ANY_PUBLISHER, raw=True)
        if self._teleoperated:
            self.create_subscription(Twist, "defender/cmd_vel_in", self._on_wish, ANY_PUBLISHER)
        else:
            self.create_subscription(Twist, "cmd_vel", self._on_attack, ANY_PUBLISHER)
        self.create_timer(_PERIOD, lambda: send(self._commands, self._decide()), clock=steady_clock())

    def stop(self) -> None:
        send_last_stops(self._commands)

    def _on_odometry(self, car: str, data: bytes) -> None:
        self._odometry[car] = data, time.monotonic()

    def _on_wish(self, message: Twist) -> None:
        self._wish.renew(read_twist(message), time.monotonic())

    def _on_attack(self, message: Twist) -> None:
        self._chasing = self._chasing or read_twist(message) != STOP

    def _decide(self) -> Command:
        now = time.monotonic()
        fresh = {car: data for car, (data, arrival) in self._odometry.items() if now - arrival <= _ODOMETRY_TIMEOUT}
        if len(fresh) < len(CARS):
            return STOP
        try:
            readings = {car: decode_odometry(data, car) for car, data in fresh.items()}
        except Fault:  # the controller reports it
            return STOP
        state = self._game.state({car: (reading.pose, reading.twist) for car, reading in readings.items()})
        if self._teleoperated:
            return self._defender.follow(state, self._wish.at(now))
        self._chasing = self._chasing and not self._game.in_target(state)
        return self._defender.chase(state) if self._chasing else STOP


def main() -> int:
    return run(DefenderNode)


if __name__ == "__main__":
    sys.exit(main())
