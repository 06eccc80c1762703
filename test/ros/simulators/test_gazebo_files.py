"""The world, the car, the bridge file and the launch files agree with each other. Gazebo itself is not run."""

import ast
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

import ra_sos
from ra_sos.ros.simulators.car_game import CARS

ROOT = Path(__file__).parents[3]
GAZEBO = ROOT / "config" / "gazebo"
CAR = ElementTree.parse(GAZEBO / "car.sdf").find("model")
DRIVE, ODOMETRY = (CAR.find(f"plugin[@name='gz::sim::systems::{name}']") for name in ("DiffDrive", "OdometryPublisher"))


def test_the_drive_plugin_describes_the_wheels_that_the_car_has():
    offsets = []
    for side in ("left", "right"):
        joint = CAR.find(f"joint[@name='{DRIVE.findtext(f'{side}_joint')}']")
        wheel = CAR.find(f"link[@name='{joint.findtext('child')}']")
        x, y, z = map(float, wheel.findtext("pose").split()[:3])
        radius = float(wheel.findtext("collision//radius"))
        assert x == 0 and z == radius == float(DRIVE.findtext("wheel_radius"))
        offsets.append(y)
    separation = float(DRIVE.findtext("wheel_separation"))
    assert offsets == [separation / 2, -separation / 2]


def test_the_bridge_carries_the_clock_world_odometry_and_only_guarded_commands():
    entries = yaml.safe_load((GAZEBO / "bridge.yaml").read_text())
    keys = ("ros_topic_name", "gz_topic_name", "ros_type_name", "gz_type_name", "direction")
    expected = {("/clock", "/clock", "rosgraph_msgs/msg/Clock", "gz.msgs.Clock", "GZ_TO_ROS")}
    for car in CARS:  # the plugins' default topics
        expected |= {
            (f"{car}/odom", f"/model/{car}/odometry", "nav_msgs/msg/Odometry", "gz.msgs.Odometry", "GZ_TO_ROS"),
            (
                f"{car}/cmd_vel_guarded",
                f"/model/{car}/cmd_vel",
                "geometry_msgs/msg/Twist",
                "gz.msgs.Twist",
                "ROS_TO_GZ",
            ),
        }
    assert {tuple(entry[key] for key in keys) for entry in entries} == expected
    assert DRIVE.find("topic") is None and ODOMETRY.find("odom_topic") is None
    assert DRIVE.findtext("odom_topic") not in (None, *(entry["gz_topic_name"] for entry in entries))


def test_odometry_has_one_frame_for_both_cars_and_comes_as_often_as_the_default_proof_needs():
    sampling = ra_sos.load("turtles", verify=False)._contents.scenario.sampling
    physics_step = float(ElementTree.parse(GAZEBO / "world.sdf").findtext("world/physics/max_step_size"))
    assert ODOMETRY.findtext("odom_frame") == "world"
    assert 1 / float(ODOMETRY.findtext("odom_publish_frequency")) + physics_step <= sampling.period


@pytest.mark.parametrize(
    "source",
    [*(f"launch/{name}.launch.py" for name in ("turtlesim", "mujoco", "gazebo")), "ra_sos/ros/simulators/launching.py"],
)
def test_launch_files_name_only_executables_and_files_that_are_installed(source):
    named = {"required": [], "shared_file": []}
    for call in ast.walk(ast.parse((ROOT / source).read_text())):
        if isinstance(call, ast.Call) and getattr(call.func, "id", "") in named:
            named[call.func.id].append([argument.value for argument in call.args])
    ours = [executable for package, executable in named["required"] if package == "ra_sos"]
    assert ours
    for executable in ours:
        assert f'"{executable}"' in (ROOT / "setup.py").read_text()
    for parts in named["shared_file"]:
        assert ROOT.joinpath("config", *parts).is_file()
