"""Refuses a parameter file that is not addressed to the node. ROS would run the node on its defaults, in silence."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from ra_sos.errors import InputError

_PARAMETERS = "ros__parameters"


def check_parameter_files(node_name: str, arguments: Sequence[str]) -> None:
    """`node_name` is fully qualified, and `arguments` are those of the process."""
    for path in _parameter_files(arguments):
        try:
            sections = list(_sections(yaml.load(Path(path).read_bytes(), yaml.BaseLoader), ""))
        except (OSError, yaml.YAMLError):  # ROS has read it already, so it is a pipe or in a dialect of ROS's own
            continue
        hits = [parameters for name, parameters in sections if _addresses(name, node_name)]
        # A section for all nodes that only sets the clock does not make up for ours being in the wrong namespace.
        namesake = any(_last(name) == _last(node_name) and not _addresses(name, node_name) for name, _ in sections)
        if sections and (not hits or (namesake and all(set(hit) <= {"use_sim_time"} for hit in hits))):
            raise InputError(
                f"{path}: no section is for this node, {node_name}; the sections are "
                f"{', '.join(name for name, _ in sections)}. Name one {node_name}, or /**/{_last(node_name)}"
            )


def _parameter_files(arguments: Sequence[str]) -> Iterator[str]:
    for_ros = False
    for argument, following in zip(arguments, arguments[1:], strict=False):
        for_ros = argument == "--ros-args" or (for_ros and argument != "--")
        if for_ros and argument == "--params-file":
            yield following


def _sections(tree: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    """Each section's name and parameters. Namespaces may be nested keys."""
    for key, child in tree.items() if isinstance(tree, dict) else ():
        if key == _PARAMETERS:
            yield prefix, child
        else:
            yield from _sections(child, f"{prefix.rstrip('/')}/{key.lstrip('/')}" if prefix else key)


def _addresses(section: str, node_name: str) -> bool:
    """As in ROS, * stands for one part of a name, and ** for any number."""
    wildcards = {"*": r"/\w+", "**": r"(/\w+)*"}
    pattern = "".join(wildcards.get(part, "/" + re.escape(part)) for part in section.removeprefix("/").split("/"))
    return re.fullmatch(pattern, node_name) is not None


def _last(name: str) -> str:
    return name.rpartition("/")[2]
