"""What the controller node does, without ROS: messages and times go in, commands and their status come out."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from ra_sos import Certificate, Controller, Status
from ra_sos.robot.wiring import STOP, Command, Wiring
from ra_sos.ros.common.faults import DISABLED, INVALID_DATA, MISSING_DATA, Fault
from ra_sos.ros.common.odometry import Reading
from ra_sos.ros.controller.frames import Frames
from ra_sos.ros.controller.inputs import Inputs, Instant

_CERTIFIED, _REACHED, _VIOLATED = Status.CERTIFIED.value, Status.REACHED.value, Status.ASSUMPTION_VIOLATED.value


@dataclass(frozen=True)
class Options:
    """The node's parameters. Times are in seconds."""

    odom_timeout: float = 0.1
    max_stamp_skew: float = 0.1
    stamp_jitter: float = 0.01
    cmd_vel_in_timeout: float = 0.5
    filtering: bool = False
    look_ahead: float | None = None
    outside_guarantee: str = "stop"
    start_enabled: bool = True
    frames: Frames = field(default_factory=Frames)


class Answer(NamedTuple):
    """A command and the grounds for it. Times are in seconds; NaN stands for unknown."""

    command: Command
    status: str
    reason: str
    margin: float = math.nan
    time_to_go: float = math.inf
    period: float = math.nan  # since the attacker's previous stamp
    latency: float = math.nan  # since the oldest stamp in use
    state: list[float] | None = None


class Pilot:
    """Any fault gives a zero command and ends the episode. The next certified state starts a new one."""

    def __init__(self, certificate: Certificate, options: Options) -> None:
        scenario = certificate._contents.scenario
        self.wiring = Wiring(scenario)
        self.enabled = options.start_enabled
        self.waiting = False  # an attacker message has yet to be answered
        self.readings: dict[str, Reading] = {}  # those behind the latest state
        self.latest = Answer(STOP, MISSING_DATA, "no attacker odometry has arrived")
        self._options = options
        self._controller = Controller(
            certificate,
            fallback=options.outside_guarantee,
            stamp_skew=options.stamp_jitter,
            look_ahead=options.look_ahead,
        )
        self._inputs = Inputs(self.wiring.cars, options.odom_timeout, options.max_stamp_skew)
        self._nominal: tuple[Command, int] = STOP, 0  # and when it arrived
        self._origin = 0  # of the controller's time; a float holds no nanoseconds since 1970
        sampling = scenario.sampling
        self._period = math.inf if sampling is None else float(sampling.period)
        self._latency = math.inf if sampling is None else float(sampling.latency)

    def on_attacker(self, data: bytes, now: Instant) -> Answer | None:
        """The answer, or None while `waiting`: call `answer` then, at the next message of either car.

        Under a proof with sampling it waits for a defender that lags by over half a period. Otherwise a race between
        two messages of the same instant would make the oldest stamp skip a period.
        """
        try:
            self._inputs.receive("attacker", data, now)
        except Fault as fault:
            return self.halt(fault.status, str(fault))
        self.waiting = self._inputs.defender_lag() > self._period / 2
        return None if self.waiting else self.answer(now)

    def answer(self, now: Instant) -> Answer:
        self.waiting = False
        try:
            self._check_enabled()
            self.latest = self._steer(self._inputs.simultaneous(now), now)
        except Fault as fault:
            self.halt(fault.status, str(fault))
        return self.latest

    def on_defender(self, data: bytes, now: Instant) -> Answer | None:
        """A stop, if the message is bad."""
        try:
            self._inputs.receive("defender", data, now)
        except Fault as fault:
            return self.halt(fault.status, str(fault))
        return None

    def on_nominal(self, command: Command, now: Instant) -> None:
        self._nominal = (command if math.isfinite(sum(command)) else STOP), now.ros

    def watch(self, now: Instant) -> Answer | None:
        """A stop, if the last command may no longer stand. Call it often."""
        try:
            self._check_enabled()
            self._inputs.fresh(now)
        except Fault as fault:
            return self.halt(fault.status, str(fault))
        if self.latest.status == _CERTIFIED:
            held = (now.ros - self.readings["attacker"].stamp) / 1e9
            if held > self._period + self._latency:
                return self.halt(
                    _VIOLATED, f"no odometry for {held:.3g} s; the proof covers a period of {self._period:g} s"
                )
        return None

    def halt(self, status: str, reason: str) -> Answer:
        self.reset()
        self.latest = Answer(STOP, status, reason)
        return self.latest

    def reset(self) -> None:
        self._controller.reset()

    def _check_enabled(self) -> None:
        if not self.enabled:
            raise Fault(DISABLED, "call the enable service to drive")

    def _steer(self, readings: dict[str, Reading], now: Instant) -> Answer:
        stamp, defender_stamp = readings["attacker"].stamp, readings[self.wiring.cars[-1]].stamp
        if self.latest.state is None:
            self._origin, period = stamp, math.nan
        elif stamp == self.readings["attacker"].stamp:
            return self.latest
        else:
            period = (stamp - self.readings["attacker"].stamp) / 1e9
        latency = (max(now.ros, stamp, defender_stamp) - min(stamp, defender_stamp)) / 1e9
        poses = self._options.frames.locate(readings)
        state = self.wiring.state({car: (poses[car], readings[car].twist) for car in poses}, self.latest.state)
        if not math.isfinite(sum(state)):
            raise Fault(INVALID_DATA, "the odometry has a NaN or infinite twist")
        self.readings = readings

        yaw = poses["attacker"].yaw
        nominal = self.wiring.control(self._nominal_command(now), yaw) if self._options.filtering else None
        decision = self._controller.step(
            (stamp - self._origin) / 1e9, state, nominal, adversary_time=(defender_stamp - self._origin) / 1e9
        )
        status, reason, time_to_go = decision.status.value, decision.reason, decision.time_to_go
        if status == _CERTIFIED and latency > self._latency:
            self.reset()
            status, time_to_go = _VIOLATED, math.inf
            reason = f"the odometry is {latency:.3g} s old; the proof covers a latency of {self._latency:g} s"
        drives = status == _CERTIFIED or (self._options.outside_guarantee == "best_effort" and status != _REACHED)
        command = self.wiring.command(decision.control.tolist(), yaw) if drives else STOP
        return Answer(command, status, reason, decision.margin, time_to_go, period, latency, state)

    def _nominal_command(self, now: Instant) -> Command:
        command, arrival = self._nominal
        return command if 0 <= (now.ros - arrival) / 1e9 <= self._options.cmd_vel_in_timeout else STOP
