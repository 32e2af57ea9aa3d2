"""The running site: every region's outcomes come here to be routed, stored and passed on."""

import secrets
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np

from sqdvision.feeds.backlog import Item
from sqdvision.outputs.delivery import Sender, senders_for
from sqdvision.pictures.picture import Shot
from sqdvision.pipeline.loading import Pipeline
from sqdvision.runtime.resuming import reconcile, resume
from sqdvision.storage.checkpoints import pack_sight
from sqdvision.storage.database import Record
from sqdvision.storage.store import Store
from sqdvision.vehicles.dispatch import Dispatcher
from sqdvision.vision.faults import Fault
from sqdvision.vision.view import Aligned
from sqdvision.watching.outcomes import Checkpoint, Outcome, judge_shot

Listener = Callable[[Record, Outcome | None], None]
"""Hears each record once it is stored. An observation comes with its outcome, which has the store's incident ids."""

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
                record = self.commit([outcome], {name: checkpoint}, key)[0]
            except BaseException:
                running.verdict = before
                raise
            change = verdict.change
            running.changes = {each.id: partial(change, each.id) for each in verdict.updates} if change else {}
            return record

    def commit(
        self, outcomes: Sequence[Outcome], checkpoints: dict[str, Checkpoint], key: str | None = None
    ) -> list[Record]:
        """Store observations, their feeds' positions and the memories after them: all or nothing."""
        with self.lock:
            values, stored = self.values.copy(), []
            standings = {name: self.regions[name].standing for name in checkpoints}
            with self.store.transaction():
                for outcome in outcomes:
                    name = outcome.observation.region
                    values[self.indices[name]] = outcome.value
                    observation = replace(outcome.observation, routing=self.dispatcher.routing(values)[0])
                    before, standings[name] = standings[name], standings[name].after(observation)
                    outcome = self._store(replace(outcome, observation=observation), key)
                    news = standings[name].news(before)
                    stored.append((outcome, self._store_notice(name, *news) if news else None))
                for name, checkpoint in checkpoints.items() if self.store.lasting else ():
                    self.store.regions.set_memory(name, checkpoint.memory)
                    self.store.regions.set_progress(name, asdict(standings[name]), checkpoint.recent)
            self.values = values
            for name, checkpoint in checkpoints.items():
                self.regions[name].checkpoint, self.regions[name].standing = checkpoint, standings[name]
            records = [self._after_storing(*each) for each in stored]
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
            with self.store.transaction():
                record = self._store_notice(name, kind, reason)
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

    def publish(self, record: Record | None = None, outcome: Outcome | None = None) -> None:
        self.version += 1
        for sender in self.senders:
            sender.wake()
        for listener in self.listeners if record else ():
            listener(record or {}, outcome)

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

    def _store(self, outcome: Outcome, key: str | None) -> Outcome:
        """Return it with the store's ids for its incidents."""
        observation, store, incidents = outcome.observation, self.store, self.store.incidents
        ids = incidents.open_ids(observation.region) if outcome.updates or observation.incidents else {}
        for update in outcome.updates:
            if update.new:
                ids[update.id] = incidents.open(observation, update)
            elif update.seen or update.alarm:
                incidents.follow(ids[update.id], update, observation.time)
            incident = ids[update.id]
            incidents.add_pictures(incident, outcome.pictures.get(update.id, {}))
            if update.id in outcome.sights:
                incidents.set_sight(incident, pack_sight(outcome.sights[update.id]))
            if update.new:
                self.queue_message("incident_opened", incidents.get(incident))
            if update.ending:
                self.queue_message("incident_ended", incidents.end(incident, observation.time, update.ending))
        outcome = outcome.renumbered(ids)
        if store.lasting:
            store.add_observation(outcome.observation, key)
            if item := outcome.item:
                store.regions.set_mark(observation.region, item.name, item.mark)
        return outcome

    def _store_notice(self, name: str, kind: str, reason: str) -> Record:
        now = datetime.now().astimezone().isoformat()
        record = {"type": "notice", "region": name, "time": now, "notice": kind, "reason": reason}
        self.store.add_notice(record)
        if kind != "resized":
            self.queue_message(f"region_{kind}", record)
        return record

    def _after_storing(self, outcome: Outcome, notice: Record | None) -> Record:
        record, name = outcome.observation.record(), outcome.observation.region
        running = self.regions[name]
        self.notice(name, "online", "Pictures are coming again.")
        running.last, running.heard = record, time.monotonic()
        self.counts[name, record["status"]] += 1
        self.counts[name, "alarm"] += record["alarm"]
        self.dispatcher.saw(self.indices[name], record["score"], record["alarm"])
        self.publish(record, outcome)
        if notice:
            self.publish(notice)
        return record
