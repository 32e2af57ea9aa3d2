"""The running site: every region's outcomes come here to be routed, stored and passed on."""

import logging
import secrets
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np

from sqdvision.detector.calibration.gathered_pictures import Learning
from sqdvision.detector.watching.outcomes import Checkpoint, Outcome, judge_shot
from sqdvision.imaging.feeds.recorded.backlog import Item
from sqdvision.imaging.pictures.picture import Shot
from sqdvision.imaging.quality.faults import Fault
from sqdvision.imaging.registration.aligned import Aligned
from sqdvision.site.outputs.delivery import Sender
from sqdvision.site.pipeline.edits import Edits
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.pipeline.schedules import is_muted
from sqdvision.site.pipeline.schema import RegionTable
from sqdvision.site.running import clock_jumps, memory_saves
from sqdvision.site.running.layout import Layout
from sqdvision.site.running.recovery import note_pipeline, reconcile, resume
from sqdvision.site.running.region import LearningRegion, Member, RegionUnavailable, RunningRegion
from sqdvision.site.running.self_calibration import calibrate_if_due, learn_again_from, learn_from
from sqdvision.site.storage.checkpoints import pack_sight
from sqdvision.site.storage.database import Record, Unwritable
from sqdvision.site.storage.edits import SETTING, drop_unused_files, pack_edits, unpack_edits
from sqdvision.site.storage.store import Store
from sqdvision.site.vehicles.dispatch import Dispatcher
from sqdvision.site.vehicles.presets import with_presets

Listener = Callable[[Record, Outcome | None], None]
"""Hears each record once it is stored. An observation comes with its outcome, which has the store's incident ids."""

_TRIM_SECONDS, _TRIM_PICTURES = (60, 3600), 200  # Within those seconds, a hundredth of the age that is kept.
_RETRY_SECONDS = (0.5, 10.0)
_MOST_HELD = 10_000  # notices that wait for space
_SENT_NOTICES = ("offline", "online", "unjudged", "judged")
_log = logging.getLogger(__name__)


class RunningSite:
    """Regions are judged side by side, and stored one at a time.

    Locks are taken in this order: a region's, `editing`, `lock`.
    """

    def __init__(
        self, pipeline: Pipeline, store: Store, *, restart_changed: bool = False, vehicles: bool = False
    ) -> None:
        """With `vehicles`, they are expected to call in, and a silent one loses its regions."""
        self.given, self.store, self._vehicles = with_presets(pipeline, store), store, vehicles
        self.values = np.zeros(0)  # each region's statistic, in the pipeline's order
        self.page_url = pipeline.table.page_url
        self.listeners: list[Listener] = []
        self.counts: Counter[tuple[str, str]] = Counter()
        self.version = 0  # rises with every change that a page would show
        self.lock, self.editing, self.closing = threading.RLock(), threading.RLock(), threading.Event()
        self._trimmed, self._untrimmed, self._started = -np.inf, 0, False
        self.waits_for_space = True  # False where a full disk should end the run
        self._held: deque[Record] = deque(maxlen=_MOST_HELD)
        self._limitations: set[str] = set()  # those that have been told
        edits = unpack_edits(store.setting(SETTING), store.folder)
        self.layout = Layout.of(self.given, edits, store, self.status_to_send, vehicles=vehicles)
        self._tell_limitations(self.layout)
        store.naming.finish()
        if pause := store.clock.doubt(store.last_stored(), self.pipeline.table.retention.age):
            _log.warning(
                "By the clock, nothing was stored in %s for %.0f days, so all history would expire. It is kept, in "
                "case the clock is wrong, and ages from now.",
                *(store.folder, pause / 86400),
            )
        with store.transaction():
            store.keep_clock()
            for incident in reconcile(self.pipeline, store, restart_changed=restart_changed):
                self.queue_message("incident_ended", incident)
            note_pipeline(self.given, edits, store)
        self._set_members({name: resume(self.pipeline, store, name) for name in self.pipeline.watched})
        drop_unused_files(store.setting(SETTING), store.folder, store.regions.learning_folders())
        for key, waiting in store.outbox.waiting().items():
            if key not in [sender.key for sender in self.senders]:
                _log.warning("%d message(s) wait for the output %s, which is no longer in the pipeline.", waiting, key)

    def __enter__(self) -> "RunningSite":
        self._started = True
        for sender in self.senders:
            sender.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.closing.set()
        with self.editing:
            try:
                for name in list(self.regions):
                    self.save_memory(name)
                self._store_held()
                self.store.vacuum()
            except Unwritable as error:
                _log.warning("The regions' memories were not stored (%s). They resume as after a kill.", error.cause)
            finally:
                _finish(self.senders)

    @property
    def pipeline(self) -> Pipeline:
        """The given one, with the page's settings and the learnt models."""
        return self.layout.pipeline

    @property
    def indices(self) -> dict[str, int]:
        return self.layout.indices

    @property
    def dispatcher(self) -> Dispatcher:
        return self.layout.dispatcher

    @property
    def senders(self) -> list[Sender]:
        return self.layout.senders

    def member(self, name: str) -> Member:
        if not (member := self.members.get(name)):
            raise RegionUnavailable(f"There is no region {name!r} that takes pictures. It may have been renamed.")
        return member

    @contextmanager
    def turn(self, name: str) -> Iterator[Member]:
        """Hold a region still. Its object is replaced when it gets its first model."""
        lock = self.member(name).lock
        with lock:
            if (member := self.member(name)).lock is not lock:
                raise RegionUnavailable(f"The region {name!r} has just been replaced. Try again.")
            yield member

    def judge(
        self,
        name: str,
        shot: Shot,
        *,
        item: Item | None = None,
        key: str | None = None,
        aligned: Aligned | Fault | None = None,
        removable: bool = False,
    ) -> Record:
        """Return the stored record. A `key` that was used before gets its first record, and nothing is judged.

        A `removable` item is marked but never read again, since its path may hold another picture by then.
        While the state cannot be written, a recorded picture or a head's waits. Any other raises `Unwritable`.
        """
        pause = _RETRY_SECONDS[0]
        while True:
            try:
                return self._judge(name, shot, item, key, aligned, removable)
            except Unwritable as error:
                self._report_unstored(name, error)
                from_head = self.member(name).table.camera and shot.source != "posted"
                if not (self.waits_for_space and (item or from_head)):
                    raise
                if self.closing.wait(pause):
                    raise RegionUnavailable("The site is stopping.") from error
                pause = min(2 * pause, _RETRY_SECONDS[1])

    def _judge(
        self, name: str, shot: Shot, item: Item | None, key: str | None, aligned: Aligned | Fault | None,
        removable: bool,
    ) -> Record:  # fmt: skip
        """`Unwritable` means that the picture is not stored. What fails after that is tried again with the next."""
        with self.turn(name) as member:
            if key is not None and (first := self.store.reply_to(name, key)):
                return first
            if member.table.paused:
                raise RegionUnavailable(f"The region {name!r} is paused. Resume it first.")
            self.allow_for_jumps(member, shot.time)
            running = calibrate_if_due(self, member)
            if isinstance(running, LearningRegion):
                record = learn_from(self, running, shot, item, key)
                with suppress(Unwritable):
                    calibrate_if_due(self, running)
                return record
            checkpoint, outcome, verdict = judge_shot(
                running.judge, running.checkpoint, shot, None if removable else item, aligned
            )
            outcome = replace(outcome, item=item)
            if removable:
                running.saved = None
            before, running.verdict = running.verdict, verdict if verdict.picture else running.verdict
            try:
                record = self.commit([outcome], {name: checkpoint}, key)[0]
            except BaseException:
                running.verdict = before
                raise
            change = verdict.change
            running.changes = {each.id: partial(change, each.id) for each in verdict.updates} if change else {}
            if running.learning:
                with suppress(Unwritable):
                    learn_again_from(self, running, shot)
            return record

    def commit(
        self, outcomes: Sequence[Outcome], checkpoints: dict[str, Checkpoint], key: str | None = None,
        learning: dict[str, Learning] | None = None,
    ) -> list[Record]:  # fmt: skip
        """Store observations, their feeds' positions and what is due of the memories after them: all or nothing.

        A region with no model yet has its `learning` in place of a checkpoint. It returns once they are on the disk.
        """
        try:
            records = self._commit(outcomes, checkpoints, key, learning or {})
        except Unwritable as error:
            for name in {each.observation.region for each in outcomes} if self.waits_for_space else ():
                self._report_unstored(name, error)
            raise
        self.store.sync()
        self.apply_retention()
        return records

    def _commit(
        self, outcomes: Sequence[Outcome], checkpoints: dict[str, Checkpoint], key: str | None,
        learning: dict[str, Learning],
    ) -> list[Record]:  # fmt: skip
        # No output may hear of an incident that a power cut could still take back.
        told = any(update.new or update.ending for each in outcomes for update in each.updates)
        with self.lock:
            self._store_held()
            values, stored, saved = self.values.copy(), [], {}
            standings = {name: self.regions[name].standing for name in checkpoints}
            with self.store.transaction() if told else self.store.unsynced_transaction():
                for outcome in outcomes:
                    name, news = outcome.observation.region, None
                    values[self.indices[name]] = outcome.value
                    observation = replace(outcome.observation, routing=self.dispatcher.routing(values)[0])
                    if before := standings.get(name):
                        standings[name] = before.after(observation)
                        news = standings[name].news(before)
                    outcome = self._store(replace(outcome, observation=observation), key)
                    stored.append((outcome, self.store_notice(name, *news) if news else None))
                for name, checkpoint in checkpoints.items() if self.store.lasting else ():
                    running, own = self.regions[name], [each for each in outcomes if each.observation.region == name]
                    saved[name] = memory_saves.save(self.store.regions, name, checkpoint, own, running.saved)
                    if standings[name] != running.standing:
                        self.store.regions.set_standing(name, asdict(standings[name]))
                for name, progress in learning.items():
                    self.store.regions.set_learning(name, asdict(progress))
            self.values = values
            for name, checkpoint in checkpoints.items():
                self.regions[name].checkpoint, self.regions[name].standing = checkpoint, standings[name]
                self.regions[name].saved = saved.get(name)
            for name, progress in learning.items():
                self.members[name].learning = progress
            records = [self._after_storing(*each) for each in stored]
            self._untrimmed += len(records)
        return records

    def save_memory(self, name: str) -> None:
        """Store a region's whole memory now, if pictures have come since that was last done."""
        with self.lock:
            if (running := self.regions.get(name)) and self.store.regions.has_unsaved(name):
                with self.store.transaction():
                    saved = memory_saves.save_whole(self.store.regions, name, running.checkpoint)
                running.saved = saved

    def allow_for_jumps(self, member: Member, taken: datetime) -> None:
        """Call it in the region's turn, before its picture of that time is judged. It may replace the checkpoint."""
        self.follow_clock()
        with self.lock:
            clock_jumps.absorb(member, taken)

    def follow_clock(self) -> None:
        """Report a jump of the machine's clock, if there has been one."""
        with self.lock:
            if jump := self.store.clock.take_jump():
                for member in self.members.values():
                    clock_jumps.expect(member, jump)
                with suppress(Unwritable):
                    self.store.keep_clock()
                for name in self.members:
                    self.notice(name, "retimed", clock_jumps.worded(jump))

    def lay_out(self, edits: Edits) -> Layout:
        """Hold `editing` from reading the edits until `adopt`."""
        if self.closing.is_set():
            raise RegionUnavailable("The site is stopping. Try again after the next start.")
        layout = Layout.of(
            self.given, edits, self.store, self.status_to_send, vehicles=self._vehicles, earlier=self.layout
        )
        self._tell_limitations(layout)
        return layout

    def _tell_limitations(self, layout: Layout) -> None:
        """Call it without `lock`, since the first asking may fetch weights."""
        for judge in layout.pipeline.judges.values():
            if (limitation := judge.limitation) and limitation not in self._limitations:
                self._limitations.add(limitation)
                _log.warning("%s", limitation)

    def adopt(
        self, layout: Layout, write: Callable[[], None] = lambda: None, apply: Callable[[], None] = lambda: None,
        members: dict[str, Member] | None = None,
    ) -> None:  # fmt: skip
        """Store a layout's edits together with what `write` stores, then call `apply`, and go on under it.

        `members` holds the regions that are new, or newly named.
        """
        earlier, setting = self.layout, pack_edits(layout.edits, self.store.folder)
        with self.lock:
            with self.store.transaction():
                self.store.set_setting(SETTING, setting)
                write()
            apply()
            self.layout, known = layout, self.members | (members or {})
            self._set_members({name: known[name] for name in layout.pipeline.watched})
            moved = {at: layout.indices[name] for name, at in earlier.indices.items() if name in layout.indices}
            layout.dispatcher.take_over(earlier.dispatcher, moved)
        drop_unused_files(setting, self.store.folder)
        if self._started:
            _finish([each for each in earlier.senders if each not in layout.senders])
            for sender in layout.senders:
                if sender not in earlier.senders:
                    sender.start()
        self.publish()

    def next_region(self, vehicle: str, at: str | None = None) -> RegionTable:
        with self.lock:
            goal = self.dispatcher.next(vehicle, self.values, None if at is None else self.indices[at])
            return self.pipeline.table.region[goal]

    def routing(self) -> tuple[dict[str, float], dict[str, dict[str, float]]]:
        with self.lock:
            return self.dispatcher.routing(self.values)

    def notice(self, name: str, kind: str, reason: str) -> None:
        """Report on a region's feed or camera. "offline" holds until "online", or until a picture is stored."""
        with self.lock:
            if not (running := self.members.get(name)):
                return
            if kind in ("offline", "online"):
                if running.table.paused or bool(running.offline) == (kind == "offline"):
                    return
                running.offline = reason if kind == "offline" else None
                running.heard = running.heard if running.offline else None
                if running.unstored:  # It is offline either way, and that has been told.
                    return
            self._announce(name, kind, reason)

    def _announce(self, name: str, kind: str, reason: str) -> None:
        """A notice that cannot be stored is held, and the outputs get it past the outbox."""
        try:
            self._store_held()
            with self.store.transaction():
                record = self.store_notice(name, kind, reason)
        except Unwritable:
            self._held.append(record := _notice(name, kind, reason))
            for sender in self.senders if kind in _SENT_NOTICES else ():
                sender.tell(self._message(f"region_{kind}", record))
        self.publish(record)

    def _store_held(self) -> None:
        with self.lock:
            if self._held:
                with self.store.transaction():
                    for record in self._held:
                        self.store.add_notice(record)
                self._held.clear()

    def _report_unstored(self, name: str, error: Unwritable) -> None:
        """The region reads offline until one of its pictures is stored. So do those whose feeds may wait behind it."""
        with self.lock:
            if not (self.waits_for_space and name in self.members) or self.members[name].unstored:
                return
            for other, member in self.members.items():
                fed = member.table.has_camera and not (member.table.paused or member.outage)
                if other == name or fed:
                    member.unstored = (
                        f"Its pictures cannot be stored ({error.cause}), so it is not watched. If the state's disk is "
                        "full, free some space; it then goes on by itself."
                    )
                    self._announce(other, "offline", member.unstored)

    def queue_message(self, kind: str, about: Record) -> None:
        """Queue a message for each output, inside the caller's transaction."""
        if not about.get("muted"):
            message = self._message(kind, about)
            for sender in self.senders:
                self.store.outbox.add(sender.key, message)

    def _message(self, kind: str, about: Record) -> Record:
        if kind.startswith("incident"):
            message = {"id": f"{self.store.site}-{about['id']}-{kind}", "region": about["region"], "incident": about}
            if self.page_url:
                message["link"] = f"{self.page_url.rstrip('/')}/#incident={about['id']}"
        else:
            message = {
                "id": f"{self.store.site}-{secrets.token_hex(8)}",
                **{key: about[key] for key in ("region", "time", "reason")},
            }
        return {"type": kind, **message}

    def publish(self, record: Record | None = None, outcome: Outcome | None = None) -> None:
        self.version += 1
        for sender in self.senders:
            sender.wake()
        for listener in self.listeners if record else ():
            listener(record or {}, outcome)

    def status(self) -> dict[str, Any]:
        with self.lock:
            routing, own = self.routing()
            regions = {name: each.status() for name, each in self.members.items()}
        return {"regions": regions, "routing": routing, "vehicles": own}

    def status_to_send(self) -> dict[str, Any]:
        """Without the incidents that a schedule keeps from the outputs. Their region is "muted", and never "quiet"."""
        with self.lock:
            status, muted = self.status(), self.store.incidents.open_and_muted()
        for region in status["regions"].values() if muted else ():
            region["incidents"] = [each for each in region["incidents"] if each["id"] not in muted]
            if region["state"] == "alarming" and not region["incidents"]:
                region["state"] = "muted"
        return status

    def apply_retention(self, *, now: bool = False) -> None:
        """Unless it is wanted `now`, a full disk only puts it off."""
        self.follow_clock()
        retention = self.pipeline.table.retention
        seconds = min(max(retention.age / 100, _TRIM_SECONDS[0]), _TRIM_SECONDS[1])
        if now or self._untrimmed >= _TRIM_PICTURES or time.monotonic() - self._trimmed > seconds:
            self._trimmed, self._untrimmed = time.monotonic(), 0
            with suppress(*(() if now else (Unwritable,))):
                self.store.trim(retention.age, retention.megabytes if self.store.lasting else 50)

    def _set_members(self, members: dict[str, Member]) -> None:
        self.members = members
        self.regions = {name: each for name, each in members.items() if isinstance(each, RunningRegion)}
        self.values = np.zeros(len(self.indices))
        for name, member in members.items():
            member.table = self.pipeline.table_of(name)
        for name, running in self.regions.items():
            self.values[self.indices[name]] = running.checkpoint.memory.value

    def _store(self, outcome: Outcome, key: str | None) -> Outcome:
        """Return it with the store's ids for its incidents."""
        observation, store, incidents = outcome.observation, self.store, self.store.incidents
        ids = incidents.open_ids(observation.region) if outcome.updates or observation.incidents else {}
        for update in outcome.updates:
            if update.new:
                muted = is_muted(self.pipeline.table_of(observation.region), observation.time)
                ids[update.id] = incidents.open(observation, update, muted=muted)
            elif update.seen or update.alarm:
                incidents.follow(ids[update.id], update, observation.time)
            incident = ids[update.id]
            incidents.label(incident, update)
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

    def store_notice(self, name: str, kind: str, reason: str) -> Record:
        """Inside the caller's transaction. Publish it afterwards."""
        record = _notice(name, kind, reason)
        self.store.add_notice(record)
        if kind in _SENT_NOTICES:
            self.queue_message(f"region_{kind}", record)
        return record

    def _after_storing(self, outcome: Outcome, notice: Record | None) -> Record:
        record, name = outcome.observation.record(), outcome.observation.region
        running = self.members[name]
        if running.unstored:
            running.unstored = running.offline = None
            self._announce(name, "online", "Pictures are stored again.")
        self.notice(name, "online", "Pictures are coming again.")
        running.last, running.heard = record, time.monotonic()
        self.counts[name, record["status"]] += 1
        self.counts[name, "alarm"] += record["alarm"]
        self.dispatcher.saw(self.indices[name], record["score"], record["alarm"])
        self.publish(record, outcome)
        if notice:
            self.publish(notice)
        return record


def _notice(name: str, kind: str, reason: str) -> Record:
    now = datetime.now().astimezone().isoformat()
    return {"type": "notice", "region": name, "time": now, "notice": kind, "reason": reason}


def _finish(senders: list[Sender]) -> None:
    deadline = time.monotonic() + 5
    for sender in senders:
        sender.finish(deadline)
