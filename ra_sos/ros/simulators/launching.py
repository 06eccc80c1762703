"""What the simulators' launch files share."""

from __future__ import annotations

from typing import Any

from ament_index_python.packages import get_package_prefix
from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchContext
from ra_sos.errors import InputError
from ra_sos.ros.launching import AwaitedNode, end_launch, parameter_file, shared_file


def game_arguments(certificate: str = "turtles") -> list[DeclareLaunchArgument]:
    return [
        DeclareLaunchArgument("certificate", default_value=certificate, description="Path or bundled name"),
        DeclareLaunchArgument(
            "defender", default_value="chasing", choices=["chasing", "teleop"], description="Who drives the defender"
        ),
        DeclareLaunchArgument("start", default_value="", description="The start state as a list. Empty: drawn"),
        DeclareLaunchArgument("seed", default_value="0", description="Of the drawn start state"),
        DeclareLaunchArgument(
            "params_file", default_value=shared_file("ros", "controller.yaml"), description="Of the controller"
        ),
    ]


def required(package: str, executable: str, **options: Any) -> Node:
    """A node whose end is that of the launch."""
    get_package_prefix(package)  # raises now, before the nodes beside this one have started
    # Beside a simulator that takes every core, Python can need more than the usual 5 s to end after Ctrl-C.
    options["sigterm_timeout"] = LaunchConfiguration("sigterm_timeout", default="20")
    return AwaitedNode(package=package, executable=executable, output="screen", on_exit=end_launch, **options)


def players(context: LaunchContext, command_topic: str = "cmd_vel") -> list[Node]:
    """The controller, on the simulator's clock, and the defender."""
    arguments, remappings = context.launch_configurations, [("cmd_vel", command_topic)]
    controller = [parameter_file(context), _certificate(context) | {"use_sim_time": True}]
    defender = [_certificate(context) | {"defender": arguments["defender"]}]
    return [
        required("ra_sos", "controller_node", name="controller", parameters=controller, remappings=remappings),
        required("ra_sos", "defender_node", parameters=defender, remappings=remappings),
    ]


def world_parameters(context: LaunchContext) -> dict[str, Any]:
    """For a node that places the cars itself."""
    start, seed = _start_and_seed(context)
    return _certificate(context) | ({"start": start} if start else {"seed": seed})


def _certificate(context: LaunchContext) -> dict[str, Any]:
    return {"certificate": ParameterValue(context.launch_configurations["certificate"], value_type=str)}


def _start_and_seed(context: LaunchContext) -> tuple[list[float], int]:
    start, seed = (context.launch_configurations[name] for name in ("start", "seed"))
    if not seed.isdecimal():
        raise InputError(f"seed: expected a whole number, zero or more, got {seed!r}")
    try:
        return [float(part) for part in start.strip("[] ").split(",") if start], int(seed)
    except ValueError as error:
        raise InputError(f"start: expected numbers with commas between them, got {start!r}") from error
