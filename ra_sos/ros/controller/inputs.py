"""Keeps the newest odometry of each car, and says when it or the clock cannot be trusted."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ra_sos.ros.common.faults import INVALID_DATA, MISSING_DATA, Fault
from ra_sos.ros.common.odometry import Reading, decode_odometry


class Instant(NamedTuple):
    """One moment on two clocks, in nanoseconds."""

    ros: int  # the clock of the stamps; it may stand still or jump
    steady: int


class Inputs:
    """Raises Fault for whatever it finds wrong."""

    def __init__(self, cars: Sequence[str], timeout: float, max_skew: float) -> None:
        self._cars = cars
        self._timeout = round(timeout * 1e9)
        self._max_skew = round(max_skew * 1e9)
        self._readings: dict[str, Reading] = {}
        self._arrivals: dict[str, int] = {}
        self._rejections: dict[str, tuple[str, str]] = {}  # why a car's latest message was not kept
        self._last_tick = Instant(0, 0)  # when the ROS clock last moved

    def receive(self, car: str, data: bytes, now: Instant) -> None:
        try:
            self._check_clock(now)
            reading = decode_odometry(data, car)
            self._check_age(car, reading, now)
            if car in self._readings and reading.stamp < self._readings[car].stamp:
                behind = (self._readings[car].stamp - reading.stamp) / 1e9
                raise Fault(INVALID_DATA, f"{car} odometry is out of order: its stamp went back {behind:.3g} s")
        except Fault as fault:
            self._rejections[car] = fault.status, str(fault)
            raise
        self._readings[car] = reading
        self._arrivals[car] = now.ros
        self._rejections.pop(car, None)

    def fresh(self, now: Instant) -> dict[str, Reading]:
        """Each car's newest reading, the attacker's first."""
        self._check_clock(now)
        for car in self._cars:
            if car in self._rejections:
                raise Fault(*self._rejections[car])
            if car not in self._readings:
                raise Fault(MISSING_DATA, f"no {car} odometry has arrived")
            if now.ros - self._arrivals[car] > self._timeout:
                raise Fault(MISSING_DATA, f"{car} odometry is silent; odom_timeout is {self._timeout / 1e9:g} s")
            self._check_age(car, self._readings[car], now)
        return {car: self._readings[car] for car in self._cars}

    def simultaneous(self, now: Instant) -> dict[str, Reading]:
        """Fresh readings that are close enough in time to make one state."""
        readings = self.fresh(now)
        skew = abs(readings["attacker"].stamp - readings[self._cars[-1]].stamp)
        if skew > self._max_skew:
            raise Fault(
                INVALID_DATA,
                f"the cars' stamps are {skew / 1e9:.3g} s apart; max_stamp_skew is {self._max_skew / 1e9:g} s",
            )
        return readings

    def defender_lag(self) -> float:
        """Seconds by which the defender's stamp trails the attacker's; 0 unless both are there and near in time."""
        if len(self._readings) < 2:
            return 0.0
        lag = self._readings["attacker"].stamp - self._readings["defender"].stamp
        return lag / 1e9 if lag <= self._max_skew else 0.0

    def _check_clock(self, now: Instant) -> None:
        last = self._last_tick
        if now.ros != last.ros:
            self._last_tick = now
        if now.ros < last.ros:
            self._readings.clear()
            raise Fault(INVALID_DATA, f"time jumped back {(last.ros - now.ros) / 1e9:.3g} s")
        if now.ros == 0:
            raise Fault(MISSING_DATA, "use_sim_time is set, but /clock has not started")
        if now.ros == last.ros and now.steady - last.steady > self._timeout:
            raise Fault(MISSING_DATA, "use_sim_time is set, but /clock has stopped")

    def _check_age(self, car: str, reading: Reading, now: Instant) -> None:
        age = now.ros - reading.stamp
        if abs(age) <= self._timeout:
            return
        if reading.stamp == 0:
            raise Fault(INVALID_DATA, f"{car} odometry has no stamp")
        limit = f"odom_timeout is {self._timeout / 1e9:g} s"
        if abs(age) > 10**9 * 86400:
            limit = "do its source and this node agree on use_sim_time?"
        if age < 0:
            raise Fault(INVALID_DATA, f"{car} odometry is stamped {-age / 1e9:.3g} s in the future; {limit}")
        raise Fault(MISSING_DATA, f"{car} odometry is stale: {age / 1e9:.3g} s old; {limit}")
