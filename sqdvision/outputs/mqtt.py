"""The `mqtt` output, with Home Assistant discovery."""

import hashlib
import json
import re
import socket
import threading
import time
from typing import Any
from urllib.parse import urlsplit

from sqdvision.errors import SqdvisionError
from sqdvision.feeds.addresses import Address

_TIMEOUT = 5.0
_FIGURES_EVERY = 1.0  # Seconds between updates that change only numbers.


def slug(name: str) -> str:
    """A name as one level of a topic. Where letters must go, a digest keeps different names apart."""
    if re.fullmatch(r"[A-Za-z0-9_-]{1,60}", name):
        return name
    return re.sub(r"[^A-Za-z0-9]+", "_", name)[:40] + "-" + hashlib.sha256(name.encode()).hexdigest()[:8]


class Mqtt:
    def __init__(
        self,
        regions: list[str],
        url: str,
        prefix: str = "sqdvision",
        discovery: str = "homeassistant",
        ca_file: str | None = None,
    ) -> None:
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion

        address = Address.parse(url)
        place = urlsplit(address.url)
        if address.scheme not in ("mqtt", "mqtts") or not place.hostname:
            raise SqdvisionError("mqtt: the url must look like mqtt://host:1883 or mqtts://user:password@host.")
        if not prefix or re.search(r"[+#\0]|^\$", prefix + "/" + discovery):
            raise SqdvisionError("mqtt: prefix and discovery must be topics without + or #.")
        self.regions, self.prefix, self.discovery = regions, prefix, discovery
        self._connected, self._refusal = threading.Event(), "no connection"
        self._published: dict[str, str] = {}
        self._figures_at, self._started = 0.0, False
        self.client = Client(CallbackAPIVersion.VERSION2)
        if address.user is not None:
            self.client.username_pw_set(address.user, address.password)
        if address.scheme == "mqtts":
            self.client.tls_set(ca_file)
        self.client.will_set(f"{prefix}/status", "offline", qos=1, retain=True)
        self.client.reconnect_delay_set(1, 10)
        # Or each message waits some 40 ms for the acknowledgement of the one before.
        self.client.on_socket_open = lambda *given: given[2].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.client.max_queued_messages_set(1000)
        self.client.on_connect, self.client.on_disconnect = self._on_connect, lambda *_: self._connected.clear()
        self.client.connect_async(
            place.hostname, place.port or (8883 if address.scheme == "mqtts" else 1883), keepalive=15
        )
        self._unconfirmed: tuple[str, Any] | None = None

    def send(self, message: dict[str, Any], picture: bytes | None) -> None:
        self._await_connection()
        # The client sends an unconfirmed message again by itself, so it is not handed over twice.
        if not self._unconfirmed or self._unconfirmed[0] != message["id"]:
            if picture:  # One at a time: a broker holds back a second acknowledgement for some 40 ms.
                topic = f"{self._topic(message['region'])}/picture"
                self.client.publish(topic, picture, qos=1, retain=True).wait_for_publish(_TIMEOUT)
            self._unconfirmed = message["id"], self.client.publish(f"{self.prefix}/events", json.dumps(message), qos=1)
        try:
            self._unconfirmed[1].wait_for_publish(_TIMEOUT)
        except (RuntimeError, ValueError):
            self._unconfirmed = None
            raise
        if not self._unconfirmed[1].is_published():
            raise SqdvisionError("The broker did not confirm the message. Check the broker.")

    def update(self, status: dict[str, Any]) -> None:
        self._await_connection()
        figures = time.monotonic() - self._figures_at > _FIGURES_EVERY
        for name, region in status["regions"].items():
            topic = self._topic(name)
            self._retain(f"{topic}/availability", "offline" if region["state"] == "offline" else "online")
            changed = self._retain(f"{topic}/state", region["state"])
            changed |= self._retain(f"{topic}/incidents", str(len(region["incidents"])))
            if changed or figures:
                details = {**region, "name": name, "probability": status["routing"][name]}
                del details["age"]
                self._retain(f"{topic}/details", json.dumps(details))
        if figures:
            self._figures_at = time.monotonic()
            self._retain(f"{self.prefix}/routing", json.dumps(status["routing"]))

    def close(self) -> None:
        if self._connected.is_set():
            self.client.publish(f"{self.prefix}/status", "offline", qos=1, retain=True).wait_for_publish(2)
        self.client.disconnect()
        self.client.loop_stop()

    def _await_connection(self) -> None:
        if not self._started:
            self._started = True
            self.client.loop_start()
        if not self._connected.wait(2):
            raise SqdvisionError(f"Cannot reach the broker ({self._refusal}). Check its address and password.")

    def _on_connect(self, client: Any, userdata: object, flags: object, reason: Any, properties: object) -> None:
        if reason.is_failure:
            self._refusal = str(reason)
            return
        self._published, self._figures_at = {}, 0.0  # A restarted broker may have forgotten all.
        for name in self.regions if self.discovery else ():
            for component, key, config in self._entities(name):
                topic = f"{self.discovery}/{component}/{slug(self.prefix)}/{slug(name)}_{key}/config"
                client.publish(topic, json.dumps(config), retain=True)
        client.publish(f"{self.prefix}/status", "online", qos=1, retain=True)
        self._connected.set()

    def _entities(self, name: str) -> list[tuple[str, str, dict[str, Any]]]:
        topic, device = self._topic(name), f"{slug(self.prefix)}_{slug(name)}"
        state, details = {"state_topic": f"{topic}/state"}, f"{topic}/details"
        # Home Assistant reads "None" as unknown, which is what a picture that was not judged means.
        alarm = "{{ 'ON' if value == 'alarming' else 'OFF' if value in ('quiet', 'rising') else 'None' }}"
        share = "{{ (100 * value_json.probability) | round(1) }}"
        entities: list[tuple[str, str, dict[str, Any]]] = [
            ("binary_sensor", "alarm", {**state, "value_template": alarm, "device_class": "problem"}),
            ("sensor", "state", {**state, "json_attributes_topic": details}),
            ("sensor", "probability", {"state_topic": details, "value_template": share, "unit_of_measurement": "%"}),
            ("sensor", "incidents", {"state_topic": f"{topic}/incidents", "state_class": "measurement"}),
            ("image", "incident", {"image_topic": f"{topic}/picture", "content_type": "image/jpeg"}),
        ]
        for _, key, config in entities:
            config |= {
                "name": key.capitalize(),
                "unique_id": f"{device}_{key}",
                "device": {"identifiers": [device], "name": name, "manufacturer": "sqdvision"},
                "availability": [{"topic": f"{self.prefix}/status"}, {"topic": f"{topic}/availability"}],
                "availability_mode": "all",
            }
        return entities

    def _retain(self, topic: str, payload: str) -> bool:
        """Publish if it differs from the last, and say whether it did."""
        if self._published.get(topic) == payload:
            return False
        self.client.publish(topic, payload, retain=True)
        self._published[topic] = payload
        return True

    def _topic(self, region: str) -> str:
        return f"{self.prefix}/regions/{slug(region)}"
