"""`make demo`: from a scenario file to a proved controller that drives a car. Writes into out/."""

from __future__ import annotations

import importlib.util
import subprocess
import sys
import time
from collections.abc import Mapping
from pathlib import Path

import numpy as np

import ra_sos
from ra_sos.ros.common.isolation import private_environment
from ra_sos.ros.common.processes import node_command, started
from ra_sos.ros.simulators.arena import Arena, choose_start
from ra_sos.ros.simulators.picture import draw_episode

_SMALL, _GAME = "lane", "cars"
_LONGEST_RUN = 600.0  # seconds


def main() -> int:
    folder = Path("out").resolve()
    folder.mkdir(exist_ok=True)
    output, picture = folder / f"{_SMALL}.cert", folder / f"{_GAME}.png"
    environment = private_environment() if importlib.util.find_spec("rclpy") else None
    began = time.monotonic()
    if environment is None:
        _say("rclpy is not installed, so this demo runs WITHOUT ROS: the same steps, in one process")
    try:
        _say(f"1/3 Synthesizing and proving the scenario `{_SMALL}`")
        if environment is None:
            ra_sos.synthesize(_SMALL, output, progress=True)
        elif status := _synthesize_with_node(output, environment):
            return status

        _say(f"2/3 Verifying the shipped certificate `{_GAME}` in exact arithmetic")
        certificate = ra_sos.load(_GAME)
        print(f"proved: {certificate.verify().conditions} conditions hold")

        _say("3/3 Driving the attacker to the target, past a chasing defender")
        won = drive_without_ros(certificate, picture) if environment is None else drive(_GAME, picture, environment)
    except (ra_sos.InputError, ra_sos.NotProvedError) as error:
        _say(f"FAILED: {error}")
        return 2 if isinstance(error, ra_sos.InputError) else 1
    if not won:
        _say("FAILED: the attacker did not reach the target")
        return 1
    _say(f"Done in {time.monotonic() - began:.0f} s. Certificate: {output}  Picture: {picture}")
    return 0


def _synthesize_with_node(output: Path, environment: Mapping[str, str]) -> int:
    with started(node_command("synthesis_node", {"scenario": _SMALL, "output": str(output)}), environment) as node:
        return node.wait()


def drive(certificate: str, picture: Path, environment: Mapping[str, str]) -> bool:
    """Run the controller and simulator nodes as two processes, in lockstep. Returns whether the attacker won."""
    shared = {"certificate": certificate, "use_sim_time": True}
    with (
        started(node_command("controller_node", shared | {"odom_timeout": 5.0}), environment) as controller,
        started(node_command("simulator_node", shared | {"picture": str(picture)}), environment) as simulator,
    ):
        deadline = time.monotonic() + _LONGEST_RUN
        while controller.poll() is None and time.monotonic() < deadline:
            try:
                return simulator.wait(timeout=0.5) == 0
            except subprocess.TimeoutExpired:
                continue
    return False


def drive_without_ros(certificate: ra_sos.Certificate, picture: Path) -> bool:
    rng = np.random.default_rng(0)
    arena = Arena(certificate, choose_start(certificate, (), rng), "chasing", rng)
    controller = ra_sos.Controller(certificate)
    while arena.outcome is None:
        arena.advance(controller.step(arena.times[-1], arena.states[-1]).control.tolist(), arena.time_step)
    print(arena.summary())
    draw_episode(certificate, arena, picture)
    return arena.won


def _say(message: str) -> None:
    print(f"\n== {message}", flush=True)


if __name__ == "__main__":
    sys.exit(main())
