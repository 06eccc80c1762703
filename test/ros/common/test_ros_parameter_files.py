"""A parameter file is refused just where rclpy would take nothing from it."""

import os
from unittest import mock

import pytest
from ros_support import environment, rclpy

from ra_sos import InputError
from ra_sos.ros.common.isolation import private_environment
from ra_sos.ros.common.parameter_files import check_parameter_files

NODE = "/fleet/robot1/controller"
BODY = "{ros__parameters: {certificate: lane}}"
HEADS = ["controller", "/controller", "/**", "/*", "/**/controller", "/*/controller", "/*/*/controller", NODE, NODE[1:]]
HEADS += ["/fleet/**", "/fleet/*", "/**/controller_node", "/fleet/robot2/controller", "**"]
TEXTS = [f'"{head}": {BODY}' for head in HEADS] + [
    f"fleet: {{{name}: {{controller: {BODY}}}}}" for name in ("robot1", "x")
]


def refusal(path):
    try:
        check_parameter_files(NODE, ["node", "--ros-args", "-r", "a:=b", "--params-file", str(path)])
    except InputError as error:
        return str(error)
    return None


def test_sections_address_a_node_as_in_rclpy(tmp_path):
    context, path, taken = rclpy.Context(), tmp_path / "robot.yaml", {}
    with mock.patch.dict(os.environ, environment(), clear=True):
        rclpy.init(args=[], context=context, signal_handler_options=rclpy.signals.SignalHandlerOptions.NO)
        keeper = rclpy.create_node("keeper", context=context)  # or each node would start DDS anew
    for text in TEXTS:
        path.write_text(text)
        arguments = ["--ros-args", "--params-file", str(path)]
        node = rclpy.create_node("controller", namespace="/fleet/robot1", cli_args=arguments, context=context)
        taken[text] = node.declare_parameter("certificate", "").value == "lane"
        node.destroy_node()
        assert (refusal(path) is None) == taken[text], text
    keeper.destroy_node()
    context.shutdown()
    assert set(taken.values()) == {True, False}


def test_a_section_that_only_sets_the_clock_does_not_hide_a_missed_one(tmp_path):
    path = tmp_path / "robot.yaml"
    path.write_text(f"/**: {{ros__parameters: {{use_sim_time: true}}}}\ncontroller: {BODY}")
    assert f"this node, {NODE}; the sections are /**, controller" in refusal(path)
    path.write_text(f"/**: {BODY}\n/fleet/robot2/controller: {BODY}")
    assert refusal(path) is None


@pytest.mark.parametrize(("distribution", "old_variable"), [("humble", "1"), ("jazzy", None), ("rolling", None)])
def test_each_release_of_ros_is_isolated_in_its_own_way(distribution, old_variable, monkeypatch):
    monkeypatch.setenv("ROS_DISTRO", distribution)
    monkeypatch.setenv("ROS_LOCALHOST_ONLY", "0")
    private = private_environment()
    assert (private.get("ROS_LOCALHOST_ONLY"), private["ROS_AUTOMATIC_DISCOVERY_RANGE"]) == (old_variable, "LOCALHOST")
