"""Which funnels an effort tries, and in what order."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ra_sos.scenario.model import Scenario
from ra_sos.scenario.settings import Settings
from ra_sos.sos.basis import Array
from ra_sos.synthesis.design import MANY_ROWS, Design, rows
from ra_sos.synthesis.job import Job, Work
from ra_sos.synthesis.model import Model
from ra_sos.synthesis.planning import EFFORTS, choose_design
from ra_sos.synthesis.symmetry import halves

_REST, _FUNNELS_FOR_THE_REST = "rest", 2
_ROUNDS_FROM_TARGET = 12
WORTH_A_FUNNEL = 0.01  # the least share that a further funnel must add to what is won


def design_for(model: Model, scenario: Scenario, settings: Settings, effort: str) -> Design:
    return choose_design(model, settings, scenario.steps, EFFORTS[effort])


def first_jobs(base: Job, model: Model) -> list[Job]:
    """Independent jobs, cheapest first."""
    settings = base.settings
    if settings.method == "alternation":
        return [replace(base, name="alternation")]
    main, fallback = _job(base, model, "quick" if settings.effort == "quick" else "normal"), _job(base, model, "quick")
    hurried = math.isfinite(base.deadline) and cost(model, fallback) < cost(model, main) / 2
    jobs = [fallback, main] if hurried else [main]
    if settings.effort == "thorough" and rows(model.variables, main.design.proof_degree) <= MANY_ROWS:
        seeds = (replace(settings, seed=settings.seed + offset) for offset in (1, 2))
        jobs += [replace(main, name=f"seed {each.seed}", settings=each) for each in seeds]
        for index, half in enumerate(halves(main.design.group) if model.avoid else ()):  # sides of an obstacle
            jobs.append(replace(main, name=f"side {index}", design=replace(main.design, kept=tuple(half))))
    return jobs


def retry_job(model: Model, works: Sequence[Work]) -> Job | None:
    """A sketch can collapse. Where programs are cheap, the guide then grows the funnel from the target instead."""
    job = next(work.job for work in reversed(works) if work.job.design.kept == work.job.design.group)
    cheap = rows(model.variables, job.design.proof_degree) <= MANY_ROWS
    if job.pace and cheap and all(work.won_little() or len(work.ledger.steps) < work.planned / 2 for work in works):
        return replace(job, name="from the target", pace=0, rounds=job.settings.iterations or _ROUNDS_FROM_TARGET)
    return None


def thorough_jobs(base: Job, model: Model) -> list[Job]:
    """What builds on the first jobs: a higher degree if one is affordable, then funnels for what is left."""
    if base.settings.method == "alternation" or base.settings.effort != "thorough":
        return []
    job, normal = _job(base, model, "thorough"), _job(base, model, "normal")
    higher = [job] if job.design.value_degree > normal.design.value_degree else []
    return higher + [replace((*higher, normal)[0], name=f"{_REST} {index}") for index in range(_FUNNELS_FOR_THE_REST)]


def building_on(job: Job, works: Sequence[Work]) -> Job:
    """On the best side, since a side pays more at a higher degree; and told what is won, if it is to seek the rest."""
    sides = [work for work in works if work.job.design.kept != job.design.group] or works
    design = replace(job.design, kept=max(sides, key=lambda work: work.won().sum()).job.design.kept)
    return replace(job, design=design, taken=_union(works) if job.name.startswith(_REST) else None)


def _union(works: Sequence[Work]) -> Array:
    return np.asarray(np.any([work.won() for work in works], 0))


def gained(works: Sequence[Work]) -> bool:
    """False if the last funnel sought the rest in vain."""
    sought = works[-1].job.taken
    return sought is None or bool((works[-1].won() & ~sought).sum() > WORTH_A_FUNNEL * sought.sum())


def _job(base: Job, model: Model, effort: str) -> Job:
    """The degrees are those of `effort`. Only a quick job has less patience than the settings ask for."""
    design = design_for(model, base.scenario, base.settings, effort)
    patience = EFFORTS["quick" if effort == "quick" else base.settings.effort]
    rounds = patience.rounds[rows(model.variables, design.proof_degree) > MANY_ROWS]
    return replace(base, name=effort, design=design, pace=patience.pace, rounds=base.settings.iterations or rounds)


def cost(model: Model, job: Job) -> float:
    design = job.design
    size = rows(model.variables, design.proof_degree) + 150
    return (job.rounds + 8) * design.intervals * size**2 / math.sqrt(len(design.kept))
