"""One self-contained HTML page about a certificate, for a safety review."""

from __future__ import annotations

import html
import json
import os
import string
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import sympy

from ra_sos.analysis.adversaries import KINDS
from ra_sos.analysis.showcase import partners, plane, telling_runs
from ra_sos.analysis.summary import summarise, summary_rows
from ra_sos.analysis.text import UNPROVED, one_line
from ra_sos.api import Certificate
from ra_sos.certificate.atomic import check_writable, write_atomically
from ra_sos.scenario.model import Scenario

FRAMES = 150  # of an animated run, at most


def _runs(certificate: Certificate) -> list[dict[str, Any]]:
    scenario, runs = certificate._contents.scenario, []
    for kind in KINDS if scenario.disturbances else ("worst",):
        for run in telling_runs(certificate, kind, 1):
            frames = np.unique(np.linspace(0, len(run.times) - 1, FRAMES).astype(int))
            against = f"{kind} adversary: " if scenario.disturbances else ""
            columns = {"times": run.times, "states": run.states, "commands": run.commands, "toGo": run.time_to_go}
            label = f"{against}{run.outcome.replace('_', ' ')} after {run.times[-1]:.3g} s"
            runs.append({"label": label, **{key: np.array(rows)[frames].tolist() for key, rows in columns.items()}})
    return runs


def _page_data(certificate: Certificate) -> dict[str, Any]:
    funnels, scenario = certificate._funnels, certificate._contents.scenario
    coordinates = funnels.coordinates
    per_state = {
        "low": funnels.model.low,
        "high": funnels.model.high,
        "regionLow": coordinates.region_low,
        "regionHigh": coordinates.region_high,
        "validLow": np.nan_to_num(coordinates.low),
        "validHigh": np.nan_to_num(coordinates.high),
        "center": coordinates.center,
        "radius": coordinates.radius,
        "tangent": coordinates.tangent,
        "own": coordinates.own,
        "entryBox": funnels.entry_box,
    }
    return {
        "proved": certificate.proved,
        "axes": [
            {"name": one_line(name, 40), **{key: column[axis].item() for key, column in per_state.items()}}
            for axis, name in enumerate(certificate.state_names)
        ],
        "controls": [one_line(name, 40) for name in certificate.control_names],
        "plane": plane(scenario),
        "partners": partners(scenario),
        "exponents": funnels.basis.exponents.tolist(),
        "times": (funnels.times[funnels.first :] + funnels.latency).tolist(),
        "values": funnels.values[funnels.first :].tolist(),
        "runs": _runs(certificate),
    }


def _set_functions(scenario: Scenario) -> str:
    """JavaScript for the target and the avoid set. The states are renamed, so it holds none of the file's text."""
    names = {state.symbol: sympy.Symbol(f"x{axis}") for axis, state in enumerate(scenario.states)}
    arguments = ", ".join(map(str, names.values()))

    def holds(inequality: sympy.Expr) -> str:
        return f"{sympy.jscode(inequality.xreplace(names))} <= 0"

    avoid = " || ".join(f"({' && '.join(map(holds, part))})" for part in scenario.avoid) or "false"
    return (
        f"const inTarget = ({arguments}) => {holds(scenario.target_level)};\nconst inAvoid = ({arguments}) => {avoid};"
    )


def _table(rows: list[tuple[str, str]]) -> str:
    return "\n".join(f"<dt>{html.escape(label)}</dt><dd>{html.escape(text)}</dd>" for label, text in rows)


def write_report(certificate: Certificate, path: str | os.PathLike[str]) -> None:
    """The page loads nothing from anywhere. It evaluates the certificate's own polynomials in the browser."""
    path = Path(path)
    check_writable(path)
    scenario, summary = certificate._contents.scenario, summarise(certificate)
    files = resources.files("ra_sos.analysis")
    source = "\n".join(one_line(line.expandtabs()) for line in scenario.text.splitlines())
    page = string.Template((files / "report.html").read_text("utf-8")).substitute(
        name=html.escape(one_line(scenario.name)),
        verdict="proved" if summary["proved"] else "unproved",
        banner="Proved by the exact checker, under the assumptions below." if summary["proved"] else UNPROVED,
        summary=_table(summary_rows(summary)),
        scenario=html.escape(source),
        digest=certificate._digest.hex() if certificate._digest else "not read from a file",
        data=json.dumps(_page_data(certificate), separators=(",", ":")).replace("<", "\\u003c"),
        sets=_set_functions(scenario),
        script=(files / "report.js").read_text("utf-8"),
    )
    write_atomically(path, page.encode())
