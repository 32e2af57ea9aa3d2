"""Storing what regions have judged, all or nothing, and then passing it on."""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial

from sqdvision.detector.calibration.gathered_pictures import Learning
from sqdvision.detector.tracking.tracks import IncidentUpdate
from sqdvision.detector.tracking.zones import zones_at
from sqdvision.detector.watching.outcomes import Checkpoint, Outcome
from sqdvision.site.pipeline.schedules import is_muted
from sqdvision.site.running.notifier import Notifier
from sqdvision.site.running.regions import memory_saves
from sqdvision.site.running.retention import Retention
from sqdvision.site.running.roster import Roster
from sqdvision.site.storage.checkpoints import pack_object
from sqdvision.site.storage.database import Record, Unwritable
from sqdvision.site.storage.store import Store


class Recorder:
    def __init__(self, roster: Roster, store: Store, notifier: Notifier, retention: Retention) -> None:
        self._roster = roster
        self._store = store
        self._notifier = notifier
        self._retention = retention
        retention.listeners.append(notifier.publish)
        self.counts: Counter[tuple[str, str]] = Counter()  # of pictures, by region and status
        self.waits_for_space = True  # False where a full disk should end the run

    def commit(
        self,
        outcomes: Sequence[Outcome],
        checkpoints: dict[str, Checkpoint],
        key: str | None = None,
        learning: dict[str, Learning] | None = None,
    ) -> list[Record]:
        """Store observations, their feeds' positions and what is due of the memories after them: all or nothing.

        A region with no model yet has its `learning` in place of a checkpoint. It returns once they are on the disk.
        """
        try:
            records = self._commit(outcomes, checkpoints, key, learning or {})
        except Unwritable as error:
            for name in {each.observation.region for each in outcomes} if self.waits_for_space else ():
                self._notifier.report_unstored(name, error)
            raise
        self._store.sync()
        self._retention.apply(added=len(records))
        return records

    def _commit(
        self,
        outcomes: Sequence[Outcome],
        checkpoints: dict[str, Checkpoint],
        key: str | None,
        learning: dict[str, Learning],
    ) -> list[Record]:
        # No output may hear of an incident that a power cut could still take back.
        told = any(update.new or update.ending for each in outcomes for update in each.updates)
        told |= any(each.updates and self._roster.pipeline.table_of(each.observation.region).alert for each in outcomes)
        with self._roster.lock:
            self._notifier.store_held()
            values = self._roster.values.copy()
            stored = []
            saved = {}
            standings = {name: self._roster.regions[name].standing for name in checkpoints}
            with self._store.transaction() if told else self._store.unsynced_transaction():
                for outcome in outcomes:
                    name = outcome.observation.region
                    news = []
                    values[self._roster.indices[name]] = outcome.value
                    observation = replace(
                        outcome.observation, routing=self._roster.layout.dispatcher.routing(values)[0]
                    )
                    if before := standings.get(name):
                        revisited = self._roster.regions[name].detector.fit.view.rough
                        standings[name] = before.after(observation, revisited=revisited)
                        news = standings[name].news(before)
                    outcome = self._add(replace(outcome, observation=observation), checkpoints.get(name), key)
                    stored.append((outcome, [self._notifier.store_notice(name, *each) for each in news]))
                for name, checkpoint in checkpoints.items() if self._store.lasting else ():
                    running = self._roster.regions[name]
                    own = [each for each in outcomes if each.observation.region == name]
                    saved[name] = memory_saves.save(self._store.regions, name, checkpoint, own, running.saved)
                    if standings[name] != running.standing:
                        self._store.regions.set_standing(name, asdict(standings[name]))
                for name, progress in learning.items():
                    self._store.regions.set_learning(name, asdict(progress))
            self._roster.values = values
            for name, checkpoint in checkpoints.items():
                self._roster.regions[name].checkpoint = checkpoint
                self._roster.regions[name].standing = standings[name]
                self._roster.regions[name].saved = saved.get(name)
            for name, progress in learning.items():
                self._roster.members[name].learning = progress
            records = [self._after_storing(*each) for each in stored]
        return records

    def save_memory(self, name: str) -> None:
        """Store a region's whole memory now, if pictures have come since that was last done."""
        with self._roster.lock:
            if (running := self._roster.regions.get(name)) and self._store.regions.has_unsaved(name):
                with self._store.transaction():
                    saved = memory_saves.save_whole(self._store.regions, name, running.checkpoint)
                running.saved = saved

    def _sighting(self, checkpoint: Checkpoint | None, outcome: Outcome, update: IncidentUpdate) -> bytes | None:
        """The newest picture of a thing, with its box. In a batch that may be later than the outcome's own."""
        if jpeg := outcome.pictures.get(update.id, {}).get("latest"):
            return jpeg
        held = checkpoint.recent.latest.get(update.id) if checkpoint else None
        return held.jpeg(self._roster.regions[outcome.observation.region].detector) if held else None

    def _add(self, outcome: Outcome, checkpoint: Checkpoint | None, key: str | None) -> Outcome:
        """Return it with the store's ids for its incidents."""
        observation = outcome.observation
        store = self._store
        incidents = self._store.incidents
        ids = incidents.open_ids(observation.region) if outcome.updates or observation.incidents else {}
        region = self._roster.pipeline.table_of(observation.region)
        alerted = []
        for update in outcome.updates:
            if update.new:
                ids[update.id] = incidents.open(observation, update, muted=True)
            elif update.seen or update.alarm:
                incidents.follow(ids[update.id], update, observation.time)
            incident = ids[update.id]
            incidents.label(incident, update)
            if update.foot:
                incidents.step(incident, update.foot, zones_at(region.zones, [update.foot]), observation.time)
            incidents.add_pictures(incident, outcome.pictures.get(update.id, {}))
            if update.id in outcome.sights:
                incidents.set_sight(incident, pack_object(outcome.sights[update.id]))
            if update.new and not is_muted(region, observation.time):
                incidents.set_sent(incident, [], muted=True)  # It now waits for an alert that holds.
            if update.new or (region.alert and update.seen):
                sighting = partial(self._sighting, checkpoint, outcome, update)
                if self._notifier.alert(incident, observation.time, sighting):
                    alerted.append(incident)
            if update.ending:
                self._notifier.queue_message("incident_ended", incidents.end(incident, observation.time, update.ending))
        outcome = self._as_stored(replace(outcome.renumbered(ids), alerted=tuple(alerted)))
        if store.lasting:
            store.add_observation(outcome.observation, key)
            if item := outcome.item:
                store.regions.set_mark(observation.region, item.name, item.mark)
        return outcome

    def _as_stored(self, outcome: Outcome) -> Outcome:
        """With each open incident's zones, and any label that an operator gave it."""
        listed = []
        for each in outcome.observation.incidents:
            stored = self._store.incidents.get(each["id"])
            keys = ("zones", "label", "name", "confidence") if stored["corrected"] else ("zones",)
            listed.append(each | {key: stored[key] for key in keys})
        return replace(outcome, observation=replace(outcome.observation, incidents=listed))

    def _after_storing(self, outcome: Outcome, notices: list[Record]) -> Record:
        record = outcome.observation.record()
        name = outcome.observation.region
        running = self._roster.members[name]
        if running.unstored:
            running.unstored = running.offline = None
            self._notifier.announce(name, "online", "Pictures are stored again.")
        self._notifier.notice(name, "online", "Pictures are coming again.")
        running.last = record
        feet = running.feet | {each.id: each.foot for each in outcome.updates if each.foot and each.kind != "removal"}
        running.feet = {each["id"]: feet[each["id"]] for each in record["incidents"] if each["id"] in feet}
        running.heard = time.monotonic()
        self.counts[name, record["status"]] += 1
        self.counts[name, "alarm"] += record["alarm"]
        self._roster.layout.dispatcher.saw(self._roster.indices[name], record["score"], record["alarm"])
        self._notifier.publish(record, outcome)
        for notice in notices:
            self._notifier.publish(notice)
        return record
