"""From a scenario to the contents of a certificate."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from pathlib import Path

from threadpoolctl import threadpool_limits

from ra_sos.certificate.data import Contents
from ra_sos.scenario.model import Scenario
from ra_sos.scenario.settings import Settings
from ra_sos.sos.solvers import get_solver
from ra_sos.synthesis.search.funnels import search_funnels


def synthesize_contents(
    scenario: Scenario,
    *,
    settings: Settings | None = None,
    time_limit: float | None = None,
    scheduler: str | None = None,
    checkpoint: Path | None = None,
    progress: bool = False,
    report: Callable[[str], None] | None = None,
) -> Contents:
    """Raises NotProvedError if no state outside the target is proved, and InputError if the search cannot run."""
    settings, deadline = settings or scenario.synthesis, time.time() + (math.inf if time_limit is None else time_limit)
    get_solver(settings.solver)
    with threadpool_limits(1):
        return search_funnels(
            scenario,
            settings,
            deadline=deadline,
            scheduler=scheduler,
            checkpoint=checkpoint,
            progress=progress,
            report=report or (lambda text: None),
        )
