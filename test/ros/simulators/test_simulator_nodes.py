"""The guard, the defender and MuJoCo, each a process of its own, over real DDS."""

import contextlib
import math
import signal

import numpy as np
import pytest
from ros_support import Probe, environment  # skips these tests where there is no rclpy

# isort: split
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry

from ra_sos.robot.wiring import STOP
from ra_sos.ros.common.odometry import decode_odometry
from ra_sos.ros.common.processes import node_command, started
from ra_sos.ros.simulators.car_game import CARS, load_game, load_game_and_start
from ra_sos.ros.simulators.interface import send

AHEAD = (0.5, 0.0, 0.0, 0.0, 0.0, 0.25)


@pytest.fixture
def start_nodes(request):
    """Returns a probe that listens to a topic and watches the first node. Each test has a namespace."""
    namespace = f"/{request.node.originalname}"
    with contextlib.ExitStack() as stack:

        def start(topic, nodes):
            remaps = ["-r", f"__ns:={namespace}", "-r", f"/clock:={namespace}/clock"]
            processes = [
                stack.enter_context(started([*node_command(name, parameters), *remaps], environment()))
                for name, parameters in nodes.items()
            ]
            probe = stack.enter_context(contextlib.closing(Probe(namespace, command_topic=topic)))
            probe.process = processes[0]
            return probe

        yield start


def sender(probe, topic, command):
    publisher = probe.node.create_publisher(Twist, topic, 10)
    return lambda: send(publisher, command)


def await_command(probe, accept, action=lambda: None):
    probe.messages.clear()
    probe.until(lambda: probe.messages and accept(probe.commands[-1]), action)
    return probe.commands[-1]


def record_odometry(probe):
    readings = {car: [] for car in CARS}

    def recorder(car):
        return lambda data: readings[car].append(decode_odometry(data, car))

    for car in CARS:
        probe.node.create_subscription(Odometry, f"{car}/odom", recorder(car), 1000, raw=True)
    return readings


def test_the_guard_stops_the_car_when_commands_cease_and_lets_them_resume(start_nodes):
    probe = start_nodes("cmd_vel_guarded", {"simulators.guard_node": {"use_sim_time": True}})  # with no /clock
    drive = sender(probe, "cmd_vel", AHEAD)
    for _ in range(2):
        assert await_command(probe, any, drive) == AHEAD
        await_command(probe, STOP.__eq__)


def test_the_guard_stops_the_car_on_nan_and_on_its_own_end(start_nodes):
    probe = start_nodes("cmd_vel_guarded", {"simulators.guard_node": {"cmd_vel_timeout": 1000}})
    drive = sender(probe, "cmd_vel", AHEAD)
    await_command(probe, AHEAD.__eq__, drive)
    await_command(probe, STOP.__eq__, sender(probe, "cmd_vel", (math.nan,) * 6))
    assert set(probe.commands) <= {AHEAD, STOP}

    await_command(probe, AHEAD.__eq__, drive)
    guard, probe.process = probe.process, None
    guard.send_signal(signal.SIGTERM)
    await_command(probe, STOP.__eq__)
    assert guard.wait() == 0


def test_the_chase_lasts_from_the_first_command_until_the_target_or_silence(start_nodes):
    probe = start_nodes("defender/cmd_vel", {"simulators.defender_node": {"certificate": "cars"}})
    attack = sender(probe, "cmd_vel", AHEAD)

    def playing():
        probe.send((-1.0, 0.3, 0.0), (-1.9, 0.0, 0.0))

    probe.until(lambda: len(probe.messages) > 20, playing)
    assert set(probe.commands) == {STOP}
    assert await_command(probe, any, lambda: (playing(), attack()))[5] > 0
    await_command(probe, STOP.__eq__)
    await_command(probe, any, playing)
    await_command(probe, STOP.__eq__, lambda: probe.send((-0.1, 0.0, 0.0), (-1.9, 0.0, 0.0)))


def test_a_teleoperated_defender_is_held_to_its_limits(start_nodes):
    probe = start_nodes("defender/cmd_vel", {"simulators.defender_node": {"certificate": "cars", "defender": "teleop"}})
    press = sender(probe, "defender/cmd_vel_in", (50.0, 0.0, 0.0, 0.0, 0.0, -50.0))
    command = await_command(probe, any, lambda: (probe.send((-1.0, 0.3, 0.0), (-1.9, 0.0, 0.0)), press()))
    speed, turn_rate = load_game("cars").scenario.disturbances
    assert command == (float(speed.high), 0, 0, 0, 0, float(turn_rate.low))


def test_a_mujoco_car_stops_when_commands_cease(start_nodes):
    pytest.importorskip("mujoco")
    probe = start_nodes("cmd_vel", {"simulators.mujoco_node": {}})
    readings = record_odometry(probe)
    attacker = readings["attacker"]
    probe.until(lambda: attacker and attacker[-1].twist[0] > 0.45, sender(probe, "cmd_vel", AHEAD))
    probe.until(lambda: abs(attacker[-1].twist[0]) < 0.01)
    _, start = load_game_and_start("turtles", [], 0)
    assert readings["defender"][-1].pose == pytest.approx(load_game("turtles").poses(start)["defender"], abs=1e-3)


def test_the_controller_drives_a_mujoco_car_into_the_target(start_nodes):
    pytest.importorskip("mujoco")
    shared = {"certificate": "gazebo_cars"}
    controller = shared | {"use_sim_time": True, "odom_timeout": 5.0}
    nodes = {"controller_node": controller, "simulators.mujoco_node": shared, "simulators.defender_node": shared}
    probe = start_nodes("defender/cmd_vel", nodes)
    game, readings = load_game("gazebo_cars"), record_odometry(probe)
    for status in ("certified", "reached"):
        probe.until(lambda status=status: probe.reports and probe.reports[-1]["status"] == status)
    defender = {reading.stamp: reading for reading in readings["defender"]}
    pairs = [(reading, defender[reading.stamp]) for reading in readings["attacker"] if reading.stamp in defender]
    states = [game.state({car: (one.pose, one.twist) for car, one in zip(CARS, pair, strict=True)}) for pair in pairs]
    assert not game.in_target(states[0])
    assert game.dynamics.avoid(np.array(states)).min() > 0
    assert any(map(any, probe.commands)), "the defender never moved"
