"""Chooses how a scenario becomes polynomials on the unit box."""

from __future__ import annotations

from dataclasses import replace

from ra_sos.certificate.data import Frame
from ra_sos.errors import NotProvedError
from ra_sos.proof.chart import rational_range
from ra_sos.proof.lowering import Lowering
from ra_sos.proof.roaming import can_roam
from ra_sos.scenario.model import Scenario
from ra_sos.scenario.settings import Settings

_STEEPEST_TANGENT = 1.8  # past this the chart distorts more than a Chebyshev fit errs


def whole_frame(scenario: Scenario, settings: Settings) -> Frame:
    """The whole box, with the tangent chart wherever a control can absorb a cosine."""
    frame = _with_tangents(scenario, ())
    if settings.trigonometry == "auto":
        narrow = tuple(axis for axis in range(len(scenario.states)) if _suits_tangent(scenario, axis))
        charted = _with_tangents(scenario, narrow)
        if any(power > 0 for powers in Lowering(scenario, charted).chart.powers for power in powers):
            frame = charted
    if scenario.roaming is not None:
        return replace(frame, roaming=scenario.roaming)
    lowering = Lowering(scenario, frame)
    return replace(frame, roaming=tuple(axis for axis in scenario.adversary if can_roam(lowering, axis)))


def _with_tangents(scenario: Scenario, tangent: tuple[int, ...]) -> Frame:
    region = (rational_range(s, axis in scenario.adversary, axis in tangent) for axis, s in enumerate(scenario.states))
    return Frame(tuple(region), tangent, roaming=(), drift_degree=3, field_degree=1)


def _suits_tangent(scenario: Scenario, axis: int) -> bool:
    symbol = scenario.states[axis].symbol
    sets = (scenario.target, *(inequality for part in scenario.avoid for inequality in part))
    if not any(rate.has(symbol) for rate in scenario.dynamics) or any(each.has(symbol) for each in sets):
        return False
    try:
        frame = _with_tangents(scenario, (axis,))
        Lowering(scenario, frame)
    except NotProvedError:
        return False
    return frame.region[axis][1] <= _STEEPEST_TANGENT
