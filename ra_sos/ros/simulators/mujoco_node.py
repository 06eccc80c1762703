"""The MuJoCo node: two physical cars on the controller's topics."""

from __future__ import annotations

import sys
from functools import partial

from geometry_msgs.msg import Twist
from rclpy.node import Node

from ra_sos.ros.common.messages import read_twist
from ra_sos.ros.common.running import run, steady_clock
from ra_sos.ros.simulators.car_game import CARS, load_game_and_start
from ra_sos.ros.simulators.interface import (
    ANY_PUBLISHER,
    WorldPublisher,
    declare_certificate,
    declare_command_timeout,
    declare_start,
)
from ra_sos.ros.simulators.mujoco_cars import TIMESTEP, MujocoCars, steps_within
from ra_sos.ros.simulators.timeout import LapsingCommand

_LONGEST_TICK = 0.016
_COMMAND_TOPICS = {"attacker": "cmd_vel", "defender": "defender/cmd_vel"}


class MujocoNode(Node):
    """Runs in real time and waits for no command. A tick that the machine misses slows /clock down."""

    def __init__(self) -> None:
        super().__init__("mujoco")
        game, start = load_game_and_start(declare_certificate(self), *declare_start(self))
        timeout, sampling = declare_command_timeout(self), game.scenario.sampling
        self._cars = MujocoCars(game.poses(start))
        self._commands = {car: LapsingCommand(timeout) for car in CARS}
        self._steps = steps_within(min(_LONGEST_TICK, float(sampling.period)) if sampling else _LONGEST_TICK)
        self._tick, self._now = round(self._steps * TIMESTEP * 1e9), 0

        self._world = WorldPublisher(self)
        for car, topic in _COMMAND_TOPICS.items():
            self.create_subscription(Twist, topic, partial(self._on_command, car), ANY_PUBLISHER)
        self.create_timer(self._tick / 1e9, self._on_tick, clock=steady_clock())

    def _on_command(self, car: str, message: Twist) -> None:
        self._commands[car].renew(read_twist(message), self._now / 1e9)

    def _on_tick(self) -> None:
        for car, command in self._commands.items():
            self._cars.drive(car, command.at(self._now / 1e9))
        self._cars.advance(self._steps)
        self._now += self._tick
        self._world.publish({car: self._cars.motion(car) for car in CARS}, self._now, self._now)


def main() -> int:
    return run(MujocoNode)


if __name__ == "__main__":
    sys.exit(main())
