"""RViz markers of the controller's view. They are drawn on their own thread, and only for a subscriber."""

from __future__ import annotations

import math
import threading

from geometry_msgs.msg import Point
from rclpy.node import Node
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from ra_sos.robot.geometry import Placement
from ra_sos.ros.common.messages import fill_pose
from ra_sos.ros.common.outlines import Slicer
from ra_sos.ros.common.text import label_text, plain_text
from ra_sos.ros.controller.frames import Frames
from ra_sos.ros.controller.pilot import Answer, Pilot
from ra_sos.runtime.sets import CertifiedSets

_PERIOD = 0.2
_LIFETIME = 2  # seconds; a dead node must not go on saying "certified"
_COLOURS = {
    "set": (0.2, 0.6, 1.0),
    "target": (0.2, 0.8, 0.3),
    "avoid": (1.0, 0.25, 0.2),
    "attacker": (0.2, 0.6, 1.0),
    "defender": (1.0, 0.25, 0.2),
    "status": (1.0, 1.0, 1.0),
}


class MarkerPublisher:
    """Publishes on `markers` from `start` until `close`."""

    def __init__(self, node: Node, sets: CertifiedSets, pilot: Pilot, frames: Frames) -> None:
        self._logger = node.get_logger()
        self._publisher = node.create_publisher(MarkerArray, "markers", 1)
        self._name = sets.scenario.name
        self._slicer = Slicer(sets, pilot.wiring)
        self._pilot, self._frames = pilot, frames
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._publish_until_closed, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        if self._thread.is_alive():
            self._thread.join()

    def _publish_until_closed(self) -> None:
        while not self._closed.wait(_PERIOD):
            try:
                if self._publisher.get_subscription_count():
                    self._publisher.publish(MarkerArray(markers=self._draw(self._pilot.latest)))
            except Exception as error:  # a picture is no reason to stop driving
                self._logger.error(plain_text(f"no markers: {error!r}"), throttle_duration_sec=10.0)

    def _draw(self, answer: Answer) -> list[Marker]:
        size, wiring = self._slicer.size, self._pilot.wiring
        status = self._marker("status", Marker.TEXT_VIEW_FACING, Placement(y=0.5 * size), (0.01, 0.0, 0.03))
        promise = f", {answer.time_to_go:.2f} s to go" if 0 < answer.time_to_go < math.inf else ""
        status.text = "\n".join(map(label_text, (self._name, answer.status + promise, answer.reason)))
        if answer.state is None:
            return [Marker(header=status.header, action=Marker.DELETEALL), status]
        markers = [status]
        for name, segments in self._slicer.outlines(answer.state, answer.time_to_go).items():
            markers.append(self._marker(name, Marker.LINE_LIST, Placement(), (0.005, 0.0, 0.0)))
            markers[-1].points = [Point(x=x, y=y) for x, y in segments.reshape(-1, 2).tolist()]
            markers[-1].action = Marker.ADD if len(segments) else Marker.DELETE
        for car, (pose, _) in wiring.motions(answer.state).items():
            shape = Marker.ARROW if f"{car}.yaw" in wiring.state_fields else Marker.SPHERE
            markers.append(self._marker(car, shape, pose, (0.06 if shape == Marker.ARROW else 0.02, 0.02, 0.02)))
        return markers

    def _marker(self, name: str, shape: int, pose: Placement, scale: tuple[float, float, float]) -> Marker:
        """The pose is in the scenario's frame, and the scale a share of the box."""
        red, green, blue = _COLOURS[name]
        marker = Marker(ns=name, type=shape, color=ColorRGBA(r=red, g=green, b=blue, a=1.0))
        marker.header.frame_id = plain_text(self._frames.world_name(self._pilot.readings) or "world")
        marker.lifetime.sec = _LIFETIME
        marker.scale.x, marker.scale.y, marker.scale.z = (share * self._slicer.size for share in scale)
        fill_pose(marker.pose, self._frames.scenario_origin.carry(pose))
        return marker
