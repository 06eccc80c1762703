"""The controller node's parameters."""

from __future__ import annotations

from rclpy.node import Node

import ra_sos
from ra_sos.robot.geometry import Placement
from ra_sos.ros.common.parameters import declare
from ra_sos.ros.common.text import plain_text
from ra_sos.ros.controller.frames import Frames
from ra_sos.ros.controller.pilot import Options
from ra_sos.ros.controller.transforms import listen_to_transforms
from ra_sos.runtime.controller import FALLBACKS


def load_proved(node: Node, name: str) -> ra_sos.Certificate:
    """Raises InputError for an unreadable file, and NotProvedError unless the exact checker passes it."""
    node.get_logger().info(plain_text(f"checking the proof of {name}"))
    certificate = ra_sos.load(name, verify=True)
    for assumption in certificate.assumptions:
        node.get_logger().info(plain_text(f"assuming: {assumption}"))
    return certificate


def declare_options(node: Node) -> Options:
    def seconds(name: str, description: str) -> float:
        return float(declare(node, name, getattr(Options, name), description, positive=True))

    mode = declare(node, "mode", "drive", "Drive to the target, or filter cmd_vel_in", ("drive", "filter"))
    fallback = declare(node, "outside_guarantee", "stop", "What to do where nothing is proved", FALLBACKS)
    return Options(
        odom_timeout=seconds("odom_timeout", "Seconds after which odometry counts as missing"),
        max_stamp_skew=seconds("max_stamp_skew", "Seconds by which the two cars' stamps may differ"),
        stamp_jitter=seconds("stamp_jitter", "Seconds of error in a stamp that the speed monitor forgives"),
        cmd_vel_in_timeout=seconds("cmd_vel_in_timeout", "Seconds after which cmd_vel_in counts as zero"),
        filtering=mode == "filter",
        look_ahead=declare(node, "look_ahead", None, "Seconds for which cmd_vel_in must be harmless", positive=True),
        outside_guarantee=fallback,
        start_enabled=declare(node, "start_enabled", True, "False: command zero until the enable service is called"),
        frames=_declare_frames(node),
    )


def _declare_frames(node: Node) -> Frames:
    world = declare(node, "world_frame", "", "The world's frame id. Empty: that of the odometry").lstrip("/")
    timeout = declare(node, "transform_timeout", 1.0, "Seconds after which a transform is stale", positive=True)
    origins = {car: _declare_origin(node, car, f"the {car}'s odometry frame") for car in ("attacker", "defender")}
    return Frames(
        world=world,
        scenario_origin=_declare_origin(node, "scenario", "the scenario's frame") or Placement(),
        origins={car: origin for car, origin in origins.items() if origin is not None},
        lookup=listen_to_transforms(node, world, timeout) if world else None,
    )


def _declare_origin(node: Node, owner: str, frame: str) -> Placement | None:
    """None if no part of it is set."""
    parts = [
        declare(node, f"{owner}_origin.{part}", None, f"The {part} of {frame} in the world")
        for part in Placement._fields
    ]
    return None if all(part is None for part in parts) else Placement(*(part or 0.0 for part in parts))
