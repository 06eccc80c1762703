"""Runs jobs on a Dask cluster. The workers are not trusted: their steps face the checker here."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from threadpoolctl import threadpool_limits

from ra_sos.errors import InputError
from ra_sos.synthesis.checkpoint import Checkpoint
from ra_sos.synthesis.export import Step
from ra_sos.synthesis.job import Job, Work


def run_jobs(client: Any, jobs: Sequence[Job]) -> Iterator[tuple[list[Step], int, str]]:
    """Each job's steps, planned steps and diagnosis, in order. Dask runs a lost job again, to the same result."""
    futures = [client.submit(_run, job, pure=False) for job in jobs]
    return map(_result, futures)


def _result(future: Any) -> Any:
    try:
        return future.result()
    except Exception as error:
        raise InputError(f"--scheduler: the cluster did not finish a funnel: {type(error).__name__}: {error}") from None


def _run(job: Job) -> tuple[list[Step], int, str]:
    with threadpool_limits(1):  # as on the driver, so that the sums round alike
        work = Work(job)
        work.run(Checkpoint())
    return work.ledger.steps, work.planned, work.diagnosis
