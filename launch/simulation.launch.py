"""Runs the controller node against the simulator node, in slow motion. Fails unless every episode is won."""

from launch.actions import OpaqueFunction
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription
from ra_sos.ros.launching import common_arguments, optional_rviz, override, required_node


def _nodes(context: LaunchContext) -> list[Node]:
    return [
        required_node(context, "controller_node", certificate=str),
        required_node(context, "simulator_node", certificate=str, defender=str, episodes=int, seed=int, picture=str),
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *common_arguments("simulation.yaml"),
            override("certificate", "Path or bundled name of the certificate"),
            override("defender", "chasing, random or worst"),
            override("episodes", "How many to run"),
            override("seed", "Of the start states and the random defender"),
            override("picture", "Where to draw the last episode"),
            *optional_rviz(),
            OpaqueFunction(function=_nodes),
        ]
    )
