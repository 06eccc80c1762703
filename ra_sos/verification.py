"""The exact check with its pieces spread over workers. Only the command line uses it; `load` checks in one process."""

from __future__ import annotations

import functools
from collections.abc import Callable

from ra_sos.api import Certificate
from ra_sos.certificate.data import Contents
from ra_sos.proof.checker import Piece, Verdict, check, check_pieces
from ra_sos.proof.obligations import parts
from ra_sos.workers import Lost, cores, run_tasks

_ENTRIES_A_TASK = 500_000  # of Gram matrices: they take about as long to check as a process takes to start


def verify(certificate: Certificate, scheduler: str | None, report: Callable[[str], None]) -> Verdict:
    """Gives the certificate its verdict. Workers are believed; whatever they leave unanswered is checked here."""
    contents = certificate._contents
    count = _gram_entries(contents) // _ENTRIES_A_TASK
    count = min(count, len(cores())) if scheduler is None else max(count, 2)
    if count < 2:
        return certificate.verify()
    answered: dict[Piece, Verdict] = {}
    for _, result in run_tasks(functools.partial(check_pieces, contents), _dealt(contents, count), scheduler, report):
        if isinstance(result, Lost):
            report(f"A worker did not finish its part of the check, which is done here instead: {result.cause}")
        else:
            answered |= result
    certificate._verdict = check(contents, answered)
    return certificate._verdict


def _gram_entries(contents: Contents) -> int:
    witnesses = (witness for funnel in contents.funnels for witness in funnel.witnesses.values())
    return sum(len(contents.squares[index].factor) ** 2 for witness in witnesses for _, index in witness.terms)


def _dealt(contents: Contents, count: int) -> list[list[Piece]]:
    """The same part of every funnel goes to one task, since mirrored funnels share their squares."""
    hands: dict[int, list[Piece]] = {}
    for index, funnel in enumerate(contents.funnels):
        for part in parts(funnel):
            hands.setdefault(part % count, []).append((index, part))
    return list(hands.values())
