"""The controller node's logic, on clocks that the test sets."""

import math
import struct

import pytest
from ros_games import ATTACKER, COMMAND, DEFENDER, IN_TARGET, OUTSIDE, SAMPLING, cars
from ros_support import odometry

# isort: split
from rclpy.serialization import serialize_message

from ra_sos.robot.geometry import Placement
from ra_sos.robot.wiring import STOP
from ra_sos.ros.common.faults import Fault
from ra_sos.ros.common.messages import odometry_message
from ra_sos.ros.common.odometry import decode_odometry
from ra_sos.ros.controller.frames import Frames
from ra_sos.ros.controller.inputs import Instant
from ra_sos.ros.controller.pilot import Options, Pilot

CONTINUOUS, SAMPLED = cars(), cars(SAMPLING)
EPOCH = 1_800_000_000 * 10**9


def at(seconds):
    return Instant(EPOCH + round(seconds * 1e9), round(seconds * 1e9))


def message(pose, seconds, frame="world"):
    return serialize_message(odometry(pose, at(seconds).ros, frame))


def step(pilot, seconds, attacker=ATTACKER, defender=DEFENDER, delay=0.0, frames=("world", "world")):
    pilot.on_defender(message(defender, seconds, frames[1]), at(seconds + delay))
    return pilot.on_attacker(message(attacker, seconds, frames[0]), at(seconds + delay))


def test_odometry_is_decoded_as_rclpy_encodes_it_at_every_alignment():
    pose, twist = Placement(1.5, -2.5, 3.5, 0.75), (4.0, 5.0, 6.0, 7.0)
    for frame in ["", "é", *("f" * length for length in range(1, 9))]:
        for body in ("b" * length for length in range(9)):
            sent = odometry_message((pose, twist), EPOCH + 7, frame, body)
            sent.pose.covariance[:] = sent.twist.covariance[:] = math.nan
            reading = decode_odometry(serialize_message(sent), "attacker")
            assert reading == (EPOCH + 7, frame, body, pytest.approx(pose), twist)


def test_big_endian_odometry_is_decoded_and_other_encodings_are_refused():
    data = struct.pack(">4xiII4sI4s7d288x6d288x", 1, 2, 4, b"map", 2, b"b", 3, 4, 5, 0, 0, 0, 1, 6, 7, 8, 0, 0, 9)
    assert decode_odometry(data, "attacker") == (10**9 + 2, "map", "b", (3, 4, 5, 0), (6, 7, 8, 9))
    with pytest.raises(Fault, match="plain CDR"):
        decode_odometry(b"\x00\x07" + data[2:], "attacker")


def test_q_and_minus_q_give_the_same_command():
    pilot = Pilot(CONTINUOUS, Options())
    assert step(pilot, 0.0).command == pytest.approx(COMMAND)
    flipped = step(pilot, 0.01, attacker=(-2.0, 0.0, 0.25 + math.tau))
    assert (flipped.status, flipped.command) == ("certified", pytest.approx(COMMAND))


@pytest.mark.parametrize("ahead", [0.0, 0.09])
def test_odometry_is_missing_just_after_the_timeout_even_if_stamped_ahead(ahead):
    pilot = Pilot(CONTINUOUS, Options())
    assert step(pilot, ahead, delay=-ahead).status == "certified"
    assert pilot.watch(at(0.1)) is None
    assert pilot.watch(at(0.101))[:2] == (STOP, "missing_data")


def test_one_wild_stamp_does_not_block_those_that_follow():
    pilot = Pilot(CONTINUOUS, Options())
    assert "future" in step(pilot, 3600.0, delay=-3600.0).reason
    assert "use_sim_time" in step(pilot, -1.7e9, delay=1.7e9).reason
    assert "no stamp" in step(pilot, -1.8e9, delay=1.8e9).reason
    assert step(pilot, 0.01).status == "certified"


def test_a_bad_defender_message_stops_it_until_a_good_one():
    pilot = Pilot(CONTINUOUS, Options())
    step(pilot, 0.0)
    assert pilot.on_defender(message((math.inf, 0, 0), 0.01), at(0.01)).command == STOP
    assert pilot.on_attacker(message(ATTACKER, 0.02), at(0.02)).status == "invalid_data"
    assert step(pilot, 0.03).status == "certified"


def test_a_repeated_stamp_repeats_the_answer():
    pilot = Pilot(CONTINUOUS, Options())
    assert step(pilot, 0.0)[:2] == step(pilot, 0.0, delay=0.01)[:2] == (pytest.approx(COMMAND), "certified")


def test_a_slower_defender_stream_at_full_speed_raises_no_alarm():
    pilot, statuses = Pilot(CONTINUOUS, Options()), set()
    for tick in range(100):
        if tick % 9 == 0:
            pilot.on_defender(message((2 + tick / 100, 2, 0), tick / 100), at(tick / 100))
        statuses.add(pilot.on_attacker(message(ATTACKER, tick / 100), at(tick / 100)).status)
    assert statuses == {"certified"}


def test_a_reset_or_a_fault_starts_a_new_episode():
    pilot = Pilot(CONTINUOUS, Options())
    step(pilot, 0.0)
    assert step(pilot, 0.05).time_to_go == pytest.approx(749.95)
    pilot.reset()
    assert step(pilot, 0.1).time_to_go == 750
    step(pilot, 0.12, attacker=(math.nan, 0, 0))
    assert step(pilot, 0.14).time_to_go == 750


def test_it_can_start_disabled():
    assert step(Pilot(CONTINUOUS, Options(start_enabled=False)), 0.0)[:2] == (STOP, "disabled")


def test_best_effort_steers_outside_the_sets_but_not_on_bad_data_or_in_the_target():
    pilot = Pilot(CONTINUOUS, Options(outside_guarantee="best_effort"))
    answer = step(pilot, 0.0, attacker=OUTSIDE)
    assert (answer.status, answer.command[0], answer.time_to_go) == ("outside", 1.875, math.inf)
    assert step(pilot, 0.01, attacker=(math.nan, 0, 0)).command == STOP
    assert step(pilot, 0.02, attacker=IN_TARGET)[:2] == (STOP, "reached")


@pytest.mark.parametrize(("fallback", "command"), [("stop", STOP), ("best_effort", COMMAND)])
def test_latency_beyond_the_certificates_voids_the_promise(fallback, command):
    pilot = Pilot(SAMPLED, Options(outside_guarantee=fallback))
    assert step(pilot, 0.0, delay=0.03)[1::5] == ("certified", pytest.approx(0.03))
    late = step(pilot, 0.02, delay=0.031)
    assert (late.status, late.command, late.time_to_go) == ("assumption_violated", pytest.approx(command), math.inf)
    assert "latency of 0.03 s" in late.reason and late.period == pytest.approx(0.02)
    assert step(pilot, 0.04, delay=0.02).status == "certified"


def test_a_period_beyond_the_certificates_voids_the_promise():
    pilot = Pilot(SAMPLED, Options())
    assert [step(pilot, seconds).status for seconds in (0.0, 0.02, 0.04)] == ["certified"] * 3
    late = step(pilot, 0.061)
    assert late[:2] == (STOP, "assumption_violated") and "period" in late.reason


def test_a_command_is_not_held_longer_than_the_proof_covers():
    pilot = Pilot(SAMPLED, Options())
    step(pilot, 0.0)
    assert pilot.watch(at(0.049)) is None
    assert pilot.watch(at(0.051))[:2] == (STOP, "assumption_violated")


def test_with_sampling_it_waits_for_the_defender_of_the_same_instant():
    pilot = Pilot(SAMPLED, Options())
    step(pilot, 0.0)
    assert pilot.on_attacker(message(ATTACKER, 0.02), at(0.02)) is None and pilot.waiting
    pilot.on_defender(message(DEFENDER, 0.02), at(0.021))
    assert pilot.answer(at(0.021)).status == "certified" and not pilot.waiting
    assert step(pilot, 0.04).status == "certified"


def test_the_filter_passes_a_fresh_finite_command_and_takes_over_at_the_edge():
    pilot = Pilot(CONTINUOUS, Options(filtering=True, look_ahead=0.1, cmd_vel_in_timeout=0.05))
    pilot.on_nominal((0.5, 0.0, 0.0, 0.0, 0.0, 9.0), at(0.0))
    assert step(pilot, 0.0).command == (0.5, 0, 0, 0, 0, 2)
    assert step(pilot, 0.06)[:2] == (STOP, "certified")
    pilot.on_nominal((math.nan,) * 6, at(0.07))
    assert step(pilot, 0.07)[:2] == (STOP, "certified")
    pilot.reset()
    edge = step(pilot, 0.08, attacker=(-2.88, 0.0, 0.0))
    assert edge.command[0] == pytest.approx(1.72) and edge.reason.startswith("took over")


def test_each_car_may_have_its_own_odometry_origin():
    origins = {"attacker": Placement(10, 3, 0, math.pi / 2 + 0.25), "defender": Placement(8, 7, 0, math.pi / 2)}
    frames = Frames(scenario_origin=Placement(10, 5, 0, math.pi / 2), origins=origins)
    answer = step(Pilot(CONTINUOUS, Options(frames=frames)), 0.0, (0, 0, 0), (0, 0, 0), frames=("a/odom", "d/odom"))
    assert answer.state == pytest.approx([*ATTACKER, *DEFENDER])


def test_a_frame_other_than_the_worlds_is_looked_up_or_named():
    lookup = {"odom": Placement(x=-2.0)}.__getitem__
    pilot = Pilot(CONTINUOUS, Options(frames=Frames("map", lookup=lookup)))
    assert step(pilot, 0.0, (0, 0, 0.25), frames=("odom", "/map")).command == pytest.approx(COMMAND)
    answer = step(Pilot(CONTINUOUS, Options(frames=Frames("map"))), 0.0, frames=("odom", "odom"))
    assert answer.command == STOP and "in frame 'odom', not 'map'" in answer.reason
