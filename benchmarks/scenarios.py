"""Synthesises each bundled scenario in a process of its own, and prints coverage, truth, time and peak memory.

    python benchmarks/scenarios.py [NAME ...] [--effort EFFORT] [--truth] [--scaling] [--solvers] [--all]

--truth also times hj_reachability on games of up to four states. --scaling varies states, degree and steps, and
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

from memory import PeakMemory

import ra_sos
from ra_sos.analysis.coverage import coverage, target_share
from ra_sos.analysis.simulation import simulate
from ra_sos.bundled import config_directory
from ra_sos.scenario.reader import load_scenario, parse_scenario
from ra_sos.workers import cores

NAMES = "lane van_der_pol pendulum cruise dubins integrators quadrotor cars turtles accelerating_cars".split()


def measure(text: str, effort: str, save_as: Path | None) -> tuple[float, str]:
    start = time.perf_counter()
    try:
        with PeakMemory() as peak:
            certificate = ra_sos.synthesize(parse_scenario(text), save_as, effort=effort)
    except ra_sos.NotProvedError:
        return time.perf_counter() - start, "not proved | | | | |"
    seconds, cpu = time.perf_counter() - start, sum(os.times()[:4])  # with its worker processes
    shares = f"{coverage(certificate):.3g} | {target_share(certificate):.3g}"
    cost = f"{seconds:.1f} | {cpu:.1f} | {peak.megabytes:.0f}"
    return seconds, f"{shares} | {cost} | {simulate(certificate, 3000).failures}"


def isolated(text: str, effort: str, save_as: Path | None = None) -> tuple[float, str]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, text, effort, save_as).result()


def integrator_game(states: int, degree: int, steps: int) -> str:
    axes = range(states)
    return f"""
        states: {{{", ".join(f"x{i}: [-1, 1]" for i in axes)}}}
        controls: {{{", ".join(f"u{i}: [-1, 1]" for i in axes)}}}
        dynamics: {{{", ".join(f"x{i}: u{i}" for i in axes)}}}
        target: {" + ".join(f"x{i}^2" for i in axes)} <= 0.5
        horizon: 0.5
        steps: {steps}
        synthesis: {{value_degree: {degree}, inner_steps: 1}}
    """


def games(names: list[str], effort: str, with_truth: bool, folder: Path | None) -> None:
    for name in names:
        text, peer = (config_directory() / f"{name}.yaml").read_text(), ""
        seconds, row = isolated(text, effort, folder and folder / f"{name}.cert")
        if with_truth and len(load_scenario(name).states) <= 4:
            from truth import truth

            found = truth(load_scenario(name), fresh=True)
            peer = f"truth {found.share:.3f}, in {found.wall_seconds / seconds:.1f} x our time"
        print(f"| {name} | {row} | {peer} |", flush=True)


def scaling() -> None:
    sizes = [(n, 2, 4) for n in (2, 4, 6, 8)] + [(2, d, 4) for d in (4, 8, 12)] + [(2, 2, k) for k in (16, 40)]
    first = 0.0
    for size in sizes:
        seconds, row = isolated(integrator_game(*size), "quick")
        first = first or seconds
        name = "{} states, degree {}, {} steps".format(*size)
        print(f"| {name} | {row} | {seconds / first:.1f} x the first |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--effort", default="normal")
    for flag in ("truth", "scaling", "solvers", "all"):
        parser.add_argument(f"--{flag}", action="store_true")
    parser.add_argument("--save", type=Path, metavar="FOLDER", help="keep the certificates there")
    options = parser.parse_args()
    print(f"{len(cores())} cores, OPENBLAS_CORETYPE={os.environ.get('OPENBLAS_CORETYPE', 'unset')}")
    print("| game | coverage | target | wall s | CPU s | MB | failed of 3,000 | peer |", flush=True)
    names = options.names or (NAMES if options.all or not (options.scaling or options.solvers) else [])
    games(names, options.effort, options.truth or options.all, options.save)
    if options.scaling or options.all:
        scaling()
    if options.solvers or options.all:
        subprocess.run([sys.executable, Path(__file__).with_name("solvers.py")], check=True)


if __name__ == "__main__":
    main()
