"""Nominal drivers that care nothing for the certificate, and how much a filter overrules them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ra_sos.analysis.adversaries import harm
from ra_sos.analysis.dynamics import TrueDynamics
from ra_sos.runtime.commands import ControlLimits
from ra_sos.runtime.model import draw_extremes
from ra_sos.runtime.polynomials import Array, Indices

OPTIONS = 16  # commands that the reckless driver compares
HOLD = {"reckless": 0.02, "random": 0.1}  # of a manoeuvre, on average
UNCHANGED = 1e-9  # of a control's range


class Driver:
    """One for each of `count` episodes. Each holds its command for a random time.

    reckless: then takes the command that does the most `harm`.
    random: then takes any.
    """

    def __init__(
        self, kind: str, dynamics: TrueDynamics, limits: ControlLimits, count: int, rng: np.random.Generator
    ) -> None:
        self._kind, self._dynamics, self._limits, self._rng = kind, dynamics, limits, rng
        self._commands, self._until = self._draw(count), np.zeros(count)
        self._calm = dynamics.draw_disturbances(256, rng).mean(axis=0)

    def _draw(self, count: int) -> Array:
        return self._limits.limit(draw_extremes(self._dynamics.scenario.controls, count, self._rng))

    def commands(self, t: float, episodes: Indices, estimates: Array) -> Array:
        due = self._until[episodes] <= t
        if count := int(due.sum()):
            chosen = self._draw(count) if self._kind == "random" else self._most_harmful(estimates[due])
            self._commands[episodes[due]] = chosen
            hold = HOLD[self._kind] * self._dynamics.manoeuvre_time
            self._until[episodes[due]] = t + hold * self._rng.uniform(0.5, 1.5, count)
        return self._commands[episodes]

    def _most_harmful(self, states: Array) -> Array:
        options = self._draw(OPTIONS * len(states))
        scores = harm(self._dynamics, np.tile(states, (OPTIONS, 1)), options, np.tile(self._calm, (len(options), 1)))
        best = scores.reshape(OPTIONS, -1).argmax(axis=0)
        return options.reshape(OPTIONS, len(states), -1)[best, np.arange(len(states))]


@dataclass
class Interventions:
    """Sums over episodes. A change is the largest of a command's changes, as a share of that control's range."""

    seconds: float = 0.0
    seconds_overruled: float = 0.0
    change_seconds: float = 0.0  # the integral of the change over time
    switches: int = 0  # between passing the driver's command and overruling it

    def add(self, changes: Array, earlier_changes: Array, seconds: float) -> None:
        """Count commands that hold for so long. An earlier change is NaN at an episode's start."""
        overruled = changes > UNCHANGED
        self.seconds += seconds * len(changes)
        self.seconds_overruled += seconds * int(overruled.sum())
        self.change_seconds += seconds * float(changes[overruled].sum())
        self.switches += int(((overruled != (earlier_changes > UNCHANGED)) & ~np.isnan(earlier_changes)).sum())

    @property
    def share_of_time(self) -> float:
        return self.seconds_overruled / (self.seconds or 1)

    @property
    def mean_change(self) -> float:
        """While the driver is overruled."""
        return self.change_seconds / (self.seconds_overruled or 1)

    @property
    def switches_a_second(self) -> float:
        return self.switches / (self.seconds or 1)
