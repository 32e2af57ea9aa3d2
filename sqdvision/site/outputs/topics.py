"""The names of a site's MQTT topics, and what it announces to Home Assistant."""

import hashlib
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

_COMPONENTS = {
    "alarm": "binary_sensor",
    "state": "sensor",
    "probability": "sensor",
    "incidents": "sensor",
    "incident": "image",
    "opened": "event",
}
_LEAVES = ("availability", "incidents", "details", "picture", "occupancy", "state", "site")
# Home Assistant passes over an empty result. A JSON string is also a string in its templates.
_OPENED = (
    "{% if value_json.type == 'incident_opened' and value_json.region == NAME %}"
    "{{ {'event_type': value_json.type, 'message_id': value_json.id, 'incident': value_json.incident.id, "
    "'box': value_json.incident.box, 'link': value_json.get('link'), 'label': value_json.incident.label, "
    "'name': value_json.incident.name, 'confidence': value_json.incident.confidence, "
    "'zones': value_json.incident.get('zones')} | to_json }}{% endif %}"
)
# Each change of an attribute is a row in Home Assistant's database, so these are the ones that seldom change.
_ATTRIBUTES = (
    "{{ {'reason': value_json.reason, 'limitation': value_json.limitation, "
    "'incidents': value_json.incidents | map(attribute='id') | list, "
    "'labels': value_json.incidents | map(attribute='label') | list} | to_json if value else '{}' }}"
)
LABELS = ("person", "vehicle", "animal", "other")
_OCCUPANCY = "-occupancy-"
_WATCHED = ("quiet", "rising", "alarming", "muted")


def slug(name: str) -> str:
    """A name as one level of a topic. Where letters must go, a digest keeps different names apart."""
    if re.fullmatch(r"[A-Za-z0-9_-]{1,60}", name):
        return name
    return re.sub(r"[^A-Za-z0-9]+", "_", name)[:40] + "-" + hashlib.sha256(name.encode()).hexdigest()[:8]


def occupancy(region: dict[str, Any]) -> dict[str, str]:
    """The state of each of a region's occupancy sensors. There are none while it is not watched."""
    occupied = region.get("occupied", {})
    return {
        _occupancy_key(label, zone): "ON" if label in occupied and zone in (None, *occupied[label]) else "OFF"
        for zone, label in product([None, *region.get("zones", [])] if region["state"] in _WATCHED else [], LABELS)
    }


def _occupancy_key(label: str, zone: str | None) -> str:
    return f"{slug(zone)}_{label}" if zone else label


@dataclass(frozen=True)
class Topics:
    prefix: str
    discovery: str

    @property
    def status(self) -> str:
        return f"{self.prefix}/status"

    def region(self, name: str) -> str:
        return f"{self.prefix}/regions/{slug(name)}"

    def traces(self) -> list[str]:
        """The filters for what sites have left here. The owners come last, so that all else is known by then."""
        sensors = [f"{self.discovery}/binary_sensor/{slug(self.prefix)}/+/config"] if self.discovery else []
        return [*sensors, *(self.leaf("+", leaf) for leaf in ("state", "availability", "site"))]

    def leaf(self, level: str, leaf: str) -> str:
        """One of a region's topics, by its slug."""
        return f"{self.prefix}/regions/{level}/{leaf}"

    def retained(self, level: str) -> list[str]:
        """All that a region leaves on the broker, by its slug. Its owner is last, as that marks the rest."""
        configs = [self._config(level, key) for key in _COMPONENTS if self.discovery]
        return configs + [self.leaf(level, leaf) for leaf in _LEAVES]

    def occupancy_configs(self, name: str, zones: Sequence[str]) -> dict[str, str]:
        """Payloads by topic: a sensor for each label, in the whole region and in each zone."""
        configs = {}
        for zone, label in product([None, *zones] if self.discovery else [], LABELS):
            key = _occupancy_key(label, zone)
            state = f"value_json[{json.dumps(key)}]"
            configs[f"{self.discovery}/binary_sensor/{slug(self.prefix)}/{slug(name)}{_OCCUPANCY}{key}/config"] = (
                json.dumps(
                    {
                        "name": f"{zone} {label}" if zone else label.capitalize(),
                        "device_class": "occupancy",
                        "state_topic": f"{self.region(name)}/occupancy",
                        "value_template": f"{{{{ {state} | default('None') if value else 'None' }}}}",
                        **self._availability(name),
                        **self._identity(name, f"occupancy_{key}"),
                    }
                )
            )
        return configs

    def occupancy_region(self, topic: str) -> str | None:
        """The slug of the region, if this is the configuration of an occupancy sensor."""
        level, found, _ = topic.split("/")[-2].rpartition(_OCCUPANCY)
        return level if found and topic.endswith("/config") else None

    def announcements(self, name: str) -> dict[str, str]:
        """Payloads by topic."""
        topic = self.region(name)
        state = {"state_topic": f"{topic}/state"}
        details = f"{topic}/details"
        # Home Assistant reads "None" as unknown, which is what a picture that was not judged means.
        alarm = "{{ 'ON' if value == 'alarming' else 'OFF' if value in ('quiet', 'rising') else 'None' }}"
        # The details are empty for a moment as a region is removed.
        count = (
            "{{ value_json.incidents | count "
            "if value and (value_json.incidents or value_json.state in ('quiet', 'rising')) else 'None' }}"
        )
        share = "{{ (100 * value_json.probability) | round(0) | int if value else 'None' }}"
        entities: dict[str, dict[str, Any]] = {
            "alarm": {**state, "value_template": alarm, "device_class": "problem"},
            "state": {**state, "json_attributes_topic": details, "json_attributes_template": _ATTRIBUTES},
            "probability": {"state_topic": details, "value_template": share, "unit_of_measurement": "%"},
            "incidents": {"state_topic": details, "value_template": count, "state_class": "measurement"},
            "incident": {"image_topic": f"{topic}/picture", "content_type": "image/jpeg"},
        }
        for key, config in entities.items():
            config |= {"name": key.capitalize(), **self._availability(name)}
        # It is always available: coming back would trigger an automation, and being away would hide an incident.
        entities["opened"] = {
            "name": "New incident",
            "state_topic": f"{self.prefix}/events",
            "qos": 1,
            "event_types": ["incident_opened"],
            "value_template": _OPENED.replace("NAME", json.dumps(name, ensure_ascii=False)),
        }
        for key, config in entities.items():
            config |= self._identity(name, key)
        return {self._config(slug(name), key): json.dumps(each) for key, each in entities.items() if self.discovery}

    def _availability(self, name: str) -> dict[str, Any]:
        topics = self.status, f"{self.region(name)}/availability"
        return {"availability": [{"topic": each} for each in topics], "availability_mode": "all"}

    def _identity(self, name: str, key: str) -> dict[str, Any]:
        device = f"{slug(self.prefix)}_{slug(name)}"
        return {
            "unique_id": f"{device}_{key}",
            "device": {"identifiers": [device], "name": name, "manufacturer": "sqdvision"},
        }

    def _config(self, level: str, key: str) -> str:
        return f"{self.discovery}/{_COMPONENTS[key]}/{slug(self.prefix)}/{level}_{key}/config"
