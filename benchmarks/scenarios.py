"""Synthesises each bundled scenario in a process of its own, and prints coverage, truth, time and peak memory.

    python benchmarks/scenarios.py [NAME ...] [--effort EFFORT] [--truth] [--scaling] [--solvers] [--all]

A name is a bundled scenario or a path. --truth also runs hj_reachability on games of up to four states: the share of
the true set is the proved volume outside the target over the grid's. --scaling varies states, degree and steps, and
--solvers runs solvers.py; with either, only the scenarios that are named run. --all does everything.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

from memory import PeakMemory

import ra_sos
from ra_sos.analysis.coverage import box_samples, coverage, target_share
from ra_sos.analysis.simulation import simulate
from ra_sos.bundled import config_directory, find_scenario
from ra_sos.scenario.reader import parse_scenario
from ra_sos.workers import cores

COLUMNS = ("game", "coverage", "target", "wall s", "CPU s", "MB", "failed episodes")
PEER_COLUMNS = ("true set", "share of it", "hj_reachability wall s", "our time over its", "remark")


class Result(NamedTuple):
    seconds: float
    beyond_target: float  # the share of the box that is proved, outside the target
    cells: list[str]


def measure(text: str, effort: str, save_as: Path | None) -> Result:
    start = time.perf_counter()
    try:
        with PeakMemory() as peak:
            certificate = ra_sos.synthesize(parse_scenario(text), save_as, effort=effort)
    except ra_sos.NotProvedError:
        seconds = time.perf_counter() - start
        return Result(seconds, 0.0, ["not proved", "", f"{seconds:.1f}", "", "", ""])
    seconds, cpu = time.perf_counter() - start, sum(os.times()[:4])  # with its worker processes
    model, report = certificate._sets.model, simulate(certificate)
    states = box_samples(model)
    beyond_target = float(certificate.contains(states[model.target(states) > 0]).sum() / len(states))
    cells = [f"{coverage(certificate):.3g}", f"{target_share(certificate):.3g}", f"{seconds:.1f}", f"{cpu:.1f}"]
    played = f"{report.failures} of {report.episodes - report.total('void')}"
    return Result(seconds, beyond_target, [*cells, f"{peak.megabytes:.0f}", played])


def isolated(text: str, effort: str, save_as: Path | None = None) -> Result:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, text, effort, save_as).result()


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def print_header(*columns: str) -> None:
    print()
    print_row(*columns)
    print_row(*["---"] * len(columns))


def integrator_game(states: int, degree: int, steps: int) -> str:
    axes = range(states)
    return f"""
        states: {{{", ".join(f"x{i}: [-1, 1]" for i in axes)}}}
        controls: {{{", ".join(f"u{i}: [-1, 1]" for i in axes)}}}
        dynamics: {{{", ".join(f"x{i}: u{i}" for i in axes)}}}
        target: {" + ".join(f"x{i}^2" for i in axes)} <= 0.5
        horizon: 0.5
        steps: {steps}
        synthesis: {{method: funnel, value_degree: {degree}, inner_steps: 1}}
    """


def peer(text: str, ours: Result) -> list[str]:
    from truth import DEFAULT_POINTS, truth

    scenario = parse_scenario(text)
    if len(scenario.states) not in DEFAULT_POINTS:
        return ["", "", "", "", "too many states for a grid"]
    found = truth(scenario, fresh=True)
    share = f"{ours.beyond_target / found.share_beyond_target:.0%}" if found.share_beyond_target else ""
    times = [f"{found.wall_seconds:.1f}", f"{ours.seconds / found.wall_seconds:.2g}"]
    return [f"{found.share:.3f}", share, *times, found.remark]


def gallery() -> list[str]:
    """The bundled scenarios, less those that repeat the paper's method."""
    return sorted(path.stem for path in config_directory().glob("*.yaml") if not path.stem.endswith("_paper"))


def games(names: list[str], effort: str, with_truth: bool, folder: Path | None) -> None:
    print_header(*COLUMNS, *(PEER_COLUMNS if with_truth else ()))
    for path in map(find_scenario, names):
        text = path.read_text("utf-8")
        result = isolated(text, effort, folder and folder / f"{path.stem}.cert")
        print_row(path.stem, *result.cells, *(peer(text, result) if with_truth else ()))


def scaling() -> None:
    print_header(*COLUMNS, "time over the first's")
    sizes = [(n, 2, 4) for n in (2, 4, 6, 8)] + [(2, d, 4) for d in (4, 8, 12)] + [(2, 2, k) for k in (16, 40)]
    first = 0.0
    for size in sizes:
        result = isolated(integrator_game(*size), "quick")
        first = first or result.seconds
        print_row("{} states, degree {}, {} steps".format(*size), *result.cells, f"{result.seconds / first:.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--effort", default="normal")
    for flag in ("truth", "scaling", "solvers", "all"):
        parser.add_argument(f"--{flag}", action="store_true")
    parser.add_argument("--save", type=Path, metavar="FOLDER", help="keep the certificates there")
    options = parser.parse_args()
    print(f"{len(cores())} cores, OPENBLAS_CORETYPE={os.environ.get('OPENBLAS_CORETYPE', 'unset')}")
    if names := options.names or (gallery() if options.all or not (options.scaling or options.solvers) else []):
        games(names, options.effort, options.truth or options.all, options.save)
    if options.scaling or options.all:
        scaling()
    if options.solvers or options.all:
        subprocess.run([sys.executable, Path(__file__).with_name("solvers.py")], check=True)


if __name__ == "__main__":
    main()
