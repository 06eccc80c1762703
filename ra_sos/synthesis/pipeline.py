"""From a scenario to the contents of a certificate."""

from __future__ import annotations

import contextlib
import hashlib
import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ra_sos.certificate.data import Contents, Frame, Funnel, Square
from ra_sos.errors import InputError, NotProvedError
from ra_sos.proof.game import derive_game
from ra_sos.scenario.model import Scenario
from ra_sos.scenario.settings import Settings
from ra_sos.sos.solvers import get_solver
from ra_sos.synthesis.checkpoint import Checkpoint
from ra_sos.synthesis.diagnosis import GENERAL_ADVICE
from ra_sos.synthesis.frame import choose_frame
from ra_sos.synthesis.job import Job, Work
from ra_sos.synthesis.memory import refuse_what_cannot_fit
from ra_sos.synthesis.model import Model
from ra_sos.synthesis.portfolio import (
    WORTH_A_FUNNEL,
    building_on,
    cost,
    design_for,
    first_jobs,
    retry_job,
    thorough_jobs,
    worth,
)
from ra_sos.synthesis.runner import Runner
from ra_sos.workers import connect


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
    with contextlib.ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))
        client = stack.enter_context(connect(scheduler)) if scheduler else None
        try:
            frame = choose_frame(scenario, settings)
            model = Model(derive_game(scenario, frame))
        except NotProvedError as error:
            raise InputError(f"{scenario.name}: {error}") from None
        base = Job(
            "", scenario, settings, frame, design_for(model, scenario, settings, settings.effort), deadline=deadline
        )
        if settings.conditions == "paper":
            refuse_what_cannot_fit(model, base.design, settings)
            return _by_the_paper(base)
        first, later = first_jobs(base, model), thorough_jobs(base, model)
        refuse_what_cannot_fit(model, next(job for job in reversed(first) if job.design.whole).design, settings)
        key = hashlib.sha256(repr((scenario.text, settings, frame, base.design)).encode()).hexdigest()
        bar = tqdm(
            total=sum(cost(model, job) for job in (*first, *later)),
            disable=not progress,
            bar_format="{percentage:3.0f}% |{bar}| {elapsed} gone, {remaining} left",
            smoothing=0,
        )
        report = report or (lambda text: None)
        runner = Runner(model, Checkpoint(checkpoint, key), client, stack.enter_context(bar), report)
        works = runner.run(first)
        if (retry := retry_job(works)) and time.time() < deadline:
            bar.total += cost(model, retry)
            works += runner.run([retry])
        for job in later:
            if time.time() < deadline and (fitted := building_on(job, works)):
                works += runner.run([fitted])
        bar.update(bar.total - bar.n)
        return _assembled(scenario, frame, works, report)


def _assembled(scenario: Scenario, frame: Frame, works: Sequence[Work], report: Callable[[str], None]) -> Contents:
    """The best funnel with its images, and any other that adds enough."""
    ranked = sorted(works, key=lambda work: (worth(work), bool(work.diagnosis)), reverse=True)
    best, won = ranked[0], np.zeros(ranked[0].outside.sum(), bool)
    funnels: list[Funnel] = []
    squares: list[Square] = []
    for work in ranked:
        if (work.won() & ~won).sum() > WORTH_A_FUNNEL * won.sum():
            won |= work.won()
            funnels += [work.ledger.exporter.funnel(image, len(squares)) for image in work.job.design.images]
            squares += work.ledger.squares
    advice = "\n".join(filter(None, (best.diagnosis, GENERAL_ADVICE)))
    if not funnels:
        cause = "no state outside the target could be proved" if best.ledger.steps else "no step could be proved"
        raise NotProvedError(f"{scenario.name}: {cause}.\n{advice}")
    proved, planned = len(best.ledger.steps), best.planned
    if proved < planned:
        report(f"The pass ended early: {proved} of {planned} steps are proved and kept.\n{advice}")
    elif best.won_little():
        report(f"Little beyond the target is certified.\n{advice}")
    return Contents(scenario, frame, tuple(funnels), tuple(squares), _notes(best.job))


def _by_the_paper(job: Job) -> Contents:
    from ra_sos.synthesis.alternation import paper_funnel

    funnel = paper_funnel(Work(job).formulation, job.settings, get_solver(job.settings.solver))
    return Contents(job.scenario, job.frame, (funnel,), (), _notes(job))


def _notes(job: Job) -> dict[str, Any]:
    keys = ("method", "solver", "effort", "conditions", "seed")
    return {key: getattr(job.settings, key) for key in keys} | {"proof_degree": job.design.proof_degree}
