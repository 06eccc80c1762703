"""Runs jobs: here, in other processes or on a Dask cluster. No worker is trusted: its steps face the checker here."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Generator, Sequence
from typing import Any

from threadpoolctl import threadpool_limits

from ra_sos.errors import InputError
from ra_sos.synthesis.checkpoint import Checkpoint
from ra_sos.synthesis.export import Step
from ra_sos.synthesis.job import Job, Work
from ra_sos.synthesis.memory import refuse_what_cannot_fit
from ra_sos.synthesis.model import Model
from ra_sos.synthesis.portfolio import cost, is_cheap
from ra_sos.workers import Lost, cores, run_tasks

_Found = tuple[list[Step], int, str]  # a job's steps, how many were planned, and its diagnosis
_WORTH_PROCESSES = 3  # jobs


class Runner:
    def __init__(
        self, model: Model, checkpoint: Checkpoint, client: Any, bar: Any, report: Callable[[str], None]
    ) -> None:
        self._model, self._checkpoint, self._client, self._bar, self._report = model, checkpoint, client, bar, report

    def run(self, jobs: Sequence[Job]) -> list[Work]:
        """The jobs are independent. Their works come in their order, and are the same wherever they ran."""
        checkpoint, jobs = self._checkpoint, list(filter(self._fits, jobs))
        fresh = [job for job in jobs if not checkpoint.steps(f"{job.name}/wish")]
        done: dict[Job, Work] = {}
        with contextlib.closing(self._on_cluster(fresh) if self._client else self._on_cores(fresh)) as results:
            for job, found in results:
                work = done[job] = Work(job)
                steps, work.planned, work.diagnosis = found
                work.adopt(steps)
                for kind in ("wish", "step"):
                    checkpoint.put_steps(f"{job.name}/{kind}", work.ledger.steps)
                self._advancer(job)(1.0)
        for job in jobs:
            if job not in done and not (done and time.time() > job.deadline):
                if checkpoint.get(f"{job.name}/round") is not None or checkpoint.steps(f"{job.name}/step"):
                    self._report(f"Resuming, with {len(checkpoint.steps(f'{job.name}/step'))} steps proved.")
                done[job] = Work(job)
                done[job].run(checkpoint, self._advancer(job))
        return [done[job] for job in jobs if job in done]

    def _fits(self, job: Job) -> bool:
        """A side or a refinement is an extra, and larger than the funnel for which memory was first checked."""
        if self._client or (job.design.whole and job.start is None):
            return True
        try:
            refuse_what_cannot_fit(self._model, job.design, job.settings)
        except InputError:
            self._report(f"The funnel '{job.name}' is left out: it would not fit in memory.")
            return False
        return True

    def _on_cores(self, jobs: Sequence[Job]) -> Generator[tuple[Job, _Found], None, None]:
        """Only small jobs, which cannot keep several threads busy. One that is lost is left for this process."""
        small = [job for job in jobs if is_cheap(self._model, job)]
        if len(small) < _WORTH_PROCESSES or len(cores()) < 2:
            return
        begun_in_time, ended = len(cores()), set()
        with contextlib.closing(run_tasks(_search, small, None, self._report)) as results:
            for index, found in results:
                ended.add(index)
                begun_in_time += time.time() < small[index].deadline
                if not isinstance(found, Lost):
                    yield small[index], found
                if ended.issuperset(range(begun_in_time)):
                    return

    def _on_cluster(self, jobs: Sequence[Job]) -> Generator[tuple[Job, _Found], None, None]:
        """Dask runs a lost job again, to the same result."""
        for job, future in [(job, self._client.submit(_search, job, pure=False)) for job in jobs]:
            try:
                found = future.result()
            except Exception as error:
                cause = f"{type(error).__name__}: {error}"
                raise InputError(f"--scheduler: the cluster did not finish a funnel: {cause}") from None
            yield job, found

    def _advancer(self, job: Job) -> Callable[[float], None]:
        bar, before, total = self._bar, self._bar.n, cost(self._model, job)
        return lambda done: bar.update(min(before + done * total, bar.total or 0) - bar.n)


def _search(job: Job) -> _Found:
    with threadpool_limits(1):  # as on the driver, so that the sums round alike
        work = Work(job)
        work.run(Checkpoint())
    return work.ledger.steps, work.planned, work.diagnosis
