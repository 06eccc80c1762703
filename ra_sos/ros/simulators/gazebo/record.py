"""Records a drive of the robot in Gazebo's room as a ROS 2 bag, for `ra-sos calibrate`."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import numpy as np
from geometry_msgs.msg import TwistStamped
from rclpy.serialization import serialize_message
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from ra_sos.errors import InputError
from ra_sos.robot.geometry import Placement
from ra_sos.ros.common.messages import fill_twist, odometry_message, stamp_message
from ra_sos.ros.simulators.gazebo.drivers import CalibrationDriver
from ra_sos.ros.simulators.gazebo.installation import isolate_gazebo
from ra_sos.ros.simulators.gazebo.link import GazeboError
from ra_sos.ros.simulators.gazebo.lockstep import running_world
from ra_sos.ros.simulators.gazebo.setups import ROOM
from ra_sos.scenario.reader import load_scenario

_START = Placement(-1.7, 0.7)  # 0.8 m from the nearest wall
_SECONDS = 120


def record(folder: Path) -> None:
    if folder.exists():
        raise InputError(f"{folder} exists already. Give a new folder for the bag.")
    rng, store = np.random.default_rng(0), get_typestore(Stores.ROS2_JAZZY)
    driver = CalibrationDriver(load_scenario("turtlebot_goal"), _START, rng)
    with running_world(ROOM) as world, Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP) as bag:
        poses = bag.add_connection("/odom", "nav_msgs/msg/Odometry", typestore=store)
        commands = bag.add_connection("/cmd_vel", "geometry_msgs/msg/TwistStamped", typestore=store)
        world.place({"attacker": _START})
        end, message = world.now + _SECONDS * 10**9, TwistStamped()
        while world.now < end:
            true = world.odometry["attacker"]
            pose = ROOM.sensed(true.motion[0], rng)
            command = driver(world.now / 1e9, pose)
            message.header.stamp = stamp_message(world.now)
            fill_twist(message.twist, command)
            odometry = odometry_message((pose, true.motion[1]), world.now, *true.fields[:2])
            bag.write(poses, world.now, serialize_message(odometry))
            bag.write(commands, world.now, serialize_message(message))
            world.advance({"attacker": command})
        if world.touches:
            raise GazeboError(f"the drive is spoilt: {' touched '.join(world.touches[0].fields)}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the bag, which must be new")
    folder = parser.parse_args().folder
    isolate_gazebo()
    try:
        record(folder)
    except (InputError, GazeboError) as error:
        print(error, file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    print(f"Recorded {_SECONDS} s of /odom and /cmd_vel in {folder}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
