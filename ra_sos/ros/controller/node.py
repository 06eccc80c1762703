"""The controller node: connects a Pilot to topics, services and a watchdog."""

from __future__ import annotations

import math
import threading
import time
import traceback
from collections.abc import Callable
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from std_srvs.srv import Trigger

from ra_sos.robot.wiring import STOP, Command
from ra_sos.ros.common.faults import DISABLED, ERROR
from ra_sos.ros.common.messages import fill_twist, read_twist, stamp_message
from ra_sos.ros.common.parameters import declare_certificate, declare_stamped
from ra_sos.ros.common.running import run, send_before_ending, steady_clock
from ra_sos.ros.common.text import plain_text
from ra_sos.ros.controller.diagnostics import diagnostic_status
from ra_sos.ros.controller.inputs import Instant
from ra_sos.ros.controller.intake import Intake
from ra_sos.ros.controller.markers import MarkerPublisher
from ra_sos.ros.controller.parameters import declare_options, load_proved
from ra_sos.ros.controller.pilot import Answer, Pilot

_WATCHDOG_PERIOD = 0.02
_REPORT_PERIOD = 0.1
_LOG_PERIOD = 1.0


class ControllerNode(Node):
    """Answers each attacker message with one command, and sends zero by itself when the data fails."""

    def __init__(self) -> None:
        super().__init__("controller")
        name, self._stamped, options = declare_certificate(self), declare_stamped(self), declare_options(self)
        certificate = load_proved(self, name)
        self._scenario_name = certificate._contents.scenario.name
        self._pilot = Pilot(certificate, options)
        self._stop_period = options.odom_timeout
        self._command, self._commanded_at = STOP, -math.inf
        self._reported, self._reported_at = "", -math.inf
        self._logged, self._logged_at = "", -math.inf

        command_type = TwistStamped if self._stamped else Twist
        self._message = command_type()
        self._commands = self.create_publisher(command_type, "cmd_vel", 10)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._markers = MarkerPublisher(self, certificate, self._pilot, options.frames)
        self._lock = threading.Lock()  # over the pilot and the commands, which the intake and the executor share
        self._intake = Intake(self, self._lock)
        if options.filtering:
            self._intake.subscribe(command_type, "cmd_vel_in", self._on_nominal)
        if "defender" in self._pilot.wiring.cars:
            self._intake.subscribe(Odometry, "defender/odom", self._on_defender, raw=True)
        # The attacker comes last, so that its message meets the others' newest.
        self._intake.subscribe(Odometry, "attacker/odom", self._on_attacker, raw=True)
        self.create_service(Trigger, "~/enable", partial(self._on_switch, True))
        self.create_service(Trigger, "~/disable", partial(self._on_switch, False))
        self.create_service(Trigger, "~/reset", self._on_reset)
        self.create_timer(_WATCHDOG_PERIOD, self._on_watchdog, clock=steady_clock())
        # Not before the node spins: until then a signal ends the process without `stop`, and so without a zero.
        self.create_guard_condition(self._start_threads).trigger()

    def stop(self) -> None:
        self._intake.close()
        answer = self._pilot.halt(DISABLED, "the node is shutting down")

        def send_and_report() -> None:
            self._send(STOP)
            self._report(answer)

        send_before_ending(send_and_report)
        self._intake.join()
        self._markers.close()

    def _start_threads(self) -> None:
        self._markers.start()
        self._intake.start()

    def _on_attacker(self, data: bytes) -> None:
        if self._pilot.waiting:
            self._reply(self._ask(self._pilot.answer))
        self._reply(self._ask(self._pilot.on_attacker, data))

    def _on_defender(self, data: bytes) -> None:
        stop = self._ask(self._pilot.on_defender, data)
        if self._pilot.waiting:
            self._reply(self._ask(self._pilot.answer))
        elif stop:
            self._hold_still(stop)

    def _on_nominal(self, message: Any) -> None:
        self._ask(self._pilot.on_nominal, read_twist(message.twist if self._stamped else message))

    def _on_watchdog(self) -> None:
        with self._lock:
            if answer := self._ask(self._pilot.watch):
                self._hold_still(answer)
            if time.monotonic() - self._reported_at > _REPORT_PERIOD - _WATCHDOG_PERIOD / 2:
                self._report(self._pilot.latest)

    def _on_switch(self, enabled: bool, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._pilot.enabled = enabled
        self._on_watchdog()
        response.success, response.message = True, "enabled" if enabled else "disabled"
        return response

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        with self._lock:
            self._pilot.reset()
        response.success, response.message = True, "the next certified state starts a new episode"
        return response

    def _ask(self, method: Callable[..., Answer | None], *arguments: Any) -> Answer | None:
        """Call the pilot with the time. An exception stops the robot, and the node carries on."""
        try:
            return method(*arguments, Instant(self.get_clock().now().nanoseconds, time.monotonic_ns()))
        except Exception as error:
            answer = self._pilot.halt(ERROR, f"{type(error).__name__}: {error}")
            self.get_logger().error(traceback.format_exc(), throttle_duration_sec=_LOG_PERIOD)
            return answer

    def _reply(self, answer: Answer | None) -> None:
        if answer:
            self._send(answer.command)
            if answer.status != self._reported:
                self._report(answer)

    def _hold_still(self, answer: Answer) -> None:
        """Send zero at once, and again now and then unless attacker messages are being answered."""
        if self._command != STOP or time.monotonic() - self._commanded_at > self._stop_period:
            self._send(STOP)
        if answer.status != self._reported:
            self._report(answer)

    def _send(self, command: Command) -> None:
        message = self._message
        fill_twist(message.twist if self._stamped else message, command)
        if self._stamped:
            attacker = self._pilot.readings.get("attacker")
            message.header.stamp = stamp_message(self.get_clock().now().nanoseconds)
            message.header.frame_id = plain_text(attacker.body_frame) if attacker else ""
        self._commands.publish(message)
        self._command, self._commanded_at = command, time.monotonic()

    def _report(self, answer: Answer) -> None:
        status = diagnostic_status(answer, f"{self.get_fully_qualified_name()}: reach-avoid", self._scenario_name)
        array = DiagnosticArray(status=[status])
        array.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(array)
        self._reported, self._reported_at = answer.status, time.monotonic()
        if answer.status != self._logged and self._reported_at - self._logged_at > _LOG_PERIOD:
            self._logged, self._logged_at = answer.status, self._reported_at
            if status.level == status.OK:
                self.get_logger().info(status.message)
            else:
                self.get_logger().warning(status.message)


def main() -> int:
    return run(ControllerNode)
