"""Tries to break a certificate by simulation. Passing proves nothing; failing shows a fault."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ra_sos.analysis.adversaries import KINDS, Adversary
from ra_sos.analysis.dynamics import TrueDynamics
from ra_sos.analysis.episodes import EVENTS, FAULTS, STEPS_PER_HORIZON, Episodes
from ra_sos.analysis.starts import edge_states
from ra_sos.analysis.text import UNPROVED, one_line
from ra_sos.api import Certificate
from ra_sos.errors import InputError
from ra_sos.runtime.polynomials import Array

BATCH = 500  # episodes that run together
_COLUMNS = {
    "episodes": "episodes",
    "reached": "reached",
    "captured": "captured",
    "late": "late",
    "out_of_box": "out of box",
    "out_of_limits": "out of limits",
    "lost": "lost certification",
}


@dataclass(frozen=True)
class Report:
    """`counts[adversary][event]`, for "episodes", "failures" and each of EVENTS."""

    name: str
    proved: bool
    sampled: bool
    counts: Mapping[str, Mapping[str, int]]
    failed_starts: tuple[tuple[float, ...], ...]

    def total(self, event: str) -> int:
        return sum(row[event] for row in self.counts.values())

    @property
    def episodes(self) -> int:
        return self.total("episodes")

    @property
    def failures(self) -> int:
        """The number of episodes with any fault."""
        return self.total("failures")

    def __str__(self) -> str:
        lines = [] if self.proved else [UNPROVED]
        if not self.episodes:
            return "\n".join([*lines, f"{one_line(self.name)}: found no state in the sets beyond the target"])
        loop = f"{STEPS_PER_HORIZON:,} control steps per horizon"
        if self.sampled:
            loop = "worst-case and random hold, delay and estimate error"
        lines.append(f"{one_line(self.name)}: true dynamics, starts on the edge of the sets, {loop}")
        lines.append("adversary  " + "  ".join(_COLUMNS.values()))
        for kind, row in self.counts.items():
            lines.append(f"{kind:9}  " + "  ".join(f"{row[key]:{len(title)}}" for key, title in _COLUMNS.items()))
        if void := self.total("void"):
            lines.append(f"{void} episodes ended early, because the adversary could not keep to its range")
        lines += [f"failed from {list(start)}" for start in self.failed_starts[:3]]
        lines.append(f"{self.failures} of {self.episodes} episodes failed")
        return "\n".join(lines)


def run_episodes(
    certificate: Certificate,
    starts: Array,
    kind: str,
    rng: np.random.Generator,
    harsh: bool = True,
    record: bool = False,
) -> Episodes:
    funnels, scenario = certificate._funnels, certificate._contents.scenario
    dynamics = TrueDynamics(scenario)
    confined = [axis for axis in scenario.adversary if not funnels.coordinates.roaming[axis]]
    return Episodes(funnels, dynamics, Adversary(kind, dynamics, confined, rng), starts, rng, harsh, record).run()


def simulate(certificate: Certificate, episodes: int = 300, seed: int = 0, adversary: str = "all") -> Report:
    """Run episodes from the edge of the sets, against one kind of adversary or shared among all."""
    if adversary not in ("all", *KINDS):
        raise InputError(f"adversary: expected one of all, {', '.join(KINDS)}, got {adversary!r}")
    if episodes < 1 or seed < 0:
        raise InputError(f"expected at least one episode and a seed >= 0, got {episodes} and {seed}")
    funnels, rng = certificate._funnels, np.random.default_rng(seed)
    kinds = (adversary,) if adversary in KINDS else KINDS
    starts = edge_states(certificate, episodes, rng)
    counts: dict[str, dict[str, int]] = {}
    failed: list[tuple[float, ...]] = []
    for index, kind in enumerate(kinds):
        share = starts[index :: len(kinds)]
        row = counts[kind] = dict.fromkeys(("episodes", "failures", *EVENTS), 0)
        split = len(share) // 3 if funnels.sampled else 0
        for harsh, group in ((False, share[:split]), (True, share[split:])):
            group = group[np.argsort(funnels.entry_knots(group), kind="stable")]  # so a batch ends together
            for first in range(0, len(group), BATCH):
                batch = group[first : first + BATCH]
                events = run_episodes(certificate, batch, kind, rng, harsh).events
                faulty = np.any([events[name] for name in FAULTS], axis=0)
                for name, happened in (*events.items(), ("failures", faulty)):
                    row[name] += int(happened.sum())
                row["episodes"] += len(batch)
                failed += map(tuple, batch[faulty].tolist())
    return Report(certificate._contents.scenario.name, certificate.proved, funnels.sampled, counts, tuple(failed))
