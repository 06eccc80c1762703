"""Runs the controller node, for a robot or a simulator of your own."""

from launch.actions import OpaqueFunction
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription
from ra_sos.ros.launching import common_arguments, optional_rviz, override, required_node


def _nodes(context: LaunchContext) -> list[Node]:
    return [
        required_node(
            context, "controller_node", certificate=str, mode=str, enable_stamped_cmd_vel=bool, use_sim_time=bool
        )
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *common_arguments("controller.yaml"),
            override("certificate", "Path or bundled name of the certificate"),
            override("mode", "drive or filter"),
            override("enable_stamped_cmd_vel", "Use TwistStamped"),
            override("use_sim_time", "Follow /clock"),
            *optional_rviz(),
            OpaqueFunction(function=_nodes),
        ]
    )
