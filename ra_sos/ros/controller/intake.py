"""Serves the subscriptions of the control loop on a thread of their own.

rclpy's executor builds a new wait set of all the node's services and timers for each message, which takes longer than
a control step. This keeps one small wait set, and uses it as rclpy.wait_for_message does.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

_QOS = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)  # matches every publisher
_POLL = 10**8  # nanoseconds between looks at whether to close


class _HiddenFromExecutors(ReentrantCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False


class Intake:
    """Calls back with `lock` held. Messages that are ready together are taken in the order of subscription."""

    def __init__(self, node: Node, lock: threading.Lock) -> None:
        self._node, self._lock = node, lock
        self._subscriptions: list[Any] = []
        self._closed = False
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def subscribe(self, kind: type, topic: str, callback: Callable[[Any], None], raw: bool = False) -> None:
        group = _HiddenFromExecutors()
        self._subscriptions.append(
            self._node.create_subscription(kind, topic, callback, _QOS, callback_group=group, raw=raw)
        )

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        """No callback begins after this, and one under way has ended."""
        with self._lock:
            self._closed = True

    def join(self) -> None:
        if self._thread.is_alive():
            self._thread.join()

    def _serve(self) -> None:
        wait_set = rclpy_implementation.WaitSet(len(self._subscriptions), 0, 0, 0, 0, 0, self._node.context.handle)
        while not self._closed:
            wait_set.clear_entities()
            for subscription in self._subscriptions:
                wait_set.add_subscription(subscription.handle)
            wait_set.wait(_POLL)
            for subscription in self._subscriptions:
                if taken := subscription.handle.take_message(subscription.msg_type, subscription.raw):
                    with self._lock:
                        if not self._closed:
                            subscription.callback(taken[0])
