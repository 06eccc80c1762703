"""The true dynamics and sets of a scenario, for many states at once."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ra_sos.runtime.model import Model, draw_extremes, level
from ra_sos.runtime.polynomials import Array
from ra_sos.scenario.model import Scenario

RATE_SAMPLES = 2000
CROSSINGS_PER_MANOEUVRE = 4  # of the quickest state through its range


class TrueDynamics(Model):
    """Every array has one row for each state: (m, ...)."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.size = self.high - self.low
        unwalled = {*scenario.adversary, *scenario.periodic, *scenario.open}
        self.walled = [axis for axis in range(len(self.low)) if axis not in unwalled]  # to leave these is to fail
        self._avoid = level(scenario.avoid, scenario.states)

    def avoid(self, states: Array) -> Array:
        """<= 0 in an avoid set; inf if there is none."""
        with np.errstate(all="ignore"):
            return self._avoid(self.wrap(states))

    def overshoot(self, states: Array, axes: list[int]) -> Array:
        """How far beyond the box each state is along any of these axes, in ranges; negative within it."""
        beyond = np.maximum(self.low - states, states - self.high) / self.size
        return np.asarray(beyond[:, axes].max(axis=1, initial=-np.inf))

    @cached_property
    def crossing_times(self) -> Array:
        """The seconds that each moving state takes through its range at its mean speed; [1] if none moves."""
        scenario, rng = self.scenario, np.random.default_rng(0)
        inputs = (draw_extremes(part, RATE_SAMPLES, rng) for part in (scenario.controls, scenario.disturbances))
        speeds = np.abs(self.rates(rng.uniform(self.low, self.high, (RATE_SAMPLES, len(self.low))), *inputs)).mean(0)
        return self.size[speeds > 0] / speeds[speeds > 0] if speeds.any() else np.ones(1)

    @cached_property
    def manoeuvre_time(self) -> float:
        """The seconds by which adversaries and drivers scale their plans."""
        return min(float(self.scenario.horizon or np.inf), CROSSINGS_PER_MANOEUVRE * float(self.crossing_times.min()))

    def step(self, states: Array, controls: Array, disturbances: Array, dt: float, error: Array | float = 0.0) -> Array:
        """One Runge-Kutta step of fourth order with the inputs held. `error` is added to the rates."""
        with np.errstate(all="ignore"):  # a function may be undefined beyond the box
            k1 = self.rates(states, controls, disturbances) + error
            k2 = self.rates(states + dt / 2 * k1, controls, disturbances) + error
            k3 = self.rates(states + dt / 2 * k2, controls, disturbances) + error
            k4 = self.rates(states + dt * k3, controls, disturbances) + error
            return self.wrap(states + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4))
