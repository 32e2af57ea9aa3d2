"""The `mqtt` output, with Home Assistant discovery."""

import hashlib
import json
import logging
import re
import socket
import time
from collections import deque
from contextlib import suppress
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from sqdvision import tls
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.addresses import Address
from sqdvision.site.outputs.failures import Failure, Refused, Unavailable
from sqdvision.site.outputs.topics import Topics, occupancy, slug

if TYPE_CHECKING:
    from paho.mqtt.client import MQTTMessage

    from sqdvision.site.outputs.broker import Connection

_FIGURES_EVERY = 1.0  # Seconds between updates that change only numbers.
_CONFIRMING = 1.0  # Seconds that one update may spend waiting for the broker, since an alarm may be next.
_DENIED_EVERY = 10.0  # Seconds before a refused topic is tried again.
_log = logging.getLogger(__name__)


class Mqtt:
    def __init__(
        self,
        regions: list[str],
        url: str,
        prefix: str = "sqdvision",
        discovery: str = "homeassistant",
        ca_file: str | None = None,
        verify: bool = True,
    ) -> None:
        self.address = Address.parse(url)
        place = urlsplit(self.address.url)
        if self.address.scheme not in ("mqtt", "mqtts") or not place.hostname or place.port == 0:
            raise SqdvisionError("mqtt: the url must look like mqtt://host:1883 or mqtts://user:password@host.")
        if not prefix or re.search(r"[+#\0]|^\$", prefix + "/" + discovery):
            raise SqdvisionError("mqtt: prefix and discovery must be topics without + or #.")
        tls.check_options(ca_file, verify)
        self._context = tls.context(ca_file, verify) if self.address.scheme == "mqtts" else None
        self.topics = Topics(prefix, discovery)
        self._slugs = set(map(slug, regions))
        self._announcements = {name: self.topics.announcements(name) for name in regions}
        self.shown = f"{self.address.scheme}://{place.netloc}"
        # The same after a restart, so that the broker ends the old connection first. Every broker takes 23 characters.
        identity = json.dumps([socket.gethostname(), self.address.user, prefix, discovery, sorted(regions)])
        self._client_id = "sqdvision" + hashlib.sha256(identity.encode()).hexdigest()[:14]
        self._connection: Connection | None = None
        self._heard: deque[MQTTMessage] = deque()
        self._published: dict[str, str] = {}
        self._labels: dict[str, object] = {}  # of each region's open incidents, as last published
        self._sensors: dict[str, set[str]] = {}  # by a region's slug, the occupancy sensors that are on the broker
        self._zones: dict[str, tuple[list[str], dict[str, str]]] = {}  # each region's, with their sensors
        self._confirmed: set[str] = set()
        self._denied: dict[str, tuple[float, str]] = {}  # When and why.
        self._figures_at = self._confirm_until = 0.0
        self._failed_subscriptions = 0

    def send(self, message: dict[str, Any], picture: bytes | None) -> None:
        if picture and message["type"] in ("test", "digest"):
            self._send_picture(f"{self.topics.prefix}/{message['type']}/picture", picture, retain=False)
        elif picture:
            self._send_picture(f"{self.topics.region(message['region'])}/picture", picture, retain=True)
        self._connected().publish(f"{self.topics.prefix}/events", json.dumps(message), retain=False)

    def update(self, status: dict[str, Any]) -> None:
        self._connected()
        self._confirm_until = time.monotonic() + _CONFIRMING
        # When the regions change, this output is about to be replaced. It clears those that left, which needs no leave
        # to read, and leaves the new ones to its successor.
        left = [name for name in self._announcements if name not in status["regions"]]
        self._announcements = {name: each for name, each in self._announcements.items() if name not in left}
        self._slugs -= set(map(slug, left))
        figures = time.monotonic() - self._figures_at > _FIGURES_EVERY
        for name in self._announcements:
            self._update_region(name, status, figures)
        if figures:
            self._figures_at = time.monotonic()
            self._retain(f"{self.topics.prefix}/routing", json.dumps(status["routing"]))
        for level in sorted({*self._take_in(), *map(slug, left)}):
            if level not in map(slug, left):
                _log.warning("mqtt: clearing the topics of the region %r, which is not in the pipeline.", level)
            for topic in (*self._sensors.pop(level, ()), *self.topics.retained(level)):
                self._retain(topic, "")
        for topic in [topic for topic in self._denied if self._published.get(topic) == ""]:
            self._retain(topic, "")
        self._retain(self.topics.status, "online")  # Last, or an earlier run's "quiet" would pass for the present.
        if self._denied:
            raise Refused(next(iter(self._denied.values()))[1])

    def close(self) -> None:
        if connection := self._connection:
            with suppress(Failure):
                connection.publish(self.topics.status, "offline")
            connection.close(orderly=connection.alive)

    def _update_region(self, name: str, status: dict[str, Any], figures: bool) -> None:
        region = status["regions"][name]
        topic = self.topics.region(name)
        for config, payload in self._announcements[name].items():
            self._retain(config, payload)
        zones = region.get("zones", [])
        if self._zones.get(name, (None,))[0] != zones:
            self._zones[name] = zones, self.topics.occupancy_configs(name, zones)
        sensors = self._zones[name][1]
        for config in sorted({*sensors, *self._sensors.get(slug(name), ())}):
            self._retain(config, sensors.get(config, ""))
        self._sensors[slug(name)] = set(sensors)
        self._retain(f"{topic}/occupancy", json.dumps(occupancy(region)))
        changed = self._retain(f"{topic}/state", region["state"])
        changed |= self._retain(f"{topic}/incidents", str(len(region["incidents"])))
        labels = [(each["label"], each["name"]) for each in region["incidents"]]
        if changed or figures or labels != self._labels.get(name):
            self._labels[name] = labels
            details = {**region, "name": name, "probability": status["routing"][name]}
            del details["age"]
            self._retain(f"{topic}/details", json.dumps(details))
        self._retain(f"{topic}/availability", "offline" if region["state"] == "offline" else "online")

    def _send_picture(self, topic: str, picture: bytes, *, retain: bool) -> None:
        from sqdvision.site.outputs.broker import Dropped

        # Many brokers just hang up on a packet that is too large. Once may be chance.
        for _ in range(2):
            try:
                return self._connected().publish(topic, picture, retain=retain)
            except (Dropped, Refused) as error:
                reason = str(error)
                if isinstance(error, Refused):
                    break
        with suppress(Refused, Dropped):  # Or an earlier incident's picture would pass for this one's.
            self._connected().publish(topic, b"", retain=retain)
        raise Refused(reason)

    def _connected(self) -> "Connection":
        from sqdvision.site.outputs.broker import Connection

        if self._connection and self._connection.alive:
            return self._connection
        if self._connection:
            self._connection.close(orderly=False)
            self._connection = None
        self._connection = Connection.open(self.address, self._context, self._client_id, self.topics.status)
        # A restarted broker may have forgotten all.
        self._published = {}
        self._confirmed = set()
        self._denied = {}
        self._figures_at = 0.0
        try:
            if self._failed_subscriptions < 2:  # Some brokers hang up on a client that may only publish.
                self._failed_subscriptions += 1
                self._connection.subscribe([self.topics.status, *self.topics.traces()], self._hear)
                self._failed_subscriptions = 0
        except Failure as error:
            raise Unavailable(str(error)) from error
        return self._connection

    def _hear(self, message: "MQTTMessage") -> None:
        """On the connection's thread. Keep what was there before, and what undoes this site's own topics."""
        if message.topic == self.topics.status:
            wanted = message.payload != b"online" and not message.retain
        else:
            wanted = bool(message.retain) or not message.payload
        if wanted:
            self._heard.append(message)

    def _take_in(self) -> list[str]:
        """Forget what others have overwritten, so that it is published again. Return the removed regions' slugs."""
        removed = set()
        while self._heard:
            message = self._heard.popleft()
            if message.topic == self.topics.status:  # The last will of an earlier connection, under another id.
                self._published.pop(message.topic, None)
            elif level := self.topics.occupancy_region(message.topic):
                if message.payload:  # It may be of a zone or a region that has gone.
                    self._sensors.setdefault(level, set()).add(message.topic)
                    removed |= {level} - self._slugs
            elif (level := self.topics.slug_in(message.topic)) is None:
                continue
            elif level not in self._slugs:
                removed |= {level} if message.payload else set()
            elif not message.payload and message.topic == self.topics.retained(level)[-1]:
                _log.warning("mqtt: the topics of %r were cleared. If by another site, give each its prefix.", level)
                for topic in (*self._sensors.get(level, ()), *self.topics.retained(level)):
                    self._published.pop(topic, None)
        return sorted(removed)

    def _retain(self, topic: str, payload: str) -> bool:
        """Publish if it differs from the last, and say whether it did. Confirming a topic once shows it is allowed."""
        now = time.monotonic()
        denied = self._denied.get(topic)
        confirm = topic not in self._confirmed and now < self._confirm_until
        due = confirm and now - denied[0] > _DENIED_EVERY if denied else self._published.get(topic) != payload
        if not due or not self._connection:
            return False
        try:
            self._connection.publish(topic, payload, confirm=confirm)
            self._denied.pop(topic, None)
            self._confirmed |= {topic} if confirm else set()
        except Refused as error:
            self._denied[topic] = now, str(error)
        self._published[topic] = payload
        return True
