"""Finds the bundled scenarios, certificates and launch files, wherever the package is installed."""

from __future__ import annotations

import os
from pathlib import Path

from ra_sos.errors import InputError
from ra_sos.text import printable, suggestion


def share_directory() -> Path:
    """The folder that holds config/ and launch/: the checkout, or share/ra_sos under the install prefix."""
    package = Path(__file__).resolve().parent
    candidates = [package.parent, *(prefix / "share" / "ra_sos" for prefix in package.parents[:5])]
    for folder in candidates:
        if (folder / "package.xml").is_file() and (folder / "config").is_dir():
            return folder
    raise InputError(f"The bundled files of {package} are missing: no share/ra_sos was found. Install ra_sos again.")


def config_directory() -> Path:
    return share_directory() / "config"


def find_scenario(name_or_path: str | os.PathLike[str]) -> Path:
    """An existing file, else the bundled scenario of that name."""
    return _find(name_or_path, "scenario", ".yaml")


def find_certificate(name_or_path: str | os.PathLike[str]) -> Path:
    """An existing file, else the bundled certificate of that name."""
    return _find(name_or_path, "certificate", ".cert")


def default_certificate_path() -> Path:
    """Where the synthesis node writes, and the controller node looks, unless told otherwise."""
    return Path(os.path.expanduser(os.environ.get("ROS_HOME") or "~/.ros")) / "ra_sos" / "latest.cert"


def _find(name_or_path: str | os.PathLike[str], kind: str, suffix: str) -> Path:
    given = os.fspath(name_or_path)
    path = os.path.expanduser(given)
    if os.path.exists(path) and not os.path.isdir(path):
        return Path(path)
    bundled = {file.stem: file for file in sorted(config_directory().glob(f"*{suffix}"))}
    if given in bundled:
        return bundled[given]
    if os.path.isdir(path):
        raise InputError(printable(f"{given}: this is a folder. Give a {kind} file."))
    advice = "" if os.sep in given else f", and no bundled {kind} of that name. {suggestion(given, bundled)}"
    raise InputError(printable(f"{given}: no such file{advice or '.'}"))
