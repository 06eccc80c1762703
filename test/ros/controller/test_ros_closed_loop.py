"""The real node and a tiling with `sampling`, in step with a simulated boat that is sometimes faulty."""

import itertools
import sys

import numpy as np
import pytest
from ros_support import controller

# isort: split
from std_srvs.srv import Trigger

import ra_sos
from ra_sos.robot.wiring import STOP
from ra_sos.scenario.reader import parse_scenario

MOORING = """
states: {x: [-2, 2], y: [-2, 2]}
controls: {ux: [-0.5, 0.5], uy: [-0.5, 0.5]}
dynamics: {x: ux + 0.2, y: uy}
target: (x - 1)^2 + y^2 <= 0.25
stay: true
avoid: x^2 + y^2 <= 0.09
sampling: {period: 0.05, latency: 0.02, state_error: {x: 0.002, y: 0.002}}
synthesis: {method: tiling, cells: 4000}
"""
STEP, CURRENT, START, ROCK = 0.05, (0.2, 0.0), (1.0, 1.0), (0.0, 0.0)


class Boat:
    def __init__(self, probe):
        self.probe, self.stamps = probe, itertools.count(10**10, round(STEP * 1e9))

    def show(self, position):
        self.probe.tick(stamp := next(self.stamps))
        self.probe.send((*position, 0.0), None, stamp)

    def sail(self, steps, sense=lambda step, position: position, lag=STEP):
        """A new episode, with one pose for each command. Returns the true positions and the commands."""
        probe, stamp = self.probe, next(self.stamps)
        assert probe.call(Trigger, "controller/reset").success
        probe.expect("outside", STOP, lambda: (probe.tick(stamp), probe.send((*ROCK, 0.0), None, stamp)))
        self.show(START)
        probe.until(lambda: probe.commands[-1] != STOP)
        positions, commands, velocity = [np.array(START)], [probe.commands[-1]], np.zeros(2)
        probe.reports.clear()
        for step in range(steps):
            velocity += (commands[-1][:2] - velocity) * STEP / lag
            positions.append(positions[-1] + STEP * (velocity + CURRENT))
            probe.messages.clear()
            self.show(sense(step, positions[-1]))
            probe.until(lambda: probe.messages)
            commands.append(probe.commands[-1])
        return np.array(positions), commands

    def violation(self):
        def reasons():
            return [each["reason"] for each in self.probe.reports if each["status"] == "assumption_violated"]

        self.probe.until(reasons)
        return reasons()[0]


@pytest.fixture(scope="module")
def boat(tmp_path_factory):
    path = tmp_path_factory.mktemp("mooring") / "mooring.cert"
    ra_sos.synthesize(parse_scenario(MOORING), path)
    parameters = {"certificate": str(path), "use_sim_time": True, "odom_timeout": 100}
    with controller(parameters, (sys.executable, "-m", "ra_sos.ros.controller_node")) as probe:
        yield Boat(probe)


def test_under_stay_it_goes_on_sending_the_command_that_holds_the_boat(boat):
    positions, commands = boat.sail(240)
    assert np.hypot(*(positions[80:] - (1, 0)).T).max() <= 0.5 and np.mean(commands[80:], axis=0)[0] < -0.05
    boat.probe.until(lambda: boat.probe.reports[-1]["status"] == "reached")
    assert {report["status"] for report in boat.probe.reports} <= {"outside", "certified", "reached"}


def test_a_jump_of_five_centimetres_names_the_state_and_the_amount(boat):
    _, commands = boat.sail(8, lambda step, position: position + (0, 0.05 * (step >= 5)))
    assert commands.index(STOP) == 6 and "y is 0.0" in boat.violation()


def test_a_boat_that_lags_names_the_state_and_the_amount(boat):
    boat.sail(12, lag=0.5)
    assert "does not follow its commands: " in boat.violation() and " is 0.0" in boat.violation()


def test_a_frozen_pose_stops_it_for_good(boat):
    _, commands = boat.sail(30, lambda step, position: START)
    assert set(commands[6:]) == {STOP} and "until the pose moves" in boat.violation()
