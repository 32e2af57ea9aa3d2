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
        self._owners: dict[str, str] = {}  # by a region's slug, the site that published it last
        self._shared: set[str] = set()  # the slugs that another site uses too, of which the log has told
        self._went_offline = False  # whether a site has left the prefix's status "offline"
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
        self._take_in(status["site"])
        self._clear_removed(status["site"], set(map(slug, left)))
        self._mark_others_offline(status["site"])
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
        if self._retain(f"{topic}/site", status["site"]):  # First, so that whatever follows can be cleared.
            self._owners[slug(name)] = status["site"]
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

    def _clear_removed(self, site: str, left: set[str]) -> None:
        """Only this site's own. Another may use the same prefix."""
        own = {level for level, owner in self._owners.items() if owner == site}
        for level in sorted((own | (left - self._owners.keys())) - self._slugs):
            if level not in left:
                _log.warning("mqtt: clearing the topics of the region %r, which is not in the pipeline.", level)
            for topic in (*self._sensors.pop(level, ()), *self.topics.retained(level)):
                self._retain(topic, "")
            self._owners.pop(level, None)

    def _mark_others_offline(self, site: str) -> None:
        """Sites with one prefix share its status, so this one's "online" would make a stopped site's regions pass for
        watched. Which site stopped is not known, but one that runs puts its own regions back.
        """
        if not self._went_offline:
            return
        for level, owner in self._owners.items():
            if owner != site and level not in self._slugs:
                self._published.pop(topic := self.topics.leaf(level, "availability"), None)
                self._retain(topic, "offline")
        self._went_offline = False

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
        """On the connection's thread."""
        self._heard.append(message)

    def _take_in(self, site: str) -> None:
        """Note what is on the broker. Forget what others have overwritten, so that it is published again."""
        while self._heard:
            message = self._heard.popleft()
            topic, payload = message.topic, message.payload.decode(errors="replace")
            level = topic.split("/")[-2]
            if topic == self.topics.status:
                if payload != "online":  # Another site's end, or the last will of an earlier connection.
                    self._went_offline = True
                    self._published.pop(topic, None)
            elif region := self.topics.occupancy_region(topic):
                if payload and message.retain:  # It may be of a zone or a region that has gone.
                    self._sensors.setdefault(region, set()).add(topic)
            elif topic == self.topics.leaf(level, "site"):
                self._note_owner(level, payload, site, retained=bool(message.retain))
            elif level not in self._slugs or message.retain:
                continue
            elif topic == self.topics.leaf(level, "availability") and payload == "offline":
                if self._published.get(topic) == "online":
                    del self._published[topic]
            elif topic == self.topics.leaf(level, "state") and not payload:
                _log.warning("mqtt: the topics of %r were cleared. If by another site, give each its prefix.", level)
                for each in (*self._sensors.get(level, ()), *self.topics.retained(level)):
                    self._published.pop(each, None)

    def _note_owner(self, level: str, owner: str, site: str, *, retained: bool) -> None:
        if not owner:
            self._owners.pop(level, None)
        elif level not in self._slugs or not retained:  # This site has since written over what was retained of its own.
            self._owners[level] = owner
            if owner != site and level in self._slugs - self._shared:
                self._shared.add(level)
                _log.warning("mqtt: another site publishes a region %r too. Give each site its own prefix.", level)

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
