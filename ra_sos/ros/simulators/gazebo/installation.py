"""Finds Gazebo and its Python bindings."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import uuid
from pathlib import Path

from ra_sos.bundled import share_directory
from ra_sos.errors import InputError

PREFIX_VARIABLE = "GAZEBO_PREFIX"
_HOW_TO_GET_IT = f"""conda-forge has it, in about 3 GB. In the checkout, run

    micromamba create -y -p .gazebo -c conda-forge gz-sim=10 gz-transport-python gz-msgs-python python=3.11

For an installation elsewhere, put its `gz` on the PATH, or set {PREFIX_VARIABLE} to the folder above its bin/."""
_RENDERING = {"OGRE_RESOURCE_PATH": "lib/OGRE", "OGRE2_RESOURCE_PATH": "lib/OGRE-Next"}  # conda sets these


def find_gz() -> Path:
    """The `gz` command: under GAZEBO_PREFIX if that is set, else in the checkout's .gazebo, else on the PATH."""
    if prefix := os.environ.get(PREFIX_VARIABLE):
        found, where = shutil.which("gz", path=Path(prefix, "bin")), f" under {PREFIX_VARIABLE}={prefix}"
    else:
        found, where = shutil.which("gz", path=share_directory() / ".gazebo" / "bin") or shutil.which("gz"), ""
    if not found:
        raise InputError(f"Gazebo was not found{where}. {_HOW_TO_GET_IT}")
    return Path(found).absolute()


def gazebo_environment() -> dict[str, str]:
    """This process's environment, and what activating Gazebo's conda environment would add to it."""
    prefix, environment = find_gz().parents[1], dict(os.environ)
    if (prefix / "conda-meta").is_dir():
        environment["PATH"] = os.pathsep.join([str(prefix / "bin"), environment.get("PATH", os.defpath)])
        environment |= {name: str(prefix / folder) for name, folder in _RENDERING.items()}
        for name in ("PYTHONPATH", "LD_LIBRARY_PATH"):  # a sourced ROS would shadow its libraries
            environment.pop(name, None)
    return environment


def isolate_gazebo() -> None:
    """Keeps the Gazebo that this process starts on the loopback interface, and apart from any other."""
    os.environ.pop("GZ_RELAY", None)
    os.environ.update(GZ_IP="127.0.0.1", GZ_PARTITION=f"ra_sos_{uuid.uuid4().hex}")


def relay_command() -> list[str]:
    """Starts relay.py, under the first Python that has the bindings."""
    gz, relay = find_gz(), str(Path(__file__).with_name("relay.py"))
    for python in filter(None, (shutil.which("python3", path=gz.parent), sys.executable, shutil.which("python3"))):
        command = [python, relay]
        trial = subprocess.run(command, env=gazebo_environment(), stdin=subprocess.DEVNULL, capture_output=True)
        if trial.returncode == 0:
            return command
    raise InputError(f"{gz} is there, but Gazebo's Python bindings are not. {_HOW_TO_GET_IT}")
