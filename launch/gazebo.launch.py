"""Plays a two-car game in Gazebo. Needs ros_gz_sim and ros_gz_bridge."""

import shlex
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

from launch import Action, LaunchContext, LaunchDescription
from ra_sos.ros.launching import optional_rviz, shared_file
from ra_sos.ros.simulators.launching import game_arguments, players, required, start_poses


def _gazebo(context: LaunchContext) -> Action:
    server_only = [] if context.launch_configurations["gui"] == "true" else ["-s"]
    source = Path(get_package_share_directory("ros_gz_sim"), "launch", "gz_sim.launch.py")
    arguments = shlex.join(["-r", *server_only, shared_file("gazebo", "world.sdf")])  # it goes through a shell
    return IncludeLaunchDescription(
        PythonLaunchDescriptionSource(str(source)),
        launch_arguments=[("gz_args", arguments), ("on_exit_shutdown", "true")],
    )


def _actions(context: LaunchContext) -> list[Action]:
    actions = [
        *players(context, command_topic="attacker/cmd_vel"),
        _gazebo(context),
        required(
            "ros_gz_bridge", "parameter_bridge", parameters=[{"config_file": shared_file("gazebo", "bridge.yaml")}]
        ),
    ]
    for car, pose in start_poses(context).items():
        model = {"file": shared_file("gazebo", "car.sdf"), "name": car, "x": pose.x, "y": pose.y, "Y": pose.yaw}
        actions += [
            Node(package="ros_gz_sim", executable="create", namespace=car, parameters=[model], output="screen"),
            required("ra_sos", "guard_node", namespace=car),
        ]
    return actions


def generate_launch_description() -> LaunchDescription:
    gui = DeclareLaunchArgument("gui", default_value="true", choices=["true", "false"], description="Open its window")
    return LaunchDescription([*game_arguments(), gui, OpaqueFunction(function=_actions), *optional_rviz()])
