"""The control centre: every region's outcomes come here to be routed, stored and passed on."""

import secrets
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from sqdvision.control.checkpoints import pack_memory
from sqdvision.control.courier import Courier, couriers_for
from sqdvision.control.dispatch import Dispatcher
from sqdvision.control.pipeline import Pipeline
from sqdvision.control.post import Carry, Outcome, work
from sqdvision.control.resuming import reconcile, resume
from sqdvision.control.retention import trim
from sqdvision.control.station import UNJUDGED_RUN
from sqdvision.control.store import Record, Store, to_json
from sqdvision.pictures.backlog import Item
from sqdvision.pictures.picture import Shot
from sqdvision.vision.faults import Fault
from sqdvision.vision.view import Aligned

Listener = Callable[[Record, dict[str, bytes]], None]
"""Hears each record once it is stored, with the pictures of the incident that it opens."""

_TRIM_SECONDS, _TRIM_PICTURES = 60, 200


class Centre:
    """Regions are judged side by side, and stored one at a time."""

    def __init__(
        self, pipeline: Pipeline, store: Store, *, restart_changed: bool = False, vehicles: bool = False
    ) -> None:
        """With `vehicles`, they are expected to call in, and a silent one loses its regions."""
        self.pipeline, self.store = pipeline, store
        silent_after = pipeline.table.routing.silent_after if vehicles else np.inf
        self.dispatcher = Dispatcher(pipeline.fleet, pipeline.vehicles, len(pipeline.table.camera), silent_after)
        self.couriers: list[Courier] = couriers_for(pipeline, store, self.status)
        with store.transaction():
            for incident in reconcile(pipeline, store, restart_changed=restart_changed):
                self.tell("incident_ended", incident)
        self.stations = {name: resume(pipeline, store, name) for name in pipeline.regions}
        self.indices = {name: index for index, name in enumerate(pipeline.names)}
        self.values = np.zeros(len(pipeline.names))
        for name, station in self.stations.items():
            self.values[self.indices[name]] = station.carry.memory.value
        self.listeners: list[Listener] = []
        self.counts: Counter[tuple[str, str]] = Counter()
        self.version = 0  # rises with every change that a page would show
        self.lock = threading.RLock()
        self._trimmed, self._untrimmed = -np.inf, 0

    def __enter__(self) -> "Centre":
        for courier in self.couriers:
            courier.start()
        return self

    def __exit__(self, *_: object) -> None:
        deadline = time.monotonic() + 5
        for courier in self.couriers:
            courier.finish(deadline)

    def judge(
        self,
        name: str,
        shot: Shot,
        *,
        item: Item | None = None,
        key: str | None = None,
        aligned: Aligned | Fault | None = None,
    ) -> Record:
        """Return the stored record. A `key` that was used before gets its first record, and nothing is judged."""
        station = self.stations[name]
        with station.lock:
            if key is not None and (first := self.store.reply_to(name, key)):
                return first
            carry, outcome, verdict = work(station.judge, station.carry, shot, item, aligned)
            before, station.verdict = station.verdict, verdict if verdict.picture else station.verdict
            try:
                return self.commit([outcome], {name: carry}, key)[0]
            except BaseException:
                station.verdict = before
                raise

    def commit(self, outcomes: Sequence[Outcome], carries: dict[str, Carry], key: str | None = None) -> list[Record]:
        """Store observations, their feeds' positions and the memories after them: all or nothing."""
        packed = {name: pack_memory(each.memory) for name, each in carries.items()} if self.store.lasting else {}
        with self.lock:
            values, observations = self.values.copy(), []
            incidents = {name: self.stations[name].carry.memory.incident for name in carries}
            with self.store.transaction():
                for outcome in outcomes:
                    name = outcome.observation.region
                    values[self.indices[name]] = outcome.value
                    observations.append(replace(outcome.observation, routing=self.dispatcher.routing(values)[0]))
                    self._store(replace(outcome, observation=observations[-1]), incidents[name], key)
                    incidents[name] = outcome.observation.incident
                for name, data in packed.items():
                    self.store.execute("UPDATE regions SET memory = ? WHERE name = ?", data, name)
            self.values = values
            for name, carry in carries.items():
                self.stations[name].carry = carry
            records = [each.record() for each in observations]
            for record, outcome in zip(records, outcomes, strict=True):
                self._took(record, outcome.pictures)
            self._untrimmed += len(records)
        self.tidy()
        return records

    def notice(self, name: str, kind: str, reason: str) -> None:
        """Report on a region's feed or camera. "offline" holds until "online", or until a picture is stored."""
        with self.lock:
            station = self.stations[name]
            if kind in ("offline", "online"):
                if bool(station.offline) == (kind == "offline"):
                    return
                station.offline = reason if kind == "offline" else None
                station.heard = station.heard if station.offline else None
            now = datetime.now().astimezone().isoformat()
            record = {"type": "notice", "region": name, "time": now, "notice": kind, "reason": reason}
            with self.store.transaction():
                self.store.add_notice(record)
                if kind != "resized":
                    self.tell(f"region_{kind}", record)
            self.publish(record)

    def tell(self, kind: str, about: Record) -> None:
        """Queue a message for each output, inside the caller's transaction."""
        if kind.startswith("incident"):
            message = {"id": f"{self.store.site}-{about['id']}-{kind}", "region": about["region"], "incident": about}
        else:
            message = {
                "id": f"{self.store.site}-{secrets.token_hex(8)}",
                **{key: about[key] for key in ("region", "time", "reason")},
            }
        for courier in self.couriers:
            self.store.execute(
                "INSERT INTO outbox VALUES (NULL, ?, ?)", courier.key, to_json({"type": kind, **message})
            )

    def publish(self, record: Record | None = None, pictures: dict[str, bytes] | None = None) -> None:
        self.version += 1
        for courier in self.couriers:
            courier.wake()
        for listener in self.listeners if record else ():
            listener(record or {}, pictures or {})

    def status(self) -> dict[str, Any]:
        routing, own = self.dispatcher.routing(self.values)
        return {
            "regions": {name: each.status() for name, each in self.stations.items()},
            "routing": routing,
            "vehicles": own,
        }

    def tidy(self, *, now: bool = False) -> None:
        if now or self._untrimmed >= _TRIM_PICTURES or time.monotonic() - self._trimmed > _TRIM_SECONDS:
            self._trimmed, self._untrimmed = time.monotonic(), 0
            retention = self.pipeline.table.retention
            trim(self.store, retention.age, retention.megabytes if self.store.lasting else 50)

    def _store(self, outcome: Outcome, open_incident: int | None, key: str | None) -> None:
        observation, store = outcome.observation, self.store
        if store.lasting:
            store.add_observation(observation, key)
            if item := outcome.item:
                store.execute("INSERT OR REPLACE INTO marks VALUES (?, ?, ?)", observation.region, item.name, item.mark)
        if observation.incident == observation.index:
            self.tell("incident_opened", store.open_incident(observation, outcome.pictures))
        elif observation.alarm:
            store.prolong_incident(observation)
        elif open_incident is not None and observation.incident is None:
            self.tell("incident_ended", store.end_incident(observation.region, observation.time) or {})

    def _took(self, record: Record, pictures: dict[str, bytes]) -> None:
        name = record["region"]
        station, judged = self.stations[name], record["status"] == "ok"
        self.notice(name, "online", "Pictures are coming again.")
        unjudged_before, station.unjudged = station.unjudged, 0 if judged else station.unjudged + 1
        station.last, station.heard = record, time.monotonic()
        self.counts[name, record["status"]] += 1
        self.counts[name, "alarm"] += record["alarm"]
        self.dispatcher.saw(self.indices[name], record["score"], record["alarm"])
        self.publish(record, pictures)
        if station.unjudged == UNJUDGED_RUN:
            self.notice(name, "unjudged", record["reason"])
        elif judged and unjudged_before >= UNJUDGED_RUN:
            self.notice(name, "judged", "Pictures can be judged again.")
