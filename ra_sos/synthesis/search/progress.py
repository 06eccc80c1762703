"""How far the search has come."""

from __future__ import annotations

from collections.abc import Callable

from tqdm import tqdm


class Progress:
    """Counts work in the units of `portfolio.cost`."""

    def __init__(self, total: float, shown: bool) -> None:
        layout = "{percentage:3.0f}% |{bar}| {elapsed} gone, {remaining} left"
        self._bar = tqdm(total=total, disable=not shown, bar_format=layout, smoothing=0)

    def extend(self, cost: float) -> None:
        self._bar.total += cost

    def part(self, cost: float) -> Callable[[float], None]:
        """A listener for the share that is done of the next piece of work."""
        bar, before = self._bar, self._bar.n
        return lambda done: bar.update(min(before + done * cost, bar.total or 0) - bar.n)

    def finish(self) -> None:
        self._bar.update(self._bar.total - self._bar.n)

    def close(self) -> None:
        self._bar.close()
