"""States and controls to and from odometry and Twist fields. Needs no ROS."""

import dataclasses
import math

import numpy as np
import pytest

from ra_sos import InputError
from ra_sos.robot.geometry import Placement, tilt_of, yaw_of
from ra_sos.robot.wiring import Wiring
from ra_sos.ros.common.outlines import outline
from ra_sos.ros.common.text import label_text, plain_text
from ra_sos.scenario.reader import load_scenario, parse_scenario

STILL = (0.0,) * 4


def wiring(states, controls, dynamics, extra=""):
    def section(names):
        return "{" + ", ".join(name if ":" in name else f"{name}: [-2, 2]" for name in names) + "}"

    first = states[0].split(":")[0]
    text = f"name: game\nstates: {section(states)}\ncontrols: {section(controls)}\ndynamics: {{{dynamics}}}\n"
    return Wiring(parse_scenario(f"{text}target: {first}^2 <= 1\nhorizon: 1\nsteps: 2\n{extra}"))


def unicycle(heading):
    return wiring(["x", "y", f"h: {heading}"], ["v", "w"], "x: v * cos(h), y: v * sin(h), h: w")


@pytest.mark.parametrize("name", ["lane", "integrators", "cars"])
def test_the_bundled_ros_sections_follow_from_the_dynamics(name):
    scenario = load_scenario(name)
    given, inferred = Wiring(scenario), Wiring(dataclasses.replace(scenario, ros={}))
    assert (inferred.state_fields, inferred.control_fields) == (given.state_fields, given.control_fields)
    assert inferred.cars == (("attacker",) if name == "lane" else ("attacker", "defender"))


def test_the_order_of_states_and_controls_does_not_matter():
    base = wiring(["py", "px"], ["a", "b"], "px: b, py: a")
    assert (base.state_fields, base.control_fields) == (("attacker.y", "attacker.x"), ("world.y", "world.x"))
    car = wiring(["n", "t", "e"], ["w", "v"], "e: v * cos(t) + 0.1, n: sin(t) * v, t: w")
    assert car.state_fields == ("attacker.y", "attacker.yaw", "attacker.x")
    assert car.control_fields == ("angular.z", "linear.x")


@pytest.mark.parametrize(
    "game",
    [
        (["north", "east"], ["a", "b"], "north: a, east: b"),
        (["x", "y"], ["u"], "x: y, y: u"),
        (["x", "y"], ["a", "b"], "x: 2 * a, y: b"),
        (["x", "y", "h"], ["w"], "x: cos(h), y: sin(h), h: w"),
        (["x", "y", "h"], ["v", "w"], "x: v * cos(h), y: v * sin(h), h: -w"),
    ],
    ids=["unnamed axes", "acceleration", "scaled", "fixed speed", "clockwise"],
)
def test_a_doubtful_game_needs_a_ros_section(game):
    with pytest.raises(InputError, match="has no `ros` section"):
        wiring(*game)


def test_a_world_velocity_is_turned_into_the_body():
    base = Wiring(load_scenario("integrators"))
    assert base.command([1, 2], math.pi / 2) == pytest.approx((2, -1, 0, 0, 0, 0))
    assert base.control((2, -1, 0, 0, 0, 0), math.pi / 2) == pytest.approx([1, 2])
    assert {type(field) for field in base.command([1, 2], 0)} == {float}


def test_states_may_be_velocities():
    section = "ros: {states: {a: attacker.world_vy, b: attacker.yaw_rate, c: attacker.z}, controls: {u: linear.z}}"
    game = wiring(["a", "b", "c"], ["u"], "a: b, b: c, c: u", section)
    assert game.state({"attacker": (Placement(0, 0, 3, math.pi / 2), (1, 0, 0, 2))}) == pytest.approx([1, 2, 3])
    assert game.state(game.motions([1, 2, 3])) == pytest.approx([1, 2, 3])
    assert game.command([4], 1.0) == (0, 0, 4, 0, 0, 0)


@pytest.mark.parametrize(
    ("heading", "yaw", "previous", "expected"),
    [
        ("[-1, 1]", 0.5 + math.tau, None, 0.5),
        ("[2, 4]", -3.0, None, math.tau - 3),
        ("[-pi, pi]", -3.1, 3.1, -3.1),
        ("[-6, 6]", -3.1, 3.1, math.tau - 3.1),
    ],
)
def test_yaw_wraps_into_the_scenarios_range(heading, yaw, previous, expected):
    state = unicycle(heading).state({"attacker": (Placement(yaw=yaw), STILL)}, previous and [0, 0, previous])
    assert state[2] == pytest.approx(expected)


@pytest.mark.parametrize("scale", [1, -1, 0.5])
def test_a_quaternions_sign_and_length_do_not_matter(scale):
    for yaw in np.linspace(-3.1, 3.1, 9):
        cos, sin, roll = math.cos(yaw / 2), math.sin(yaw / 2), 0.2
        turn = scale * np.array(
            [cos * math.sin(roll), sin * math.sin(roll), sin * math.cos(roll), cos * math.cos(roll)]
        )
        assert (yaw_of(*turn), tilt_of(*turn)) == pytest.approx((yaw, 2 * roll))


def test_placements_compose_and_invert():
    frame = Placement(1, 2, 3, math.pi / 2)
    assert frame.carry(Placement(1, 0, 1, 0.5)) == pytest.approx((1, 3, 4, math.pi / 2 + 0.5))
    assert frame.inverse().carry(frame) == pytest.approx((0, 0, 0, 0))


def test_an_outline_is_closed_along_the_rim():
    plane = np.stack(np.meshgrid(np.linspace(0, 2, 41), np.linspace(-2, 2, 41), indexing="ij"), axis=-1)
    segments = outline(plane, np.linalg.norm(plane, axis=2) - 1.01)
    assert np.linalg.norm(segments[:, 0] - segments[:, 1], axis=1).sum() == pytest.approx(
        1.01 * (math.pi + 2), rel=0.01
    )
    assert len(outline(plane, np.full((41, 41), np.inf))) == 0


@pytest.mark.parametrize("text", ["\x1b[2J\x00\r\n", "\ud800θ\u202e", "x" * 10**6, "a " * 10**4], ids=range(4))
def test_a_users_text_stays_short_and_printable(text):
    assert plain_text(text).isprintable() and len(plain_text(text)) <= 2000
    assert label_text(text).isascii() and label_text(text).replace("\n", "").isprintable()
    assert 0 < len(label_text(text)) < 200
