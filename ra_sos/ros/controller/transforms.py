"""Looks odometry frames up in tf2, where it is installed."""

from __future__ import annotations

from collections.abc import Callable

from rclpy.node import Node
from rclpy.time import Time

from ra_sos.robot.geometry import Placement, tilt_of, yaw_of
from ra_sos.ros.common.faults import INVALID_DATA, MISSING_DATA, Fault

_LARGEST_TILT = 0.01  # radians
_POSTDATING = 1.0  # seconds by which AMCL stamps its transform ahead, so that it can be used until the next


def listen_to_transforms(node: Node, world: str, timeout: float) -> Callable[[str], Placement] | None:
    """A function from a frame's name to its latest pose in `world`. None without tf2."""
    try:
        import tf2_ros
    except ImportError:
        return None
    listener = tf2_ros.TransformListener(tf2_ros.Buffer(), node)

    def lookup(frame: str) -> Placement:
        link = f"transform from frame {frame!r} to {world!r}"
        try:
            found = listener.buffer.lookup_transform(world, frame, Time())
        except tf2_ros.TransformException as error:
            raise Fault(MISSING_DATA, f"no {link}: {error}") from error
        stamp = Time.from_msg(found.header.stamp).nanoseconds  # zero for a static transform
        age = (node.get_clock().now().nanoseconds - stamp) / 1e9
        if stamp and not -timeout - _POSTDATING <= age <= timeout:
            if age > 0:
                raise Fault(MISSING_DATA, f"the {link} is {age:.3g} s old; transform_timeout is {timeout:g} s")
            listener.buffer.clear()  # else tf2 would prefer it to all that follow, as after a jump back in time
            raise Fault(INVALID_DATA, f"the {link} is stamped {-age:.3g} s in the future; see transform_timeout")
        shift, turn = found.transform.translation, found.transform.rotation
        if tilt_of(turn.x, turn.y, turn.z, turn.w) > _LARGEST_TILT:
            raise Fault(INVALID_DATA, f"the {link} is not level")
        return Placement(shift.x, shift.y, shift.z, yaw_of(turn.x, turn.y, turn.z, turn.w))

    return lookup
