"""What the checker answers, for a whole certificate or for a piece of one."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Verdict:
    conditions: int
    failures: tuple[str, ...]

    @property
    def proved(self) -> bool:
        return self.conditions > 0 and not self.failures
