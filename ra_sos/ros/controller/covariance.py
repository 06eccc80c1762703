"""Compares the uncertainty that a pose source reports with the error that the proof allows."""

from __future__ import annotations

import math
from collections.abc import Mapping

from ra_sos.robot.geometry import Placement
from ra_sos.ros.common.odometry import Reading
from ra_sos.scenario.model import Scenario
from ra_sos.scenario.options import ODOMETRY_FIELDS

# Where a state has no state_error the proof takes it as exact. These shares of its range then stand in for one.
_ROUNDING = 1e-4  # with `sampling`, which claims to describe the real loop
_LOST = 0.025  # without: any real robot only approximates that proof, so only a source that is lost is refused


class CovarianceCheck:
    """A covariance is no bound, so a small one proves nothing. A large one says that the bound is not believed."""

    def __init__(self, scenario: Scenario, state_fields: tuple[str, ...], tolerance: float) -> None:
        sampling = scenario.sampling
        self._limits: dict[str, list[tuple[int, float, str, float]]] = {}  # field, variance, state, state_error
        for index, (state, source) in enumerate(zip(scenario.states, state_fields, strict=True)):
            error = float(sampling.state_error[index]) if sampling else 0.0
            deviation = tolerance * (error or float(state.high - state.low) * (_ROUNDING if sampling else _LOST))
            car, part = source.split(".")
            self._limits.setdefault(car, []).append(
                (ODOMETRY_FIELDS.index(part), deviation * deviation, state.name, error)
            )

    def violation(self, readings: Mapping[str, Reading], poses: Mapping[str, Placement]) -> str | None:
        """`poses` are the readings' in the scenario's frame. A variance of zero or less means that none is given."""
        for car, limits in self._limits.items():
            if any(readings[car].covariance):
                variances = _variances(readings[car], poses[car].yaw)
                for field, largest, name, error in limits:
                    if not variances[field] <= largest:
                        return (
                            f"the {car}'s covariance gives {name} a standard deviation of "
                            f"{math.sqrt(variances[field]):.3g}; the proof covers a sampling.state_error of {error:g}"
                        )
        return None


def _variances(reading: Reading, yaw: float) -> tuple[float, ...]:
    """Of each odometry field, for a car that has this heading in the scenario's frame."""
    xx, xy, yy, zz, heading, uu, uv, vv, ww, turn_rate = reading.covariance
    position = _turned(xx, xy, yy, yaw - reading.pose.yaw)
    return (*position, zz, heading, uu, vv, ww, turn_rate, *_turned(uu, uv, vv, yaw))


def _turned(xx: float, xy: float, yy: float, angle: float) -> tuple[float, float]:
    if not angle:  # an infinite variance of one axis must not spill into the other
        return xx, yy
    cos, sin = math.cos(angle), math.sin(angle)
    shear = 2 * cos * sin * xy
    return cos * cos * xx - shear + sin * sin * yy, sin * sin * xx + shear + cos * cos * yy
