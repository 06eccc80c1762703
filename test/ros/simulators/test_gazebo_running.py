"""The real Gazebo. Skipped where it is not installed."""

import contextlib
import os
import subprocess
import time

import numpy as np
import pytest

from ra_sos.errors import InputError
from ra_sos.robot.geometry import Placement
from ra_sos.robot.wiring import STOP
from ra_sos.ros.simulators.gazebo.installation import find_gz, gazebo_environment, isolate_gazebo
from ra_sos.ros.simulators.gazebo.link import Link
from ra_sos.ros.simulators.gazebo.lockstep import running_world
from ra_sos.ros.simulators.gazebo.setups import FIELD, ROOM
from ra_sos.ros.simulators.gazebo.tether import Tethered
from ra_sos.ros.simulators.gazebo.worlds import write_shown_world
from ra_sos.scenario.reader import load_scenario

PATIENCE = 120


@pytest.fixture(autouse=True)
def gazebo():
    try:
        find_gz()
    except InputError:
        pytest.skip("Gazebo is not installed")
    before = dict(os.environ)
    isolate_gazebo()
    yield
    os.environ.clear()
    os.environ.update(before)


def test_a_car_does_not_tip_when_it_brakes_and_both_cars_feel_a_crash():
    forward = (0.8, 0.0, 0.0, 0.0, 0.0, 0.0)
    with running_world(FIELD) as world:
        world.place({"attacker": Placement(), "defender": Placement(1.0)})
        for command in [forward] * 20 + [STOP] * 20:
            world.advance({"attacker": command})
        trace = world.traces["attacker"]
        assert max(step.motion[1][0] for step in trace) == pytest.approx(0.8, abs=0.01)
        assert max(step.tilt for step in trace) < 1e-3 and not world.touches
        for _ in range(40):
            world.advance({"attacker": forward})
        assert {touch.topic for touch in world.touches} == {"/model/attacker/touch", "/model/defender/touch"}


def test_the_robot_touches_a_wall_when_it_is_its_radius_from_it():
    with running_world(ROOM) as world:
        world.place({"attacker": Placement(2.2, 0.8)})
        for _ in range(20):
            world.advance({"attacker": (0.26, 0.0, 0.0, 0.0, 0.0, 0.0)})
        touch = world.touches[0]
        (step,) = (step for step in world.traces["attacker"] if step.stamp == touch.stamp)
        assert "room::east::collision" in touch.fields and step.motion[0].x == pytest.approx(2.35, abs=0.005)


def test_a_reset_puts_the_car_back_at_its_start_and_it_drives_again(tmp_path):
    write_shown_world(path := tmp_path / "world.sdf", load_scenario("gazebo_cars"), np.array([-3, 1, 0, -4, 0, 0]))
    gz, environment = str(find_gz()), gazebo_environment()
    reset = [gz, "service", "-s", "/world/ra_sos/control", "--timeout", "60000", "--req", "reset: {all: true}"]
    reset += ["--reqtype", "gz.msgs.WorldControl", "--reptype", "gz.msgs.Boolean"]
    server = Tethered([gz, "sim", "-s", "-r", str(path)], environment)
    with contextlib.closing(server), contextlib.closing(Link()) as link:
        link.ask("advertise", "/model/attacker/cmd_vel")
        link.ask("subscribe", "/model/attacker/odometry", "Odometry")

        def until(done, speed=None):
            deadline = time.monotonic() + PATIENCE
            while not any(done(message.motion[0].x) for message in link.receive(0.5)):
                if speed is not None:
                    link.ask("drive", "/model/attacker/cmd_vel", [speed, 0, 0, 0, 0, 0])
                assert time.monotonic() < deadline

        until(lambda x: x > -2.9, speed=0.4)
        link.ask("drive", "/model/attacker/cmd_vel", STOP)
        subprocess.run(reset, env=environment, check=True)
        # A reset destroys DiffDrive and loads it again. A command that arrives meanwhile can crash Gazebo.
        until(lambda x: abs(x + 3) < 0.01)
        until(lambda x: x < -3.1, speed=-0.4)
