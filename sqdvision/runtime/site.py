"""The running site: every region's outcomes come here to be routed, stored and passed on."""

import secrets
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from sqdvision.feeds.backlog import Item
from sqdvision.outputs.delivery import Sender, senders_for
from sqdvision.pictures.picture import Shot
from sqdvision.pipeline.loading import Pipeline
from sqdvision.runtime.region import UNJUDGED_RUN
from sqdvision.runtime.resuming import reconcile, resume
from sqdvision.storage.checkpoints import pack_memory
from sqdvision.storage.database import Record
from sqdvision.storage.store import Store
from sqdvision.vehicles.dispatch import Dispatcher
from sqdvision.vision.faults import Fault
from sqdvision.vision.view import Aligned
from sqdvision.watching.outcomes import Checkpoint, Outcome, judge_shot

Listener = Callable[[Record, dict[str, bytes]], None]
"""Hears each record once it is stored, with the pictures of the incident that it opens."""

_TRIM_SECONDS, _TRIM_PICTURES = 60, 200


class RunningSite:
    """Regions are judged side by side, and stored one at a time."""

    def __init__(
        self, pipeline: Pipeline, store: Store, *, restart_changed: bool = False, vehicles: bool = False
    ) -> None:
        """With `vehicles`, they are expected to call in, and a silent one loses its regions."""
        self.pipeline, self.store = pipeline, store
        silent_after = pipeline.table.routing.silent_after if vehicles else np.inf
        self.dispatcher = Dispatcher(pipeline.fleet, pipeline.vehicles, len(pipeline.table.camera), silent_after)
        self.senders: list[Sender] = senders_for(pipeline, store, self.status)
        with store.transaction():
            for incident in reconcile(pipeline, store, restart_changed=restart_changed):
                self.queue_message("incident_ended", incident)
        self.regions = {name: resume(pipeline, store, name) for name in pipeline.regions}
        self.indices = {name: index for index, name in enumerate(pipeline.names)}
        self.values = np.zeros(len(pipeline.names))
        for name, running in self.regions.items():
            self.values[self.indices[name]] = running.checkpoint.memory.value
        self.listeners: list[Listener] = []
        self.counts: Counter[tuple[str, str]] = Counter()
        self.version = 0  # rises with every change that a page would show
        self.lock = threading.RLock()
        self._trimmed, self._untrimmed = -np.inf, 0

    def __enter__(self) -> "RunningSite":
        for sender in self.senders:
            sender.start()
        return self

    def __exit__(self, *_: object) -> None:
        deadline = time.monotonic() + 5
        for sender in self.senders:
            sender.finish(deadline)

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
        running = self.regions[name]
        with running.lock:
            if key is not None and (first := self.store.reply_to(name, key)):
                return first
            checkpoint, outcome, verdict = judge_shot(running.judge, running.checkpoint, shot, item, aligned)
            before, running.verdict = running.verdict, verdict if verdict.picture else running.verdict
            try:
                return self.commit([outcome], {name: checkpoint}, key)[0]
            except BaseException:
                running.verdict = before
                raise

    def commit(
        self, outcomes: Sequence[Outcome], checkpoints: dict[str, Checkpoint], key: str | None = None
    ) -> list[Record]:
        """Store observations, their feeds' positions and the memories after them: all or nothing."""
        packed = {name: pack_memory(each.memory) for name, each in checkpoints.items()} if self.store.lasting else {}
        with self.lock:
            values, observations = self.values.copy(), []
            incidents = {name: self.regions[name].checkpoint.memory.incident for name in checkpoints}
            with self.store.transaction():
                for outcome in outcomes:
                    name = outcome.observation.region
                    values[self.indices[name]] = outcome.value
                    observations.append(replace(outcome.observation, routing=self.dispatcher.routing(values)[0]))
                    self._store(replace(outcome, observation=observations[-1]), incidents[name], key)
                    incidents[name] = outcome.observation.incident
                for name, data in packed.items():
                    self.store.regions.set_memory(name, data)
            self.values = values
            for name, checkpoint in checkpoints.items():
                self.regions[name].checkpoint = checkpoint
            records = [each.record() for each in observations]
            for record, outcome in zip(records, outcomes, strict=True):
                self._after_storing(record, outcome.pictures)
            self._untrimmed += len(records)
        self.apply_retention()
        return records

    def notice(self, name: str, kind: str, reason: str) -> None:
        """Report on a region's feed or camera. "offline" holds until "online", or until a picture is stored."""
        with self.lock:
            running = self.regions[name]
            if kind in ("offline", "online"):
                if bool(running.offline) == (kind == "offline"):
                    return
                running.offline = reason if kind == "offline" else None
                running.heard = running.heard if running.offline else None
            now = datetime.now().astimezone().isoformat()
            record = {"type": "notice", "region": name, "time": now, "notice": kind, "reason": reason}
            with self.store.transaction():
                self.store.add_notice(record)
                if kind != "resized":
                    self.queue_message(f"region_{kind}", record)
            self.publish(record)

    def queue_message(self, kind: str, about: Record) -> None:
        """Queue a message for each output, inside the caller's transaction."""
        if kind.startswith("incident"):
            message = {"id": f"{self.store.site}-{about['id']}-{kind}", "region": about["region"], "incident": about}
        else:
            message = {
                "id": f"{self.store.site}-{secrets.token_hex(8)}",
                **{key: about[key] for key in ("region", "time", "reason")},
            }
        for sender in self.senders:
            self.store.outbox.add(sender.key, {"type": kind, **message})

    def publish(self, record: Record | None = None, pictures: dict[str, bytes] | None = None) -> None:
        self.version += 1
        for sender in self.senders:
            sender.wake()
        for listener in self.listeners if record else ():
            listener(record or {}, pictures or {})

    def status(self) -> dict[str, Any]:
        routing, own = self.dispatcher.routing(self.values)
        return {
            "regions": {name: each.status() for name, each in self.regions.items()},
            "routing": routing,
            "vehicles": own,
        }

    def apply_retention(self, *, now: bool = False) -> None:
        if now or self._untrimmed >= _TRIM_PICTURES or time.monotonic() - self._trimmed > _TRIM_SECONDS:
            self._trimmed, self._untrimmed = time.monotonic(), 0
            retention = self.pipeline.table.retention
            self.store.trim(retention.age, retention.megabytes if self.store.lasting else 50)

    def _store(self, outcome: Outcome, open_incident: int | None, key: str | None) -> None:
        observation, store = outcome.observation, self.store
        if store.lasting:
            store.add_observation(observation, key)
            if item := outcome.item:
                store.regions.set_mark(observation.region, item.name, item.mark)
        if observation.incident == observation.index:
            self.queue_message("incident_opened", store.incidents.open(observation, outcome.pictures))
        elif observation.alarm:
            store.incidents.prolong(observation)
        elif open_incident is not None and observation.incident is None:
            self.queue_message("incident_ended", store.incidents.end(observation.region, observation.time) or {})

    def _after_storing(self, record: Record, pictures: dict[str, bytes]) -> None:
        name = record["region"]
        running, judged = self.regions[name], record["status"] == "ok"
        self.notice(name, "online", "Pictures are coming again.")
        unjudged_before, running.unjudged = running.unjudged, 0 if judged else running.unjudged + 1
        running.last, running.heard = record, time.monotonic()
        self.counts[name, record["status"]] += 1
        self.counts[name, "alarm"] += record["alarm"]
        self.dispatcher.saw(self.indices[name], record["score"], record["alarm"])
        self.publish(record, pictures)
        if running.unjudged == UNJUDGED_RUN:
            self.notice(name, "unjudged", record["reason"])
        elif judged and unjudged_before >= UNJUDGED_RUN:
            self.notice(name, "judged", "Pictures can be judged again.")
