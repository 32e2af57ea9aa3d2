"""Storing what regions have judged, all or nothing, and then passing it on."""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, replace

from sqdvision.detector.calibration.gathered_pictures import Learning
from sqdvision.detector.watching.outcomes import Checkpoint, Outcome
from sqdvision.site.pipeline.schedules import is_muted
from sqdvision.site.running.notifier import Notifier
from sqdvision.site.running.regions import memory_saves
from sqdvision.site.running.retention import Retention
from sqdvision.site.running.roster import Roster
from sqdvision.site.storage.checkpoints import pack_sight
from sqdvision.site.storage.database import Record, Unwritable
from sqdvision.site.storage.store import Store


class Recorder:
    def __init__(self, roster: Roster, store: Store, notifier: Notifier, retention: Retention) -> None:
        self._roster = roster
        self._store = store
        self._notifier = notifier
        self._retention = retention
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
                        standings[name] = before.after(observation)
                        news = standings[name].news(before)
                    outcome = self._add(replace(outcome, observation=observation), key)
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

    def _add(self, outcome: Outcome, key: str | None) -> Outcome:
        """Return it with the store's ids for its incidents."""
        observation = outcome.observation
        store = self._store
        incidents = self._store.incidents
        ids = incidents.open_ids(observation.region) if outcome.updates or observation.incidents else {}
        for update in outcome.updates:
            if update.new:
                muted = is_muted(self._roster.pipeline.table_of(observation.region), observation.time)
                ids[update.id] = incidents.open(observation, update, muted=muted)
            elif update.seen or update.alarm:
                incidents.follow(ids[update.id], update, observation.time)
            incident = ids[update.id]
            incidents.label(incident, update)
            incidents.add_pictures(incident, outcome.pictures.get(update.id, {}))
            if update.id in outcome.sights:
                incidents.set_sight(incident, pack_sight(outcome.sights[update.id]))
            if update.new:
                self._notifier.queue_message("incident_opened", incidents.get(incident))
            if update.ending:
                self._notifier.queue_message("incident_ended", incidents.end(incident, observation.time, update.ending))
        outcome = outcome.renumbered(ids)
        if store.lasting:
            store.add_observation(outcome.observation, key)
            if item := outcome.item:
                store.regions.set_mark(observation.region, item.name, item.mark)
        return outcome

    def _after_storing(self, outcome: Outcome, notices: list[Record]) -> Record:
        record = outcome.observation.record()
        name = outcome.observation.region
        running = self._roster.members[name]
        if running.unstored:
            running.unstored = running.offline = None
            self._notifier.announce(name, "online", "Pictures are stored again.")
        self._notifier.notice(name, "online", "Pictures are coming again.")
        running.last = record
        running.heard = time.monotonic()
        self.counts[name, record["status"]] += 1
        self.counts[name, "alarm"] += record["alarm"]
        self._roster.layout.dispatcher.saw(self._roster.indices[name], record["score"], record["alarm"])
        self._notifier.publish(record, outcome)
        for notice in notices:
            self._notifier.publish(notice)
        return record
