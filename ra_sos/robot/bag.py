"""Reads the commands and the poses of a ROS 2 bag, and puts them on one clock."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ra_sos.errors import InputError
from ra_sos.robot.geometry import yaw_of
from ra_sos.runtime.polynomials import Array
from ra_sos.text import quoted

_COMMAND_TYPES = ("geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped")
_POSE_TYPES = ("nav_msgs/msg/Odometry", "geometry_msgs/msg/PoseStamped", "geometry_msgs/msg/PoseWithCovarianceStamped")
_GOAL_TOPICS = ("goal_pose", "goal", "initialpose")  # these carry poses, but not the robot's
_SAME_CLOCK = 2.0  # seconds; no pose that a controller could use is older on arrival
_SKEW = 0.002  # seconds by which a stamp may precede its own arrival without remark
_SHORTEST_QUATERNION = 1e-3
_TOPICS_SHOWN = 20


@dataclass(frozen=True)
class Recording:
    """Times are seconds since the first pose."""

    source: str
    command_topic: str
    command_times: Array
    commands: Array  # linear x, y, z, then angular x, y, z
    pose_topic: str
    pose_times: Array  # the stamps, which rise
    poses: Array  # x, y, z, yaw
    twists: Array | None  # the body's vx, vy, vz and yaw rate, if the poses are Odometry
    ages: Array  # of each pose as it arrived
    notes: tuple[str, ...]


class _Message(NamedTuple):
    arrival: int  # nanoseconds on the recorder's clock
    stamp: int  # 0 if it has none
    frame: str
    values: tuple[float, ...]


def read_bag(path: Path, command_topic: str | None = None, pose_topic: str | None = None) -> Recording:
    try:
        from rosbags.rosbag2 import Reader
        from rosbags.typesys import Stores, get_typestore
    except ModuleNotFoundError:
        raise InputError(
            "reading a bag needs the Python package rosbags, of the extra `bags`: pip install rosbags"
        ) from None
    _check_path(path)
    store = get_typestore(Stores.ROS2_HUMBLE)  # these five messages are the same in every release
    with _explaining_damage(path), Reader(path) as reader:
        types = {each.topic: each.msgtype for each in reader.connections if each.msgcount}
        command_topic = _choose(path, types, _COMMAND_TYPES, command_topic, "command")
        pose_topic = _choose(path, types, _POSE_TYPES, pose_topic, "pose")
        found: dict[str, list[_Message]] = {command_topic: [], pose_topic: []}
        connections = [each for each in reader.connections if types.get(each.topic) and each.topic in found]
        for connection, arrival, data in reader.messages(connections):
            message = store.deserialize_cdr(data, connection.msgtype)
            values = _twist(message) if connection.topic == command_topic else _pose(message)
            found[connection.topic].append(_Message(arrival, *_header(message), values))
    for topic, messages in found.items():
        _check_values(f"{path}, {topic}", messages)
    return _recording(str(path), command_topic, found[command_topic], pose_topic, found[pose_topic])


def _check_path(path: Path) -> None:
    if not path.exists():
        raise InputError(f"{path}: there is no such bag.")
    if path.is_dir() and not (path / "metadata.yaml").exists():
        raise InputError(f"{path}: no metadata.yaml is here. Give a .mcap or .db3 file, or run `ros2 bag reindex`.")
    if not path.is_dir() and path.suffix not in (".mcap", ".db3"):
        advice = " Convert a ROS 1 bag with rosbags-convert." if path.suffix == ".bag" else ""
        raise InputError(f"{path}: expected a ROS 2 bag's folder, or one .mcap or .db3 file.{advice}")


@contextmanager
def _explaining_damage(path: Path) -> Iterator[None]:
    """A damaged bag raises whatever the database, the decompressor or the decoder does."""
    try:
        yield
    except (InputError, PermissionError):
        raise
    except Exception as error:
        raise InputError(
            f"{path}: the bag is damaged or cut short: {quoted(str(error) or type(error).__name__, 200)}. "
            "If the recorder was killed, try `mcap recover` or `ros2 bag reindex`."
        ) from None


def _choose(path: Path, types: Mapping[str, str], wanted: Sequence[str], given: str | None, role: str) -> str:
    fitting = [topic for topic, kind in types.items() if kind in wanted]
    if given is None:
        fitting = [topic for topic in fitting if topic.rpartition("/")[2] not in _GOAL_TOPICS]
    else:
        fitting = [topic for topic in fitting if topic.lstrip("/") == given.lstrip("/")]
    if len(fitting) == 1:
        return fitting[0]
    if fitting:
        raise InputError(
            f"{path}: several topics hold {role}s: {', '.join(sorted(fitting)[:_TOPICS_SHOWN])}. "
            f"Name the one that the controller node will use, with --{role}-topic."
        )
    kinds = " or ".join(kind.rpartition("/")[2] for kind in wanted)
    present = ", ".join(f"{topic} ({kind})" for topic, kind in sorted(types.items())[:_TOPICS_SHOWN]) or "none"
    topic = f"{role} topic" + (f" {quoted(given)}" if given else "")
    raise InputError(f"{path}: there is no {topic} with messages of type {kinds}. Topics with messages: {present}.")


def _header(message: Any) -> tuple[int, str]:
    if not hasattr(message, "header"):
        return 0, ""
    header = message.header
    return header.stamp.sec * 10**9 + header.stamp.nanosec, header.frame_id.lstrip("/")


def _twist(message: Any) -> tuple[float, ...]:
    twist = getattr(message, "twist", message)
    return twist.linear.x, twist.linear.y, twist.linear.z, twist.angular.x, twist.angular.y, twist.angular.z


def _pose(message: Any) -> tuple[float, ...]:
    pose = getattr(message.pose, "pose", message.pose)
    turn = pose.orientation.x, pose.orientation.y, pose.orientation.z, pose.orientation.w
    yaw = yaw_of(*turn) if math.hypot(*turn) >= _SHORTEST_QUATERNION else math.nan
    place = pose.position.x, pose.position.y, pose.position.z, yaw
    if not hasattr(message, "twist"):
        return place
    vx, vy, vz, _, _, yaw_rate = _twist(message.twist)
    return *place, vx, vy, vz, yaw_rate


def _check_values(place: str, messages: Sequence[_Message]) -> None:
    if len(messages) < 2:
        raise InputError(f"{place}: the bag holds fewer than two messages. Record a minute of driving.")
    for number, message in enumerate(messages, 1):
        if not all(map(math.isfinite, message.values)):
            raise InputError(f"{place}: message {number} holds a NaN, an infinity or a zero quaternion.")


def _recording(
    source: str, command_topic: str, commands: list[_Message], pose_topic: str, poses: list[_Message]
) -> Recording:
    place = f"{source}, {pose_topic}"
    if len(frames := {pose.frame for pose in poses}) > 1:
        names = ", ".join(quoted(frame) for frame in sorted(frames)[:_TOPICS_SHOWN])
        raise InputError(f"{place}: the poses are in several frames: {names}. Record one source on this topic.")
    start = poses[0].stamp

    def seconds(messages: list[_Message], clock: str) -> Array:
        return np.array([(getattr(message, clock) - start) / 1e9 for message in messages])

    stamps = seconds(poses, "stamp")
    steps = np.diff(stamps, prepend=-np.inf)
    if stamps[-1] == 0:
        raise InputError(f"{place}: the poses' stamps do not advance. Their source must fill in header.stamp.")
    if steps.min() < 0:
        raise InputError(
            f"{place}: the stamp of message {steps.argmin() + 1} goes back {-steps.min():.3g} s. "
            "Two sources share the topic, or the clock was reset."
        )
    ages, sent, notes = seconds(poses, "arrival") - stamps, seconds(commands, "arrival"), []
    if np.abs(ages).max() > _SAME_CLOCK:
        sent = seconds(commands, "stamp")
        arrivals = seconds(commands, "arrival")
        meanwhile = (arrivals >= (stamps + ages)[0]) & (arrivals <= (stamps + ages)[-1])
        apart = np.abs(sent - np.interp(arrivals, stamps + ages, stamps))[meanwhile]
        if not commands[-1].stamp or not len(apart) or apart.max() > _SAME_CLOCK:
            raise InputError(
                f"{place}: mixed clocks: the stamps are up to {np.abs(ages).max():.3g} s from the recorder's time, and "
                f"{command_topic} has no stamps on their clock. In simulation, record with --use-sim-time. "
                "Otherwise synchronise the machines' clocks."
            )
        ages = np.zeros(len(ages))
        notes.append("The recorder had another clock, so the poses' age on arrival is not known. Add it to latency.")
    elif (ahead := -ages.min()) > 0:
        sent, ages = sent + ahead, ages + ahead  # the pose's age and the command's delay have the same sum
        if ahead > _SKEW:
            notes.append(f"Poses are stamped up to {ahead:.3g} s after they arrive. Synchronise the clocks.")
    order, new = np.argsort(sent, kind="stable"), steps > 0
    twists = np.array([command.values for command in commands])[order]
    values = np.array([pose.values for pose in poses])[new]
    speeds = values[:, 4:] if values.shape[1] > 4 else None
    return Recording(
        source, command_topic, sent[order], twists, pose_topic, stamps[new], values[:, :4], speeds, ages[new], (*notes,)
    )
