"""The true dynamics and sets of a scenario, for many states at once."""

from __future__ import annotations

import numpy as np

from ra_sos.runtime.model import Model, vectorise
from ra_sos.runtime.polynomials import Array
from ra_sos.scenario.model import Scenario


class TrueDynamics(Model):
    """Every array has one row for each state: (m, ...)."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._avoid = [vectorise(part, scenario.states) for part in scenario.avoid]

    def avoid(self, states: Array) -> Array:
        """<= 0 in an avoid set; inf if there is none."""
        result = np.full(len(states), np.inf)
        for part in self._avoid:
            np.minimum(result, part(states).max(axis=1), out=result)
        return result

    def step(self, states: Array, controls: Array, disturbances: Array, dt: float, error: Array | float = 0.0) -> Array:
        """One Runge-Kutta step of fourth order with the inputs held. `error` is added to the rates."""
        k1 = self.rates(states, controls, disturbances) + error
        k2 = self.rates(states + dt / 2 * k1, controls, disturbances) + error
        k3 = self.rates(states + dt / 2 * k2, controls, disturbances) + error
        k4 = self.rates(states + dt * k3, controls, disturbances) + error
        return states + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
