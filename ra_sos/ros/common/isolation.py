"""Keeps the nodes of a demo, test or benchmark away from real robots and from each other."""

from __future__ import annotations

import importlib.metadata
import os
import socket
from collections.abc import Sequence

_DOMAINS = range(21, 70)
_CLAIM_PORT = 7399  # plus 250 a domain: just below the ports that DDS uses for it
_IRONS_RCLPY = 4  # its major version
_claims: list[socket.socket] = []


def private_environment(domains: Sequence[int] = _DOMAINS) -> dict[str, str]:
    """This process's environment, with discovery kept to this machine and a domain id of its own.

    The id is claimed by holding a local port until this process ends, so a parallel run takes another.
    """
    taken = os.environ.get("ROS_DOMAIN_ID")
    for domain in domains:
        if str(domain) != taken and _claim(domain):
            elsewhere = ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_LOCALHOST_ONLY")
            environment = {name: value for name, value in os.environ.items() if name not in elsewhere}
            if not _has_discovery_range():
                environment["ROS_LOCALHOST_ONLY"] = "1"
            return environment | {"ROS_DOMAIN_ID": str(domain), "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    raise RuntimeError(f"every ROS domain id from {domains[0]} to {domains[-1]} is in use")


def _has_discovery_range() -> bool:
    """Up to Humble ROS knows only ROS_LOCALHOST_ONLY. Later releases obey that too, but warn in every node."""
    if distribution := os.environ.get("ROS_DISTRO"):
        return distribution >= "iron"  # they are named in the order of the alphabet
    try:
        return int(importlib.metadata.version("rclpy").partition(".")[0]) >= _IRONS_RCLPY
    except (importlib.metadata.PackageNotFoundError, ValueError):
        return False


def _claim(domain: int) -> bool:
    claim = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        claim.bind(("127.0.0.1", _CLAIM_PORT + 250 * domain))
    except OSError:
        claim.close()
        return False
    _claims.append(claim)
    return True
