"""From a scenario to the contents of a certificate: which kinds of link are sought, and in what order."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable
from pathlib import Path

from threadpoolctl import threadpool_limits

from ra_sos.certificate.data import Contents
from ra_sos.errors import InputError, NotProvedError
from ra_sos.proof.scope import beyond_funnels
from ra_sos.proof.tiling.form import MOST_STATES
from ra_sos.scenario.model import Scenario
from ra_sos.scenario.settings import Settings
from ra_sos.sos.solvers import get_solver
from ra_sos.synthesis.search.partial import PartialResult
from ra_sos.synthesis.search.union import CUT_SHORT, beyond_target, united, with_basins

TILED_STATES = 4  # with more, cells are too coarse to be worth trying where funnels can be had
BASINS_FIRST = 4  # states. With fewer, tilings mostly win all, and basins are sought only where they have not
THIN_SET = 0.1  # of the box: the estimate may have missed most of a set that is smaller
_FOR_ANY_LINK = ("method", "effort", "seed", "cells")  # every other setting asks for funnels


def synthesize_contents(
    scenario: Scenario,
    *,
    settings: Settings | None = None,
    time_limit: float | None = None,
    scheduler: str | None = None,
    checkpoint: Path | None = None,
    partial: Path | None = None,
    progress: bool = False,
    report: Callable[[str], None] | None = None,
) -> Contents:
    """Raises NotProvedError if no state outside the target is proved, and InputError if the search cannot run.

    The search for funnels resumes from `checkpoint`. `partial` holds the other links so far, as a certificate.
    """
    settings, deadline = settings or scenario.synthesis, time.time() + (math.inf if time_limit is None else time_limit)
    get_solver(settings.solver)
    report = report or (lambda text: None)

    def funnels() -> Contents:
        from ra_sos.synthesis.search.funnels import search_funnels

        options = {"deadline": deadline, "scheduler": scheduler, "checkpoint": checkpoint, "progress": progress}
        return search_funnels(scenario, settings, **options, report=report)  # type: ignore[arg-type]

    def basins() -> Contents:
        from ra_sos.synthesis.basin.search import find_basins

        found = find_basins(scenario, settings, deadline) if settings.method == "guided" else ()
        if found and time.time() > deadline:
            report(CUT_SHORT)
        return Contents(scenario, None, (), (), {"method": settings.method, "effort": settings.effort}, basins=found)

    with threadpool_limits(1):
        if settings.method in ("funnel", "alternation") or settings.conditions == "paper":
            return funnels()
        may_funnel = settings.method == "guided" and not beyond_funnels(scenario)
        if len(scenario.states) > (TILED_STATES if may_funnel else MOST_STATES):
            if not beyond_target(contents := basins()):
                if not may_funnel:
                    raise InputError(_too_many_states(scenario, settings))
                return funnels()
            if may_funnel and time.time() < deadline:
                with contextlib.suppress(NotProvedError, *(() if scheduler else (InputError,))):
                    contents = united(contents, funnels())
            return contents

        from ra_sos.synthesis.tiling.run import search_tilings  # loads Numba

        kept = PartialResult(partial, scenario, settings, report)
        if early := basins() if len(scenario.states) >= BASINS_FIRST else None:
            kept.keep_basins(early)
        found = search_tilings(scenario, settings, deadline, kept, progress, report)
        contents = found.contents
        if early or found.fell_short or found.search.won < THIN_SET:
            contents = with_basins(contents, early or basins())
        may_add = found.fell_short or scenario.disturbance_constraints  # of which tilings make little use
        if may_funnel and (scheduler or _asks_for_funnels(settings) or may_add) and time.time() < deadline:
            with contextlib.suppress(NotProvedError, *(() if scheduler else (InputError,))):
                contents = united(contents, funnels())
        if not beyond_target(contents):
            cause = (
                "no state outside the target could be proved" if scenario.target else "no state could be proved safe"
            )
            raise NotProvedError(f"{scenario.name}: {cause}.\n{found.diagnosis()}")
        if advice := found.remarks(contents):
            report(advice)
        return contents


def _asks_for_funnels(settings: Settings) -> bool:
    return dataclasses.replace(Settings(), **{key: getattr(settings, key) for key in _FOR_ANY_LINK}) != settings


def _too_many_states(scenario: Scenario, settings: Settings) -> str:
    start = f"{scenario.name}: tilings take at most {MOST_STATES} states, and the scenario has {len(scenario.states)}"
    if settings.method == "tiling":
        return f"{start}. Leave `synthesis.method` out."
    return (
        f"{start}. Funnels take more, but cannot cover {beyond_funnels(scenario)}. So do basins, but none was found: "
        "a basin needs an equilibrium that the controls can stabilise, and no `sampling`."
    )
