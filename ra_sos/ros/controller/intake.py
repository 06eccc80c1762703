"""Serves the subscriptions of the control loop on a thread of their own.

rclpy's executor builds a new wait set of all the node's services and timers for each message, which takes longer than
a control step. This keeps one small wait set, and uses it as rclpy.wait_for_message does. That rests on rclpy's inner
module; with an rclpy where it has changed, the executor serves the subscriptions.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

_QOS = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)  # matches every publisher
_POLL = 10**8  # nanoseconds between looks at whether to close


class _HiddenFromExecutors(ReentrantCallbackGroup):
    hidden = True

    def can_execute(self, entity: Any) -> bool:
        return not self.hidden


class Intake:
    """Calls back with `lock` held. Messages that are ready together are taken in the order of subscription."""

    def __init__(self, node: Node, lock: threading.Lock) -> None:
        self._node, self._lock = node, lock
        self._subscriptions: list[Any] = []
        self._closed = False
        self._group = _HiddenFromExecutors()
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def subscribe(self, kind: type, topic: str, callback: Callable[[Any], None], raw: bool = False) -> str:
        """Returns the topic's full name."""

        def guarded(message: Any) -> None:
            with self._lock:
                if not self._closed:
                    callback(message)

        subscription = self._node.create_subscription(kind, topic, guarded, _QOS, callback_group=self._group, raw=raw)
        self._subscriptions.append(subscription)
        return str(subscription.topic_name)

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
        try:
            self._serve_from_a_wait_set()
        except (ImportError, AttributeError, TypeError) as error:
            self._node.get_logger().warning(f"answering through rclpy's executor, which is slower: {error}")
            self._group.hidden = False

    def _serve_from_a_wait_set(self) -> None:
        from rclpy.impl.implementation_singleton import rclpy_implementation

        wait_set = rclpy_implementation.WaitSet(len(self._subscriptions), 0, 0, 0, 0, 0, self._node.context.handle)
        while not self._closed:
            wait_set.clear_entities()
            for subscription in self._subscriptions:
                wait_set.add_subscription(subscription.handle)
            wait_set.wait(_POLL)
            for subscription in self._subscriptions:
                if taken := subscription.handle.take_message(subscription.msg_type, subscription.raw):
                    subscription.callback(taken[0])
