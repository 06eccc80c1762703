"""Plays a two-car game in Gazebo."""

from launch.actions import OpaqueFunction

from launch import Action, LaunchContext, LaunchDescription
from ra_sos.ros.launching import optional_rviz
from ra_sos.ros.simulators.gazebo.launching import gazebo_and_bridge, gazebo_arguments
from ra_sos.ros.simulators.gazebo.setups import FIELD
from ra_sos.ros.simulators.launching import game_arguments, players, required


def _actions(context: LaunchContext) -> list[Action]:
    return [
        *gazebo_and_bridge(context, FIELD),
        *players(context, command_topic="attacker/cmd_vel"),
        *(required("ra_sos", "guard_node", namespace=car) for car in FIELD.models),
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [*game_arguments("gazebo_cars"), *gazebo_arguments(), *optional_rviz(), OpaqueFunction(function=_actions)]
    )
