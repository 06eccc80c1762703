"""What the controller node does, without ROS: messages and times go in, commands and their status come out."""

from __future__ import annotations

import math
from typing import NamedTuple

from ra_sos import Certificate, Controller, Status
from ra_sos.errors import InputError
from ra_sos.robot.geometry import Placement
from ra_sos.robot.wiring import STOP, Command, Wiring
from ra_sos.ros.common.faults import DISABLED, DISCONNECTED, INVALID_DATA, MISSING_DATA, Fault
from ra_sos.ros.common.odometry import Reading
from ra_sos.ros.controller.covariance import CovarianceCheck
from ra_sos.ros.controller.frames import FrameMemory
from ra_sos.ros.controller.inputs import Inputs, Instant
from ra_sos.ros.controller.lateness import Lateness
from ra_sos.ros.controller.nominal import Nominal
from ra_sos.ros.controller.options import Options, default_max_tilt, default_timeout
from ra_sos.ros.controller.sources import PoseSource

_CERTIFIED, _REACHED, _VIOLATED = Status.CERTIFIED.value, Status.REACHED.value, Status.ASSUMPTION_VIOLATED.value
_POSE_FIELDS = Placement._fields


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


def check_pose_types(wiring: Wiring, options: Options) -> None:
    """Raises InputError if a state comes from a twist that its car's messages do not have."""
    for car, part in (source.split(".") for source in wiring.state_fields):
        if part not in _POSE_FIELDS and (pose_type := options.pose_types.get(car, "odometry")) != "odometry":
            name = "pose_type" if car == "attacker" else f"{car}_pose_type"
            raise InputError(f"parameter {name}: the scenario needs {car}.{part}, and {pose_type} has no velocity")


class Pilot:
    """Any fault gives a zero command and ends the episode. The next certified state starts a new one."""

    def __init__(self, certificate: Certificate, options: Options) -> None:
        scenario, sampling = certificate._scenario, certificate._scenario.sampling
        self.wiring = Wiring(scenario)
        self.enabled = options.start_enabled
        self.unheard = ""  # why the base may not be getting the commands, from whoever can see the subscribers
        self.waiting = False  # an attacker message has yet to be answered
        self.readings: dict[str, Reading] = {}  # those behind the latest state
        self.latest = Answer(STOP, MISSING_DATA, "no attacker odometry has arrived")
        self.nominal = Nominal(options.cmd_vel_in_timeout)
        self.timeout = options.odom_timeout or default_timeout(scenario)
        self._period = math.inf if sampling is None else float(sampling.period)
        self._latency = math.inf if sampling is None else float(sampling.latency)
        self.sources = [
            PoseSource(
                car,
                options.pose_types.get(car, "odometry"),
                self.timeout,
                self._period,
                options.max_tilt or default_max_tilt(self.wiring, car),
            )
            for car in self.wiring.cars
        ]
        self._options = options
        self._promising = (_CERTIFIED, _REACHED) if scenario.stay else (_CERTIFIED,)
        self._controller = Controller(
            certificate,
            fallback=options.outside_guarantee,
            stamp_skew=options.stamp_jitter,
            look_ahead=options.look_ahead,
        )
        self._inputs = Inputs(self.sources, self.timeout, options.max_stamp_skew or default_timeout(scenario))
        self._frame_memory = FrameMemory(options.frames)
        self._covariance = CovarianceCheck(scenario, self.wiring.state_fields, options.covariance_tolerance)
        self._latencies = Lateness(self._latency)
        self._steps = Lateness(certificate._sets.longest_step if sampling is None else math.inf)
        self._voided = False  # the controller's commands go out as best effort, in an episode that must not go on
        self._origin = 0  # of the controller's time; a float holds no nanoseconds since 1970

    def on_pose(self, source: PoseSource, data: bytes, now: Instant) -> Answer | None:
        """The attacker's message gets an answer, or None while `waiting`: call `answer` at the next of any car.

        Under a proof with sampling it waits for a defender that lags by over half a period. Otherwise a race between
        two messages of the same instant would make the oldest stamp skip a period. Another car's message gets a stop
        if it is bad.
        """
        try:
            self._inputs.receive(source, data, now)
        except Fault as fault:
            return self.halt(fault.status, str(fault), now)
        if source is not self.sources[0]:
            return None
        self.waiting = self._inputs.lag() > self._period / 2
        return None if self.waiting else self.answer(now)

    def answer(self, now: Instant) -> Answer:
        self.waiting = False
        try:
            self._check_enabled()
            readings = self._inputs.simultaneous(now)
            self._check_heard()
            self.latest = self._steer(readings, now)
        except Fault as fault:
            self.halt(fault.status, str(fault), now)
        return self.latest

    def watch(self, now: Instant) -> Answer | None:
        """A stop, if the last command may no longer stand. Call it often."""
        try:
            self._check_enabled()
            self._inputs.fresh(now)
            self._check_heard()
        except Fault as fault:
            return self.halt(fault.status, str(fault), now)
        if self.latest.status in self._promising:
            held = (now.ros - self.readings["attacker"].stamp) / 1e9
            if held > self._period + self._latency:
                reason = f"no odometry for {held:.3g} s; the proof covers a period of {self._period:.3g} s"
                return self.halt(_VIOLATED, reason, now)
        return None

    def halt(self, status: str, reason: str, now: Instant | None = None) -> Answer:
        """End the episode. A stop that the controller holds, as for a frozen pose, outlasts this."""
        self._controller.interrupt(math.nan if now is None else (now.ros - self._origin) / 1e9)
        self.latest = Answer(STOP, status, reason)
        return self.latest

    def reset(self) -> None:
        """The operator's word that all is well: also forgets a frozen pose, and the frames seen so far."""
        self._controller.reset()
        self._frame_memory.forget()

    def _check_enabled(self) -> None:
        if not self.enabled:
            raise Fault(DISABLED, "call the enable service to drive")

    def _check_heard(self) -> None:
        if self.unheard:
            raise Fault(DISCONNECTED, self.unheard)

    def _steer(self, readings: dict[str, Reading], now: Instant) -> Answer:
        stamp, *others = (reading.stamp for reading in readings.values())
        theirs = min(others, default=stamp)
        if self.latest.state is None:
            self._origin, period = self._origin or stamp, math.nan
        elif stamp == self.readings["attacker"].stamp:
            return self.latest
        else:
            self._steps.observe(period := (stamp - self.readings["attacker"].stamp) / 1e9)
        latency = (max(now.ros, stamp, theirs) - min(stamp, theirs)) / 1e9
        poses = self._options.frames.locate(readings)
        self._frame_memory.check(readings)
        state = self.wiring.state({car: (poses[car], readings[car].twist) for car in poses}, self.latest.state)
        if not math.isfinite(sum(state)):
            raise Fault(INVALID_DATA, "the odometry has a NaN or infinite twist")
        self.readings = readings

        doubt, late = self._covariance.violation(readings, poses), self._lateness(latency)
        times = (stamp - self._origin) / 1e9, (theirs - self._origin) / 1e9
        answer = self._decide(times, state, poses["attacker"].yaw, doubt, late, now)
        return Answer(*answer, period, latency, state)

    def _decide(
        self,
        times: tuple[float, float],
        state: list[float],
        yaw: float,
        doubt: str | None,
        late: str | None,
        now: Instant,
    ) -> tuple[Command, str, str, float, float]:
        """The controller's decision, less its promise if the pose is in doubt or late."""
        nominal, note = None, ""
        if self._options.filtering:
            wanted, note = self.nominal.at(now.ros)
            nominal = self.wiring.control(wanted, yaw)
        if self._voided and not (doubt or late):
            self._controller.interrupt(times[0])
        decision = self._controller.step(times[0], state, nominal, adversary_time=times[1])
        status, reason, time_to_go = decision.status.value, decision.reason, decision.time_to_go
        arrived = status == _REACHED and status not in self._promising  # needs a good pose, but no timely one
        best_effort = self._options.outside_guarantee == "best_effort"
        self._voided = best_effort and bool(doubt or late)
        if broken := doubt or (None if arrived else late):
            status, reason, time_to_go = _VIOLATED, broken, math.inf
            if not best_effort:
                self._controller.interrupt(times[0])
        elif (note or self._steps.habitual) and status in self._promising:
            reason = "; ".join(filter(None, (reason, note, self._slow_steps())))
        drives = status in self._promising or (best_effort and not arrived)
        command = self.wiring.command(decision.control.tolist(), yaw) if drives else STOP
        return command, status, reason, decision.margin, time_to_go

    def _slow_steps(self) -> str:
        """Without `sampling` any real loop only approximates the proof, so this is a remark and no fault."""
        if not (self._steps.habitual and self._steps.worst > self._controller._longest_step):
            return ""
        return f"poses are up to {self._steps.worst:.3g} s apart, and the proof assumes {self._steps.limit:.3g} s"

    def _lateness(self, latency: float) -> str | None:
        """How the poses are later than the proof allows, if they are."""
        self._latencies.observe(latency)
        if latency > self._latency or self._latencies.habitual:
            age = f"up to {self._latencies.worst:.3g}" if self._latencies.habitual else f"{latency:.3g}"
            return f"the odometry is {age} s old; the proof covers a latency of {self._latency:g} s"
        for source in self.sources:
            if slow := source.too_slow_for_the_proof():
                return f"{slow}. Publish faster, or synthesize again with a longer sampling.period"
        return None
