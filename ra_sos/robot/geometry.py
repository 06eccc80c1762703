"""Level frames: a position and a turn about the vertical."""

from __future__ import annotations

import math
from typing import NamedTuple


class Placement(NamedTuple):
    """The pose of one frame in another."""

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    yaw: float = 0.0

    def carry(self, inner: Placement) -> Placement:
        """Take a pose given in this frame to the frame in which this one is placed."""
        x, y = rotate(inner.x, inner.y, self.yaw)
        return Placement(self.x + x, self.y + y, self.z + inner.z, self.yaw + inner.yaw)

    def inverse(self) -> Placement:
        x, y = rotate(-self.x, -self.y, -self.yaw)
        return Placement(x, y, -self.z, -self.yaw)


def rotate(x: float, y: float, angle: float) -> tuple[float, float]:
    cos, sin = math.cos(angle), math.sin(angle)
    return cos * x - sin * y, sin * x + cos * y


def yaw_of(x: float, y: float, z: float, w: float) -> float:
    """The heading of a quaternion. Every term is quadratic, so its length and sign do not matter."""
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def tilt_of(x: float, y: float, z: float, w: float) -> float:
    """The angle by which a quaternion tips the vertical."""
    return 2 * math.atan2(math.hypot(x, y), math.hypot(z, w))
