"""One connection to an MQTT broker. A lost one is replaced, so that no refused packet is ever sent again unasked."""

import socket
import ssl
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion

from sqdvision import tls
from sqdvision.imaging.feeds.addresses import Address
from sqdvision.site.outputs.failures import Failure, Refused, Unavailable

_TIMEOUT = 10.0
_SLOWEST_LINK = 10_000  # Bytes a second, for the time that a picture may take.
_VERSIONS = (MQTTProtocolVersion.MQTTv5, MQTTProtocolVersion.MQTTv311, MQTTProtocolVersion.MQTTv31)
_UNSPECIFIED = 0x80
_UNSUPPORTED_VERSION = 0x84
_QUOTA_EXCEEDED = 0x97


class Dropped(Failure):
    """The connection ended before the broker's answer."""


class _Client(Client):
    ended: Callable[[], None]

    def loop_forever(self, *arguments: Any, **options: Any) -> Any:
        # Paho raises on an answer outside the standard, such as Mosquitto's to a message over its size limit.
        with suppress(Exception):
            super().loop_forever(*arguments, **options)
        self.ended()


class Connection:
    def __init__(self, client_id: str, version: MQTTProtocolVersion) -> None:
        self.alive = True
        self._largest = float("inf")
        self._answers: dict[int, Any] = {}  # Reason codes by packet id. The answer to connecting is under 0.
        self._news = threading.Condition()
        self._client = client = _Client(
            CallbackAPIVersion.VERSION2, client_id, protocol=version, reconnect_on_failure=False
        )
        client.ended = self._end
        client.on_connect = self._on_connect
        client.on_publish = client.on_subscribe = lambda _, __, packet, reason, ___: self._note(packet, reason)
        # Or each message waits some 40 ms for the acknowledgement of the one before.
        client.on_socket_open = lambda *given: given[2].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    @classmethod
    def open(cls, address: Address, context: ssl.SSLContext | None, client_id: str, will: str) -> "Connection":
        """With the newest protocol that the broker speaks. `will` is the topic that says "offline" after a loss."""
        place = urlsplit(address.url)
        for version in _VERSIONS:
            made = cls(client_id, version)
            client = made._client
            if address.user is not None:
                client.username_pw_set(address.user, address.password)
            if context:
                client.tls_set_context(context)
            client.will_set(will, "offline", qos=1, retain=True)
            try:
                client.connect(place.hostname or "", place.port or (8883 if context else 1883), keepalive=15)
            except OSError as error:
                cause = tls.certificate_problem(error) or f"Check its address ({error.strerror or error})."
                raise Unavailable(f"Cannot reach the broker. {cause}") from error
            client.loop_start()
            reason = made._answer(0, _TIMEOUT)
            if reason is not None and not reason.is_failure:
                return made
            made.close()
            # An older broker refuses the version, or just hangs up.
            if reason is not None and reason.value != _UNSUPPORTED_VERSION:
                raise Unavailable(f"The broker refused the connection ({reason}). Check the user and the password.")
        raise Unavailable("The broker does not answer in MQTT. Check its port, and whether it needs mqtts://.")

    def publish(self, topic: str, payload: str | bytes, *, retain: bool = True, confirm: bool = True) -> None:
        data = payload.encode() if isinstance(payload, str) else payload
        if len(topic.encode()) + len(data) + 10 > self._largest:
            raise Refused(f"The broker takes {self._largest:,} bytes at most, too few for {topic}. Raise its limit.")
        with self._news:
            self._answers.clear()  # Packet ids come round again.
        packet = self._client.publish(topic, data, qos=int(confirm), retain=retain).mid
        if not confirm:
            return
        reason = self._require(packet, topic, _TIMEOUT + len(data) / _SLOWEST_LINK)
        if reason.is_failure:
            kind = {_QUOTA_EXCEEDED: Unavailable, _UNSPECIFIED: Failure}.get(reason.value, Refused)
            raise kind(f"The broker refused {topic} ({reason}). Check its access list and its limits.")

    def subscribe(self, topics: list[str], hear: Callable[[MQTTMessage], None]) -> None:
        self._client.on_message = lambda _, __, message: hear(message)
        self._require(self._client.subscribe([(topic, 0) for topic in topics])[1] or -1, "a subscription", _TIMEOUT)

    def close(self, *, orderly: bool = True) -> None:
        """After an orderly end the broker drops the last will."""
        self.alive, link = False, self._client.socket()
        if orderly:
            self._client.disconnect()
        elif isinstance(link, socket.socket):
            with suppress(OSError):
                socket.socket.shutdown(link, socket.SHUT_RDWR)  # Beneath TLS, which the other thread is using.
        with suppress(AttributeError):  # Paho forgets its thread as that ends.
            self._client.loop_stop()
        if link:
            link.close()
        self._client.on_connect = self._client.on_publish = self._client.on_subscribe = None
        del self._client.ended  # With no cycle left, the client and its own sockets are freed at once.

    def _require(self, packet: int, subject: str, timeout: float) -> Any:
        if (reason := self._answer(packet, timeout)) is not None:
            return reason
        if not self.alive:
            raise Dropped(f"The connection broke on {subject}. Check the broker's size limit and its access list.")
        self.alive = False
        raise Failure(f"The broker did not confirm {subject}. Check the broker.")

    def _answer(self, packet: int, timeout: float) -> Any:
        with self._news:
            self._news.wait_for(lambda: packet in self._answers or not self.alive, timeout)
            return self._answers.pop(packet, None)

    def _on_connect(self, client: object, userdata: object, flags: object, reason: Any, properties: object) -> None:
        self._largest = getattr(properties, "MaximumPacketSize", self._largest)
        self._note(0, reason)

    def _note(self, packet: int, reason: Any) -> None:
        with self._news:
            self._answers[packet] = reason
            self._news.notify_all()

    def _end(self) -> None:
        with self._news:
            self.alive = False
            self._news.notify_all()
