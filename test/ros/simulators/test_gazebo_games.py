"""What `make gazebo` measures, on drives that are made up, and how it treats Gazebo's processes. Needs no Gazebo."""

import os
import select
import subprocess
import sys

import numpy as np
import pytest

from ra_sos.ros.simulators.gazebo.evidence import Record, measure
from ra_sos.scenario.reader import parse_scenario

STEP = 0.005
SCENARIO = parse_scenario("""
states: {x: [-9, 9], y: [-9, 9], heading: [-pi, pi]}
periodic: [heading]
controls: {v: [0, 0.26], w: [-1, 1]}
dynamics: {x: v*cos(heading), y: v*sin(heading), heading: w}
sampling: {period: 0.06, latency: 0.05, lag: 0.1, state_error: {x: 0.01, y: 0.01, heading: 0.01}}
model_error: {x: 0.002, y: 0.002, heading: 0.002}
""")


def drive(delay=0.03, ramp=0.08, slip=0.0, noise=0.009, every=10):
    """A base that ramps to each command, and turns through the heading's seam."""
    rng, times = np.random.default_rng(0), STEP * np.arange(1601)
    stamps = times[:-1:every]
    commands = np.array([[0.26, 1], [0, -1], [0.26, -1], [0, 0]])[(stamps // 0.5).astype(int) % 4]
    wanted = np.vstack([[0, 0], commands])[np.searchsorted(stamps + delay - 1e-9, times[:-1])]
    speeds, states, most = np.zeros(2), [np.array([0, 0, 3.0])], STEP / ramp * np.array([0.26, 2])
    for command in wanted:
        speeds += (command - speeds).clip(-most, most)
        heading = states[-1][2] + speeds[1] * STEP / 2
        velocity = (speeds[0] + 1j * slip) * np.exp(1j * heading)
        states.append(states[-1] + STEP * np.array([velocity.real, velocity.imag, speeds[1]]))
    states = np.array(states)
    estimates = states[:-1:every] + rng.uniform(-noise, noise, (len(stamps), 3))
    states[:, 2] = (states[:, 2] + np.pi) % (2 * np.pi) - np.pi
    return Record(times, states, stamps, estimates, commands)


@pytest.mark.parametrize(
    ("fault", "broken"),
    [
        ({}, set()),
        ({"delay": 0.06}, {"latency"}),
        ({"ramp": 0.15}, {"model_error"}),
        ({"slip": 0.004}, {"model_error"}),
        ({"noise": 0.012}, {"state_error"}),
        ({"every": 13}, {"period"}),
    ],
)
def test_each_assumption_is_measured_on_its_own(fault, broken):
    assert {each.name.split()[0] for each in measure(SCENARIO, drive(**fault)) if not each.holds} == broken


def test_the_figures_are_those_of_the_drive():
    seen = {each.name: each.seen for each in measure(SCENARIO, drive(delay=0.04, slip=0.001))}
    assert (seen["period"], seen["latency"]) == pytest.approx((0.05, 0.04), abs=1e-6)
    assert (seen["model_error x"], seen["state_error y"]) == pytest.approx((0.001, 0.009), rel=0.05)


def test_without_gazebo_the_games_say_how_to_get_it(tmp_path):
    command = [sys.executable, "-m", "ra_sos.ros.simulators.gazebo"]
    result = subprocess.run(command, env=os.environ | {"GAZEBO_PREFIX": str(tmp_path)}, capture_output=True, text=True)
    assert result.returncode == 2 and "micromamba create" in result.stderr and "Traceback" not in result.stderr


def test_a_tethered_program_and_its_stubborn_child_end_when_their_owner_is_killed():
    program = "(trap '' TERM; echo started; sleep 60) & wait"
    owner = "import os, sys, time; from ra_sos.ros.simulators.gazebo.tether import Tethered; "
    owner += "Tethered(['sh', '-c', sys.argv[1]], os.environ); time.sleep(60)"
    with subprocess.Popen([sys.executable, "-c", owner, program], stdout=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"started\n"
        process.kill()
        assert select.select([process.stdout], [], [], 30)[0] and not process.stdout.read()  # no writer is left
