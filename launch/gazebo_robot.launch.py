"""Drives a TurtleBot-sized robot through a room in Gazebo, or filters a driver's commands to it."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.parameter_descriptions import ParameterValue

from launch import Action, LaunchContext, LaunchDescription
from ra_sos.ros.launching import optional_rviz, parameter_file, shared_file
from ra_sos.ros.simulators.gazebo.launching import gazebo_and_bridge, gazebo_arguments
from ra_sos.ros.simulators.gazebo.setups import ROOM
from ra_sos.ros.simulators.launching import game_arguments, required

_CERTIFICATES = {"drive": "turtlebot_goal", "filter": "turtlebot_safe"}


def _actions(context: LaunchContext) -> list[Action]:
    arguments = context.launch_configurations
    arguments["certificate"] = arguments["certificate"] or _CERTIFICATES[arguments["mode"]]
    given = {name: ParameterValue(arguments[name], value_type=str) for name in ("certificate", "mode")}
    parameters, remappings = [parameter_file(context), given], [("attacker/odom", "odom")]
    return [
        *gazebo_and_bridge(context, ROOM),
        required("ra_sos", "gazebo_base"),
        required("ra_sos", "controller_node", name="controller", parameters=parameters, remappings=remappings),
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "mode", default_value="drive", choices=list(_CERTIFICATES), description="filter passes cmd_vel_in"
            ),
            DeclareLaunchArgument("certificate", default_value="", description="Empty: the shipped one for the mode"),
            DeclareLaunchArgument(
                "params_file", default_value=shared_file("ros", "turtlebot.yaml"), description="Of the controller"
            ),
            *(argument for argument in game_arguments() if argument.name in ("start", "seed")),
            *gazebo_arguments(),
            *optional_rviz(),
            OpaqueFunction(function=_actions),
        ]
    )
