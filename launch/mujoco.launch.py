"""Plays a two-car game in MuJoCo. It opens no window; rviz:=true shows the game."""

from launch.actions import OpaqueFunction
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription
from ra_sos.ros.launching import optional_rviz
from ra_sos.ros.simulators.launching import game_arguments, players, required, world_parameters


def _nodes(context: LaunchContext) -> list[Node]:
    return [*players(context), required("ra_sos", "mujoco_node", parameters=[world_parameters(context)])]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([*game_arguments("gazebo_cars"), *optional_rviz(), OpaqueFunction(function=_nodes)])
