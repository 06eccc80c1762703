"""The parts of the simulators that need no ROS."""

import math
import sys
import types

import numpy as np
import pytest

from ra_sos.bundled import find_scenario
from ra_sos.errors import InputError
from ra_sos.robot.geometry import Placement
from ra_sos.robot.wiring import STOP
from ra_sos.ros.simulators import turtle_world
from ra_sos.ros.simulators.car_game import CarGame, load_game_and_start
from ra_sos.ros.simulators.defender import Defender
from ra_sos.ros.simulators.mujoco_cars import TIMESTEP, MujocoCars, steps_within
from ra_sos.ros.simulators.timeout import LapsingCommand
from ra_sos.ros.simulators.turtle_world import SIZE, TICK, Sighting, Ticks
from ra_sos.scenario.reader import parse_scenario

# Off centre, with the states in an order of its own and no `ros` section.
YARD = """
name: yard
states: {b: [-0.8, 0.8], yd: [1, 5], xd: [2, 10], a: [-0.8, 0.8], y: [1, 5], x: [2, 10]}
adversary_states: [b, yd, xd]
controls: {turn: [-1, 1], speed: [0, 1]}
disturbances: {v: [0, 0.6], w: [-0.3, 0.3]}
dynamics: {x: speed * cos(a), y: speed * sin(a), a: turn, xd: v * cos(b), yd: v * sin(b), b: w}
target: (x - 8)^2 + (y - 3)^2 <= 1
avoid: [(x - xd)^2 + (y - yd)^2 <= 0.25]
horizon: 20
steps: 10
"""
START = np.array([0.0, 2.0, 3.0, 0.1, 4.5, 7.0])


def yard(text=YARD):
    return CarGame(parse_scenario(text))


def twist(speed, turn_rate):
    return speed, 0.0, 0.0, 0.0, 0.0, turn_rate


def test_poses_follow_the_meaning_of_the_states_and_not_their_order():
    assert yard().poses(START) == {"attacker": Placement(7, 4.5, 0, 0.1), "defender": Placement(3, 2, 0, 0)}


def test_a_game_that_is_not_two_cars_is_refused():
    with pytest.raises(InputError, match="'integrators'.*two cars.*simulator_node"):
        yard(find_scenario("integrators").read_text())


@pytest.mark.parametrize(
    "start, seed, message", [([1.0], 0, "expected 6 numbers"), ([math.nan] * 6, 0, "not finite"), ([], -1, "seed")]
)
def test_a_bad_start_is_refused(start, seed, message):
    with pytest.raises(InputError, match=message):
        load_game_and_start("turtles", start, seed)


def test_a_command_lapses():
    command = LapsingCommand(0.5)
    assert command.at(0.0) == STOP
    command.renew(twist(1.0, 2.0), 10.0)
    assert [command.at(now) for now in (9.9, 10.0, 10.5, 10.51)] == [STOP, twist(1, 2), twist(1, 2), STOP]


@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_a_command_that_is_not_finite_replaces_the_last_with_a_stop(bad):
    command = LapsingCommand(0.5)
    command.renew(twist(1.0, 2.0), 0.0)
    command.renew(twist(1.0, bad), 0.1)
    assert command.at(0.1) == STOP


def drive_defender(game, decide, seconds=40.0, step=0.05, delay=2):
    """The states and commands of a defender whose commands take effect late."""
    state, commands, states = START.copy(), [STOP] * delay, []
    x, y, yaw = game.axes["defender"]
    for _ in range(round(seconds / step)):
        commands.append(decide(state))
        speed, *_, turn_rate = commands[-1 - delay]
        state[[x, y, yaw]] += step * np.array([speed * math.cos(state[yaw]), speed * math.sin(state[yaw]), turn_rate])
        states.append(state.copy())
    return np.array(states), np.array(commands)


def assert_plays_fair(game, states, commands):
    assert ((states >= game.dynamics.low) & (states <= game.dynamics.high)).all()
    assert commands[:, 0].min() >= 0 and commands[:, 0].max() == pytest.approx(0.6)
    assert np.abs(commands[:, 5]).max() == pytest.approx(0.3)


def test_the_chaser_catches_a_parked_attacker_within_its_limits():
    game = yard()
    states, commands = drive_defender(game, Defender(game).chase)
    assert game.dynamics.avoid(states).min() < 0
    assert_plays_fair(game, states, commands)


@pytest.mark.parametrize("turn_rate", [2.0, -2.0])
def test_a_driver_is_held_to_the_limits_and_the_box(turn_rate):
    game = yard()
    defender = Defender(game)
    states, commands = drive_defender(game, lambda state: defender.follow(state, twist(2.0, turn_rate)))
    assert_plays_fair(game, states, commands)
    assert states[-1, 0] * np.sign(turn_rate) > 0.7


def test_a_driver_within_the_limits_is_obeyed():
    defender = Defender(yard())
    assert defender.follow(START, twist(0.25, -0.1)) == twist(0.25, -0.1)
    assert defender.follow(START, STOP) == STOP


def test_a_driver_is_held_to_a_disturbance_set_that_is_not_a_box():
    defender = Defender(yard(YARD + "disturbance_constraints: [v + w <= 0.6]\n"))
    speed, *_, turn_rate = defender.follow(START, twist(2.0, 2.0))
    assert 0.55 < speed + turn_rate <= 0.6


def test_the_box_is_centred_in_the_window():
    assert turtle_world.place_in_window(yard(), START) == pytest.approx((SIZE / 2 - 6, SIZE / 2 - 3, 0, 0))


def test_a_box_or_a_start_beyond_the_window_is_refused():
    with pytest.raises(InputError, match="12 m by 4 m does not fit"):
        turtle_world.place_in_window(yard(YARD.replace("xd: [2, 10]", "xd: [2, 14]")), START)
    with pytest.raises(InputError, match="outside the window"):
        turtle_world.place_in_window(yard(), START + np.array([0, 0, 9, 0, 0, 0]))


def test_each_part_of_the_target_is_drawn_in_one_closed_stroke():
    game = yard(
        YARD.replace("(x - 8)^2 + (y - 3)^2 <= 1", "((x - 8)^2 + (y - 3)^2 - 1) * ((x - 4)^2 + (y - 3)^2 - 1) <= 0")
    )
    strokes = sorted(turtle_world.target_strokes(game, START), key=lambda stroke: stroke[0, 0])
    for stroke, centre in zip(strokes, [(4, 3), (8, 3)], strict=True):
        assert np.linalg.norm(stroke - centre, axis=1) == pytest.approx(1, abs=0.03)
        assert np.linalg.norm(np.diff(stroke, axis=0), axis=1).sum() == pytest.approx(math.tau, rel=0.02)


@pytest.mark.parametrize("installed", [["turtlesim"], ["turtlesim_msgs"], ["turtlesim", "turtlesim_msgs"], []])
def test_turtlesim_is_found_under_either_name(monkeypatch, installed):
    for package in ("turtlesim", "turtlesim_msgs"):
        for name in (package, f"{package}.msg", f"{package}.srv"):
            monkeypatch.setitem(sys.modules, name, types.ModuleType(name) if package in installed else None)
    if installed:
        found = [module.__name__ for module in turtle_world.turtlesim_interfaces()]
        assert found == [f"{installed[-1]}.msg", f"{installed[-1]}.srv"]
    else:
        with pytest.raises(InputError, match="install ros-"):
            turtle_world.turtlesim_interfaces()


@pytest.mark.parametrize("seed", range(20))
def test_poses_of_one_tick_are_paired_whenever_each_topic_starts_and_however_they_interleave(seed):
    rng, count = np.random.default_rng(seed), 40
    sent = np.cumsum(rng.integers(1, 3 * TICK, 2 * count)).reshape(count, 2).tolist()
    first = dict(zip(("attacker", "defender"), rng.integers(0, 5, 2).tolist(), strict=True))
    waiting = {
        car: [Sighting(tick, sent[tick][order], 0) for tick in range(first[car], count)]
        for order, car in enumerate(first)
    }
    ticks, done = Ticks(), []
    for car in rng.permutation([name for name in waiting for _ in waiting[name]]):
        done += ticks.add(car, waiting[car].pop(0), 0)
    both = range(max(first.values()), count)
    assert [tick.motions for tick in done] == [{"attacker": tick, "defender": tick} for tick in both]
    assert [tick.stamp for tick in done] == [(tick - first["attacker"] + 1) * TICK for tick in both]


def test_time_spent_in_the_bridge_shows_as_latency_and_the_clock_never_goes_back():
    ticks, seen = Ticks(), []
    for tick in range(5):  # the bridge stalls until the fourth tick
        received, handled = tick * TICK, max(tick, 3) * TICK + 100
        for order, car in enumerate(("attacker", "defender")):
            complete = ticks.add(car, Sighting(None, received + order, received + order), handled)
            seen += [(stamp // TICK, now // TICK) for _, stamp, now in complete]
    assert seen == [(1, 4), (2, 4), (3, 4), (4, 4), (5, 5)]


@pytest.mark.parametrize("speed, turn_rate", [(1.0, 0.0), (0.5, 0.6), (0.3, -1.0)])
def test_a_mujoco_car_lags_and_then_moves_as_a_unicycle(speed, turn_rate):
    pytest.importorskip("mujoco")
    cars = MujocoCars({"driven": Placement(-3, 1, 0, 2.5), "parked": Placement(4, 4, 0, -1)})
    cars.drive("driven", twist(speed, turn_rate))
    cars.advance(steps_within(0.016))
    assert 0 < cars.motion("driven")[1][0] < speed / 2
    cars.advance(steps_within(0.5))
    before, _ = cars.motion("driven")
    cars.advance(steps_within(1.0))
    after, velocity = cars.motion("driven")
    assert velocity == pytest.approx((speed, 0, 0, turn_rate), abs=0.01)
    moved, chord = before.inverse().carry(after), speed * np.sinc(turn_rate / math.tau)
    assert moved[:2] == pytest.approx((chord * math.cos(turn_rate / 2), chord * math.sin(turn_rate / 2)), abs=0.01)
    assert cars.motion("parked")[0] == pytest.approx((4, 4, 0, -1), abs=1e-3)


def test_a_period_holds_whole_physics_steps():
    assert [steps_within(period) * TIMESTEP for period in (0.016, 0.0159, 0.0001)] == [0.016, 0.014, 0.002]


def test_missing_mujoco_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "mujoco", None)
    with pytest.raises(InputError, match="pip install mujoco"):
        MujocoCars({})
