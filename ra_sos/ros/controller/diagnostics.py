"""The controller node's status, as a diagnostic."""

from __future__ import annotations

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from ra_sos.ros.common.faults import DISABLED
from ra_sos.ros.common.text import plain_text
from ra_sos.ros.controller.pilot import Answer

_LEVELS = {
    "certified": DiagnosticStatus.OK,
    "reached": DiagnosticStatus.OK,
    "outside": DiagnosticStatus.WARN,
    DISABLED: DiagnosticStatus.WARN,
}


def diagnostic_status(answer: Answer, name: str, scenario: str) -> DiagnosticStatus:
    reason = plain_text(answer.reason)
    values = {"status": answer.status, "reason": reason}
    values |= {key: f"{getattr(answer, key):.6g}" for key in ("margin", "time_to_go", "period", "latency")}
    return DiagnosticStatus(
        level=_LEVELS.get(answer.status, DiagnosticStatus.ERROR),
        name=name,
        hardware_id=plain_text(scenario),
        message=f"{answer.status}: {reason}" if reason else answer.status,
        values=[KeyValue(key=key, value=value) for key, value in values.items()],
    )
