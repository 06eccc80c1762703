"""From the commands that were sent to those that the simulated robots act on."""

from __future__ import annotations

import collections
import math

from ra_sos.runtime.polynomials import Array, Indices


class Actuator:
    """Each robot acts on a mean of the command in effect now and of that in effect `lag` seconds ago.

    first: the commands (episodes, controls) in effect before any was sent.
    sluggishness: each episode's weight of the older command.
    """

    def __init__(self, first: Array, lag: float, sluggishness: Array) -> None:
        self._lags = (0.0, lag) if lag else (0.0,)
        self._weights = sluggishness[:, None]
        self._in_effect = [first.copy() for _ in self._lags]
        self._queues: list[collections.deque[tuple[float, Indices, Array]]] = [collections.deque() for _ in self._lags]

    def send(self, effective: float, episodes: Indices, commands: Array) -> None:
        for lag, queue in zip(self._lags, self._queues, strict=True):
            queue.append((effective + lag, episodes, commands))

    def controls(self, t: float, episodes: Indices) -> Array:
        """What acts from `t` until `next_change`. Commands take effect in order, so a late one holds back the next."""
        for queue, in_effect in zip(self._queues, self._in_effect, strict=True):
            while queue and queue[0][0] <= t:
                _, whose, commands = queue.popleft()
                in_effect[whose] = commands
        new, old = self._in_effect[0][episodes], self._in_effect[-1][episodes]
        return new + self._weights[episodes] * (old - new)

    @property
    def next_change(self) -> float:
        return min((queue[0][0] for queue in self._queues if queue), default=math.inf)
