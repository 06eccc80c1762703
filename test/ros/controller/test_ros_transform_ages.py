"""How old, and how far ahead, a transform may be stamped. A stand-in takes the place of tf2, which has no wheels."""

import contextlib
import sys
from types import SimpleNamespace
from unittest import mock

import pytest
from ros_support import rclpy

# isort: split
from geometry_msgs.msg import TransformStamped

from ra_sos.ros.common.faults import Fault
from ra_sos.ros.common.messages import stamp_message
from ra_sos.ros.controller.transforms import listen_to_transforms

NOW = 100 * 10**9


@pytest.mark.parametrize(("ahead", "refusal"), [(1.05, None), (-0.9, None), (2.1, "future"), (-1.1, "1.1 s old")])
def test_a_transform_may_be_postdated_as_by_amcl(ahead, refusal, monkeypatch):
    transform, tf2, node = TransformStamped(), mock.Mock(), mock.Mock()
    transform.header.stamp, transform.transform.translation.x = stamp_message(NOW + round(ahead * 1e9)), 2.0
    tf2.TransformListener().buffer.lookup_transform.return_value = transform
    node.get_clock.return_value = SimpleNamespace(now=lambda: rclpy.time.Time(nanoseconds=NOW))
    monkeypatch.setitem(sys.modules, "tf2_ros", tf2)
    with pytest.raises(Fault, match=refusal) if refusal else contextlib.nullcontext():
        assert listen_to_transforms(node, "map", 1.0)("odom").x == 2.0
