"""Subscribing as reliably as a topic's publishers allow. Importing this needs rclpy."""

# mypy: disable-error-code="import-not-found"

from collections.abc import Callable
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy

_CHECK_EVERY = 0.1  # Seconds.


class MatchedSubscription:
    """Best effort can lose every large frame, but a reliable subscription hears no best-effort publisher.

    `reliable` holds until a publisher is found. Changing over can lose one message.
    """

    def __init__(
        self,
        node: Any,
        kind: type,
        topic: str,
        callback: Callable[[Any], None],
        *,
        depth: int,
        reliable: bool,
        raw: bool = False,
    ) -> None:
        self._node = node
        self._kind = kind
        self._topic = topic
        self._callback = callback
        self._depth = depth
        self._raw = raw
        self._subscribe(reliable)
        self.topic_name: str = self._subscription.topic_name
        node.create_timer(_CHECK_EVERY, self._match)

    def _subscribe(self, reliable: bool) -> None:
        policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        profile = QoSProfile(depth=self._depth, reliability=policy)
        self._subscription = self._node.create_subscription(
            self._kind, self._topic, self._callback, profile, raw=self._raw
        )
        self._reliable = reliable

    def _match(self) -> None:
        publishers = self._node.get_publishers_info_by_topic(self.topic_name)
        reliable = all(each.qos_profile.reliability == ReliabilityPolicy.RELIABLE for each in publishers)
        if publishers and reliable != self._reliable:
            self._node.destroy_subscription(self._subscription)
            self._subscribe(reliable)
