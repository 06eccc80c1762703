"""Whether an estimate shows that the promise is broken. Within a hold, no cell's cost would tell."""

from __future__ import annotations

import itertools

from ra_sos.runtime.interval import enclosure
from ra_sos.runtime.model import Model
from ra_sos.runtime.polynomials import Array


class Breaches:
    """error: how far the state may be from an estimate."""

    def __init__(self, model: Model, error: list[float]) -> None:
        scenario = self._scenario = model.scenario
        inequalities = list(itertools.chain(*scenario.target, *scenario.avoid))
        self._enclose = enclosure(inequalities, [state.symbol for state in scenario.states])
        self._error = error
        self._seams = [(axis, model.low.item(axis), model.high.item(axis)) for axis in scenario.periodic]

    def at(self, estimate: Array, staying: bool) -> str | None:
        """What is broken at every state that the estimate allows, if anything."""
        scenario = self._scenario
        lows, highs = (estimate - self._error).tolist(), (estimate + self._error).tolist()
        for axis, low, high in self._seams:
            if lows[axis] < low or highs[axis] >= high:
                lows[axis], highs[axis] = low, high
        spans = iter(self._enclose(lows, highs))
        target, avoid = ([[next(spans) for _ in part] for part in each] for each in (scenario.target, scenario.avoid))
        off_target = all(any(least > 0 for least, _ in part) for part in target)
        if (off_target or scenario.stay) and any(all(most <= 0 for _, most in part) for part in avoid):
            return "it is in an avoid set"
        return "it is outside the target" if staying and off_target else None
