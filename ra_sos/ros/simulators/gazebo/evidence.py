"""Measures a game against its certificate's assumptions, from Gazebo's true poses at every step of the physics."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ra_sos.analysis.dynamics import TrueDynamics
from ra_sos.robot.wiring import Wiring
from ra_sos.runtime.model import bounds
from ra_sos.runtime.polynomials import Array
from ra_sos.scenario.model import Scenario

_NOTICED = 1e-3  # m/s or rad/s: a smaller change of a vehicle's speed or turn rate is no response
_TIE = 1e-7  # seconds; far below a step of the physics, and above the rounding of a stamp


@dataclass(frozen=True)
class Record:
    """One game, from rest. Times are seconds since its first pose."""

    times: Array  # of the physics
    states: Array  # true, at those times
    stamps: Array  # of the poses that the controller got
    estimates: Array  # those poses, as states
    commands: Array  # its answers: speed and turn rate


@dataclass(frozen=True)
class Measure:
    name: str
    seen: float
    allowed: float

    @property
    def holds(self) -> bool:
        return self.seen <= self.allowed


def measure(scenario: Scenario, record: Record) -> list[Measure]:
    """The worst that was seen of each assumption. The scenario must have `sampling`."""
    assert scenario.sampling is not None
    sampling, dynamics, wiring = scenario.sampling, TrueDynamics(scenario), Wiring(scenario)
    moves = _differences(wiring, record.states[1:], record.states[:-1])
    rates, middles = moves / np.diff(record.times)[:, None], record.states[:-1] + moves / 2
    speeds = {car: _speeds(wiring, car, middles, rates) for car in wiring.cars}
    latency = _latency(record, speeds["attacker"])

    # Of the inputs that the proof allows at each step, take those nearest to what the vehicles did.
    order = [wiring.control_fields.index(field) for field in ("linear.x", "angular.z")]
    low, high = _acting(record, latency, float(sampling.lag))
    early = record.times[:-1] < float(sampling.latency) - _TIE  # any command may act before an episode's first does
    least, most = (ends[order] for ends in bounds(scenario.controls))
    low[early], high[early] = np.minimum(least, 0), np.maximum(most, 0)
    controls = speeds["attacker"].clip(low, high)[:, order]
    # A defender's disturbances are its speed and turn rate. If they were anything else, the error would only grow.
    theirs = speeds.get("defender", np.zeros_like(controls))[:, : len(scenario.disturbances)]
    model_errors = np.abs(rates - dynamics.rates(middles, controls, theirs.clip(*bounds(scenario.disturbances))))

    true = record.states[np.searchsorted(record.times, record.stamps - _TIE)]
    state_errors = np.abs(_differences(wiring, record.estimates, true))
    measures = [
        Measure("period", float(np.diff(record.stamps).max(initial=0.0)) - _TIE, float(sampling.period)),
        Measure("latency", latency - _TIE, float(sampling.latency)),
    ]
    for key, errors, allowed in (
        ("state_error", state_errors, sampling.state_error),
        ("model_error", model_errors, scenario.model_error),
    ):
        worst = zip(scenario.states, errors.max(axis=0), allowed, strict=True)
        measures += [Measure(f"{key} {state.name}", float(seen), float(most)) for state, seen, most in worst]
    return measures


def _differences(wiring: Wiring, states: Array, others: Array) -> Array:
    differences, yaws = states - others, [field.endswith(".yaw") for field in wiring.state_fields]
    differences[:, yaws] = (differences[:, yaws] + np.pi) % (2 * np.pi) - np.pi
    return np.asarray(differences)


def _speeds(wiring: Wiring, car: str, states: Array, rates: Array) -> Array:
    """Its forward speed and turn rate in each step."""
    x, y, yaw = (wiring.state_fields.index(f"{car}.{part}") for part in ("x", "y", "yaw"))
    forward = rates[:, x] * np.cos(states[:, yaw]) + rates[:, y] * np.sin(states[:, yaw])
    return np.column_stack([forward, rates[:, yaw]])


def _latency(record: Record, speeds: Array) -> float:
    """The longest time from a pose until the vehicle left a steady motion for the new command that answered it."""
    before, worst = np.vstack([np.zeros(2), record.commands[:-1]]), 0.0
    for stamp, old, new in zip(record.stamps, before, record.commands, strict=True):
        step = int(np.searchsorted(record.times, stamp - _TIE))
        if np.abs(new - old).max() > 2 * _NOTICED and step < len(speeds):
            steady = 0
            while step + steady < len(speeds) and np.abs(speeds[step + steady] - old).max() <= _NOTICED:
                steady += 1
            worst = max(worst, float(record.times[step + steady] - stamp))
    return worst


def _acting(record: Record, latency: float, lag: float) -> tuple[Array, Array]:
    """For each step, the least and the largest of the commands that were in effect in the last `lag` seconds."""
    commands, starts = np.vstack([np.zeros(2), record.commands]), record.stamps + latency - _TIE
    oldest, newest = (np.searchsorted(starts, record.times[:-1] - age) for age in (lag, 0.0))
    recent = [commands[np.maximum(newest - back, oldest)] for back in range(int((newest - oldest).max()) + 1)]
    return np.min(recent, axis=0), np.max(recent, axis=0)
