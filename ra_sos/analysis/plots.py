"""One picture of a certificate: slices of its sets, and closed-loop runs through them."""

from __future__ import annotations

import io
import os
import warnings
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ra_sos.analysis.coverage import coverage
from ra_sos.analysis.dynamics import TrueDynamics
from ra_sos.analysis.episodes import Trace
from ra_sos.analysis.showcase import partners, plane, telling_runs
from ra_sos.analysis.text import one_line
from ra_sos.api import Certificate
from ra_sos.certificate.atomic import check_writable, write_atomically
from ra_sos.errors import InputError
from ra_sos.runtime.funnels import Funnels
from ra_sos.runtime.model import bounds
from ra_sos.runtime.polynomials import Array

GRID = 170  # points along each side of a slice
BANDS = 8  # of time to go, at most
TARGET, AVOID, OURS, THEIRS, UNCOVERED = "#74c476", "#e4572e", "#14213d", "#a3160b", "#f1efea"
_STYLE: Any = {
    "text.parse_math": False,  # a user's name may hold dollar signs
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "font.size": 9.5,
    "axes.titlesize": 9.5,
    "axes.edgecolor": "#777777",
    "legend.frameon": False,
}
_WATERMARK: Any = {"fontsize": 30, "color": THEIRS, "alpha": 0.3, "rotation": 20, "ha": "center", "va": "center"}


def plot(certificate: Certificate, path: str | os.PathLike[str]) -> None:
    """Write the picture, in the format that the path's suffix names."""
    path = Path(path)
    kind = path.suffix[1:].lower() or "png"
    if kind not in ("png", "svg", "pdf", "jpg", "jpeg"):
        raise InputError(f"{path}: cannot draw a .{one_line(kind)} file; use .png, .svg, .pdf or .jpg")
    check_writable(path)
    data = io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        _Picture(certificate).draw().savefig(data, format=kind, dpi=120)
    write_atomically(path, data.getvalue())


def _nested_values(funnels: Funnels, states: Array, times: Array) -> Array:
    """For each time, a function that is <= 0 on the states with at most that time to go: (times, m)."""
    result = np.empty((len(times), len(states)))
    last = np.searchsorted(funnels.times + funnels.latency, times, side="right") - 1
    for part, monomials, beyond in funnels.chunks(states):
        values = funnels.values @ monomials
        for knot in range(funnels.first, len(values)) if funnels.sampled else ():
            values[knot] += funnels.spread(knot, monomials, funnels.entry_box)
        nested = np.minimum.accumulate(values[funnels.first :])[last - funnels.first]
        result[:, part] = np.where(beyond > 0, np.maximum(nested, beyond), nested)
    return result


class _Picture:
    def __init__(self, certificate: Certificate) -> None:
        self.certificate, self.funnels = certificate, certificate._funnels
        self.scenario = certificate._contents.scenario
        self.dynamics = TrueDynamics(self.scenario)
        self.names = [one_line(name, 24) for name in certificate.state_names]
        self.axes = plane(self.scenario)
        shared = partners(self.scenario)
        self.their_axes = [shared[axis] for axis in self.axes] if set(self.axes) <= set(shared) else None
        times = np.unique(self.funnels.times[self.funnels.first :]) + self.funnels.latency
        if not len(times):
            raise InputError("the certificate holds no sets to draw")
        wanted = np.linspace(0, times[-1], BANDS + 1)[1:]
        self.times = np.unique(times[np.abs(times - wanted[:, None]).argmin(axis=1)])
        self.colours = matplotlib.colormaps["Blues"](np.linspace(0.68, 0.16, len(self.times)))

    def draw(self) -> Figure:
        flat = len(self.names) <= 2
        kind = "chasing" if self.their_axes else "worst"
        runs = telling_runs(self.certificate, kind, 9 if flat else 1)
        x, y = (self.dynamics.high - self.dynamics.low)[[self.axes[0], self.axes[-1]]]
        self.to_scale = len(self.axes) == 2 and 0.3 <= y / x <= 1.5
        height = 3.5 * (y / x if self.to_scale else 0.85) + 0.9
        figure = Figure(figsize=(12, 5.8 if flat else height + 3.4), layout="constrained")
        if flat:
            panels = figure.subplot_mosaic("as;ac", width_ratios=[1.5, 1])
        else:
            top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=[height, 2.6]).flat
            panels = {**top.subplot_mosaic("abd", sharey=True), **bottom.subplot_mosaic("sc")}
        slices = [panels[key] for key in "abd" if key in panels]

        if len(self.names) == 1:
            self._line(slices[0], runs)
        elif flat or not runs:
            for panel in slices:
                self._slice(panel, (self.dynamics.low + self.dynamics.high) / 2)
            for run in runs:
                self._path(slices[0], np.array(run.states)[:, self.axes], 0, OURS, "o", bold=run is runs[0])
        else:
            self._snapshots(slices, runs[0])
        for panel in slices[1:]:
            panel.set_ylabel("")
        if runs:
            self._histories(panels["s"], panels["c"], runs[0], kind)
        self._annotate(figure, slices)
        return figure

    def _fill(self, panel: Axes, x: Array, y: Array, values: Array, colour: Any, edge: str, width: float) -> None:
        values = values.reshape(x.shape)
        if values.min() < 0:
            panel.contourf(x, y, values, [2 * values.min(), 0], colors=[colour])
            if values.max() > 0:
                panel.contour(x, y, values, [0], colors=[edge], linewidths=width, zorder=1)

    def _goals(self, panel: Axes, x: Array, y: Array, states: Array) -> None:
        panel.set_facecolor(UNCOVERED)
        self._fill(panel, x, y, self.dynamics.avoid(states), AVOID, THEIRS, 0.8)
        self._fill(panel, x, y, self.dynamics.target(states), TARGET, "#2b7a3a", 0.8)

    def _slice(self, panel: Axes, through: Array) -> None:
        x, y = np.meshgrid(*(np.linspace(self.dynamics.low[a], self.dynamics.high[a], GRID) for a in self.axes))
        states = np.tile(through, (x.size, 1))
        states[:, self.axes] = np.column_stack([x.ravel(), y.ravel()])
        nested = _nested_values(self.funnels, states, self.times)
        for values, colour in zip(nested[::-1], self.colours[::-1], strict=True):
            self._fill(panel, x, y, values, colour, "white", 0.4)
        self._goals(panel, x, y, states)
        panel.set(xlabel=self.names[self.axes[0]], ylabel=self.names[self.axes[1]])
        panel.locator_params(axis="x", nbins=5)
        panel.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()), aspect="equal" if self.to_scale else "auto")

    def _line(self, panel: Axes, runs: list[Trace]) -> None:
        """With one state, the second axis is the time to go."""
        line = np.linspace(self.dynamics.low, self.dynamics.high, 4 * GRID)
        nested = _nested_values(self.funnels, line, self.times)
        x, y = np.meshgrid(line[:, 0], np.linspace(0, self.times[-1] * 1.04, GRID))
        states = x.reshape(-1, 1)
        inside = self.funnels.value(states, y.ravel()).reshape(x.shape)
        for values, colour in zip(nested[::-1], self.colours[::-1], strict=True):
            self._fill(panel, x, y, np.maximum(inside, values), colour, "white", 0.4)
        self._goals(panel, x, y, states)
        for run in runs:
            self._path(panel, np.column_stack([run.states, run.time_to_go]), 0, OURS, "o", bold=run is runs[0])
        panel.set(xlabel=self.names[0], ylabel="time to go (s)", xlim=(x.min(), x.max()))

    def _path(self, panel: Axes, points: Array, now: int, colour: str, marker: str, bold: bool = True) -> None:
        panel.plot(*points[now:].T, color=colour, linewidth=1.9 if bold else 0.9)
        panel.plot(*points[: now + 1].T, color=colour, linewidth=1.2, linestyle=":")
        panel.plot(*points[now], marker=marker, color=colour, markeredgecolor="white", markersize=8 if bold else 6)

    def _snapshots(self, panels: list[Axes], run: Trace) -> None:
        states = np.array(run.states)
        for panel, share in zip(panels, (0.0, 0.4, 0.8), strict=True):
            now = int(share * (len(states) - 1))
            self._slice(panel, states[now])
            self._path(panel, states[:, self.axes], now, OURS, "o")
            if self.their_axes:
                self._path(panel, states[:, self.their_axes], now, THEIRS, "s")
            fixed = [f"{name[:12]} = {states[now, a]:.2g}" for a, name in enumerate(self.names) if a not in self.axes]
            width = 2 if len(fixed) == 4 else 3
            rows = [",  ".join(fixed[first : first + width]) for first in range(0, len(fixed), width)]
            panel.set_title("\n".join([f"t = {run.times[now]:.2g} s", *rows]))

    def _histories(self, states: Axes, controls: Axes, run: Trace, kind: str) -> None:
        for panel, variables, rows, what in (
            (states, self.scenario.states, run.states, "states"),
            (controls, self.scenario.controls, run.commands, "commands"),
        ):
            low, high = bounds(variables)
            lines = panel.plot(run.times, (np.array(rows) - low) / (high - low), linewidth=1.4)
            for axis in self.scenario.adversary if panel is states else ():
                lines[axis].set_linestyle("--")
            panel.axhspan(0, 1, color=UNCOVERED, alpha=0.6, linewidth=0, zorder=0)
            panel.set_yticks([0, 1], ["low", "high"])
            panel.set(xlabel="t (s)", xlim=(0, run.times[-1] or 1), title=f"{what}, within their bounds")
            labels = [" " + one_line(variable.name, 16) for variable in variables]  # "_" would hide an entry
            panel.legend(lines, labels, loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1.4, handletextpad=0.2)
        against = f" against the {kind} adversary" if self.scenario.disturbances else ""
        outcome = f"{run.outcome.replace('_', ' ')} after {run.times[-1]:.3g} s, of {run.time_to_go[0]:.3g} s to go"
        states.set_title(f"states of the bold run{against}\n{outcome}")

    def _annotate(self, figure: Figure, slices: list[Axes]) -> None:
        proved, share = self.certificate.proved, coverage(self.certificate)
        name = one_line(self.scenario.name, 50)
        if proved:
            figure.suptitle(f"{name}: proved for {100 * share:.3g}% of the box", fontsize=13, fontweight="bold")
        else:
            title = f"{name}: UNPROVED. The file claims {100 * share:.3g}% of the box, and nothing here is guaranteed"
            figure.suptitle(title, fontsize=13, fontweight="bold", color=THEIRS)
            for panel in slices:
                panel.text(0.5, 0.5, "UNPROVED", transform=panel.transAxes, **_WATERMARK)
        scale = ScalarMappable(BoundaryNorm([0, *self.times], len(self.times)), ListedColormap(self.colours))
        label = "promised arrival (s)" if proved else "claimed arrival (s)"
        slices[0].figure.colorbar(scale, ax=slices, label=label, format="%.3g", shrink=0.8, pad=0.015)
        key: list[Any] = [Patch(color=TARGET, label="target")]
        if self.scenario.avoid:
            key.append(Patch(color=AVOID, label="avoid"))
        key.append(Patch(facecolor=UNCOVERED, edgecolor="#aaaaaa", label="no promise"))
        key.append(Line2D([], [], color=OURS, marker="o", label="our run"))
        if self.their_axes:
            key.append(Line2D([], [], color=THEIRS, marker="s", label="the adversary"))
        figure.supxlabel(" ", fontsize=16)  # room for the key
        figure.legend(handles=key, loc="lower center", ncols=len(key))
