"""Computes and proves a certificate (by default for cars), saves it where the controller looks, and ends."""

from launch.actions import OpaqueFunction
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription
from ra_sos.ros.launching import common_arguments, override, required_node


def _nodes(context: LaunchContext) -> list[Node]:
    return [required_node(context, "synthesis_node", scenario=str, output=str, method=str, solver=str, effort=str)]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *common_arguments("synthesis.yaml"),
            override("scenario", "Path or bundled name of the scenario"),
            override("output", "Where to save the certificate"),
            override("method", "guided or alternation"),
            override("solver", "native, clarabel, scs or mosek"),
            override("effort", "quick, normal or thorough"),
            OpaqueFunction(function=_nodes),
        ]
    )
