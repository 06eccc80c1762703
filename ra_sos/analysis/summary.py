"""What a certificate promises and assumes, as plain data and as text."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from typing import Any

from ra_sos.analysis.coverage import SAMPLES, coverage, target_share
from ra_sos.analysis.text import UNPROVED, one_line
from ra_sos.api import Certificate
from ra_sos.errors import NotProvedError
from ra_sos.scenario.describe import formulas
from ra_sos.scenario.model import Variable


def _bounds(variables: Iterable[Variable]) -> dict[str, list[float]]:
    return {variable.name: [float(variable.low), float(variable.high)] for variable in variables}


def _promise(certificate: Certificate, seconds: float) -> str:
    scenario = certificate._contents.scenario
    avoiding = "it stays out of the avoid set, " if scenario.avoid else ""
    return (
        "From any state in the sets, under the controller and every disturbance within its bounds, the state enters "
        f"the target within its time to go, at most {seconds:.6g} s. Until then {avoiding}our own states stay in "
        "the box, and every command is within the control limits. Nothing is promised after arrival or outside "
        "the sets, and stopping is not itself proved safe."
    )


def summarise(certificate: Certificate) -> dict[str, Any]:
    """Fit for JSON. Unless proved, `promise` and `coverage` are None, and `claimed_coverage` is given."""
    contents, verdict = certificate._contents, certificate.verify()
    scenario, sampling = contents.scenario, contents.scenario.sampling
    try:
        shares = coverage(certificate), target_share(certificate)
        longest = certificate._funnels.horizon + certificate._funnels.latency
    except NotProvedError:  # not even the frame holds, so there are no sets to measure
        shares, longest = None, 0.0
    return {
        "name": scenario.name,
        "proved": verdict.proved,
        "conditions": verdict.conditions,
        "failures": list(verdict.failures),
        "promise": _promise(certificate, longest) if verdict.proved else None,
        "assumptions": list(certificate.assumptions),
        "coverage": shares[0] if shares and verdict.proved else None,
        "claimed_coverage": shares[0] if shares and not verdict.proved else None,
        "target_share": shares[1] if shares else None,
        "coverage_samples": SAMPLES,
        "states": _bounds(scenario.states),
        "controls": _bounds(scenario.controls),
        "disturbances": _bounds(scenario.disturbances),
        **formulas(scenario),
        "adversary_states": [scenario.states[axis].name for axis in scenario.adversary],
        "roaming_states": [scenario.states[axis].name for axis in contents.frame.roaming],
        "horizon": float(scenario.horizon),
        "sampling": sampling
        and {
            "period": float(sampling.period),
            "latency": float(sampling.latency),
            "state_error": dict(zip(certificate.state_names, map(float, sampling.state_error), strict=True)),
        },
        "funnels": [
            {
                "intervals": funnel.intervals,
                "step": float(funnel.step),
                "value_degree": int(funnel.values.exponents.sum(axis=1).max(initial=0)),
                "controller_degree": int(funnel.gains.exponents.sum(axis=1).max(initial=0)),
            }
            for funnel in contents.funnels
        ],
        "notes": dict(contents.notes),
    }


def _labelled(label: str, lines: Iterable[str]) -> list[tuple[str, str]]:
    return [("" if index else label, line) for index, line in enumerate(lines)]


def summary_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """The summary as labelled lines. An empty label continues the one above."""
    failures = summary["failures"]
    if summary["proved"]:
        rows = [("status", f"proved: the exact checker confirmed all {summary['conditions']} conditions")]
        rows.append(("promise", summary["promise"]))
    else:
        rows = [("status", f"UNPROVED: {len(failures)} failed"), *(("", failure) for failure in failures[:3])]
    rows += _labelled("assumes", summary["assumptions"])
    for key, label in (("coverage", "coverage"), ("claimed_coverage", "claimed coverage")):
        if summary[key] is not None:
            share = f"{summary[key]:.3g} of the box; the target alone is {summary['target_share']:.3g}"
            rows.append((label, f"{share} ({summary['coverage_samples']:,} uniform samples)"))
    for key in ("states", "controls"):
        rows.append((key, ", ".join(f"{name} in [{a:.6g}, {b:.6g}]" for name, (a, b) in summary[key].items())))
    for key in ("control_constraints", "dynamics", "target"):
        rows += _labelled(key.replace("_", " "), summary[key])
    rows += _labelled("avoid", summary["avoid"] or ["nothing"])
    shape = "{intervals} intervals of {step:.6g} s, V of degree {value_degree}, K of degree {controller_degree}"
    rows += _labelled("funnels", (shape.format(**funnel) for funnel in summary["funnels"]))
    if summary["notes"]:
        notes = ", ".join(f"{key}: {value}" for key, value in summary["notes"].items())
        rows.append(("notes (unchecked)", one_line(notes, 400)))
    return [(label, one_line(text)) for label, text in rows]


def format_summary(summary: dict[str, Any]) -> str:
    rows = [("name", one_line(summary["name"])), *summary_rows(summary)]
    width = max(len(label) for label, _ in rows) + 2
    lines = [
        textwrap.fill(text, 110, initial_indent=label.ljust(width), subsequent_indent=" " * (width + 2))
        for label, text in rows
    ]
    return "\n".join(lines if summary["proved"] else [UNPROVED, *lines])
