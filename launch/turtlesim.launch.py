"""Plays a two-car game in turtlesim."""

from launch.actions import OpaqueFunction
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription
from ra_sos.ros.simulators.launching import game_arguments, players, required, world_parameters


def _nodes(context: LaunchContext) -> list[Node]:
    return [
        *players(context, command_topic="attacker/cmd_vel"),
        required("ra_sos", "turtlesim_bridge", parameters=[world_parameters(context)]),
        required("turtlesim", "turtlesim_node"),
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([*game_arguments(), OpaqueFunction(function=_nodes)])
