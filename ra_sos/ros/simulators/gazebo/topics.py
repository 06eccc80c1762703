"""Reads the configuration of ros_gz_bridge."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import yaml

from ra_sos.errors import InputError

_KEYS = ("ros_topic_name", "gz_topic_name", "ros_type_name", "gz_type_name", "direction")
_KINDS = {
    ("rosgraph_msgs/msg/Clock", "gz.msgs.Clock", "GZ_TO_ROS"): "Clock",
    ("nav_msgs/msg/Odometry", "gz.msgs.Odometry", "GZ_TO_ROS"): "Odometry",
    ("geometry_msgs/msg/Twist", "gz.msgs.Twist", "ROS_TO_GZ"): "Twist",
}


class Topic(NamedTuple):
    ros: str
    gazebo: str
    kind: str  # Clock and Odometry come from Gazebo, and Twist goes to it


def read_topics(path: Path) -> list[Topic]:
    """Raises InputError for an entry that only ros_gz_bridge can carry."""
    try:
        entries = yaml.safe_load(path.read_bytes())
    except (OSError, yaml.YAMLError) as error:
        raise InputError(f"{path}: {error}") from error
    if not isinstance(entries, list):
        raise InputError(f"{path}: expected a list of topics")
    topics = []
    for number, entry in enumerate(entries, 1):
        if not isinstance(entry, dict) or set(entry) != set(_KEYS):
            raise InputError(f"{path}, entry {number}: without ros_gz_bridge the keys must be {', '.join(_KEYS)}")
        ros, gazebo, *route = (str(entry[key]) for key in _KEYS)
        if (kind := _KINDS.get((route[0], route[1], route[2]))) is None:
            raise InputError(f"{path}, entry {number}: only ros_gz_bridge carries {', '.join(route)}")
        topics.append(Topic(ros, gazebo, kind))
    return topics
