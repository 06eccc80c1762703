"""What a simulation found, as numbers and as text."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ra_sos.analysis.drivers import Interventions
from ra_sos.analysis.judge import Outcome
from ra_sos.analysis.text import UNPROVED, one_line
from ra_sos.scenario.model import Scenario

FAILURES_SHOWN = 3
_TITLES = {Outcome.LOST: "lost certification", Outcome.VOID: "ended early"}
_EARLY = {
    Outcome.VOID: "the adversary could not keep to its range",
    Outcome.LEFT_OPEN: "the state left through an open face",
}


class Failure(NamedTuple):
    start: tuple[float, ...]
    outcome: Outcome
    reason: str  # the controller's, if its answer ended the episode


class Filtering(NamedTuple):
    """A driver under the filter and under a plain switch. The switch's failures are not the certificate's."""

    driver: str
    filter: Interventions
    switch: Interventions
    switch_outcomes: Counter[Outcome]


@dataclass(frozen=True)
class Report:
    """`counts[adversary][outcome]`. Every episode has one outcome."""

    scenario: Scenario
    proved: bool
    time_step: float
    watch: float | None  # seconds for which a promise for ever was watched
    counts: Mapping[str, Counter[Outcome]]
    failed: tuple[Failure, ...]
    filtering: Filtering | None

    def total(self, outcome: str) -> int:
        return sum(row[Outcome(outcome)] for row in self.counts.values())

    @property
    def episodes(self) -> int:
        return sum(row.total() for row in self.counts.values())

    @property
    def failures(self) -> int:
        return len(self.failed)

    @property
    def kept(self) -> int:
        """The episodes that kept the promise to its end."""
        return sum(self.total(outcome) for outcome in Outcome if outcome.kept)

    @property
    def passed(self) -> bool:
        """No episode failed, and one at least bore the promise out: to its end, or as far as an open face."""
        return not self.failed and self.kept + self.total(Outcome.LEFT_OPEN) > 0

    def __str__(self) -> str:
        lines, name = [] if self.proved else [UNPROVED], one_line(self.scenario.name)
        if not self.episodes:
            return "\n".join([*lines, f"{name}: found no state in the sets beyond the target"])
        lines += [f"{name}: {self._setting()}", *self._outcomes(), *self._interventions()]
        for start, outcome, reason in self.failed[:FAILURES_SHOWN]:
            lines.append(f"failed from {list(start)}: {outcome.words}" + (f" ({one_line(reason)})" if reason else ""))
        return "\n".join([*lines, self._verdict()])

    def _setting(self) -> str:
        parts = ["the controller on the true dynamics", "starts on the edge of the sets"]
        if self.filtering:
            parts = [f"a {self.filtering.driver} driver under the filter on the true dynamics", "starts well inside"]
        if self.scenario.sampling:
            parts.append("worst-case and random hold, delay and estimate error")
        else:
            parts.append(f"a control step every {self.time_step:.3g} s")
        return ", ".join(parts if self.watch is None else [*parts, f"'for ever' watched for {self.watch:.3g} s"])

    def _outcomes(self) -> list[str]:
        usual = {Outcome.CAPTURED, Outcome.OUT_OF_BOX, Outcome.OUT_OF_LIMITS, Outcome.LOST}
        if self.scenario.stay:
            usual |= {Outcome.STAYED, Outcome.OUT_OF_TARGET}
        else:
            usual |= {Outcome.REACHED, Outcome.LATE} if self.scenario.target else {Outcome.SAFE}
        shown = [outcome for outcome in Outcome if outcome in usual or self.total(outcome)]
        header = ["adversary", "episodes", *(_TITLES.get(each, each.value.replace("_", " ")) for each in shown)]
        return _table(
            header, [[kind, row.total(), *(row[each] for each in shown)] for kind, row in self.counts.items()]
        )

    def _interventions(self) -> list[str]:
        if not self.filtering:
            return []
        _, filtered, switched, outcomes = self.filtering
        failed = sum(count for outcome, count in outcomes.items() if outcome.failed)
        rows = [
            [name, f"{sums.share_of_time:.1%}", f"{sums.mean_change:.1%}", f"{sums.switches_a_second:.3g}", failures]
            for name, sums, failures in (("filter", filtered, self.failures), ("plain switch", switched, failed))
        ]
        return _table(["", "time intervening", "mean change then, of the range", "switches a second", "failed"], rows)

    def _verdict(self) -> str:
        early = [f"{count} ended early, as {why}" for each, why in _EARLY.items() if (count := self.total(each))]
        if not early:
            return f"{self.failures} of {self.episodes} episodes failed"
        ran = self.kept + self.failures
        played = f"{self.failures} of the {ran} that ran to their end failed" if ran else "none ran to its end"
        return f"Of {self.episodes} episodes, " + "; ".join([*early, played])


def _table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> list[str]:
    first = max(len(str(row[0])) for row in (header, *rows))
    widths = [len(title) for title in header[1:]]
    return [
        "  ".join(
            [str(name).ljust(first), *(str(cell).rjust(width) for cell, width in zip(cells, widths, strict=True))]
        )
        for name, *cells in (header, *rows)
    ]
