"""The running site: its parts put together, and a picture's way through them."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial

from sqdvision.detector.watching.outcomes import Outcome, judge_shot
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.addresses import redact
from sqdvision.imaging.feeds.recorded.backlog import Item
from sqdvision.imaging.pictures.picture import Shot
from sqdvision.imaging.quality.faults import Fault
from sqdvision.imaging.registration.aligned import Aligned
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.running.clock_jumps import ClockJumps
from sqdvision.site.running.configuration import Configuration
from sqdvision.site.running.notifier import Notifier
from sqdvision.site.running.recorder import Recorder
from sqdvision.site.running.regions.recovery import note_pipeline, reconcile, resume
from sqdvision.site.running.regions.region import LearningRegion, Member, RegionFailed, RegionUnavailable, RunningRegion
from sqdvision.site.running.retention import Retention
from sqdvision.site.running.roster import Roster
from sqdvision.site.running.router import Router
from sqdvision.site.running.self_calibration import SelfCalibration
from sqdvision.site.storage.database import Record, StoreError, Unwritable
from sqdvision.site.storage.edits import SETTING, drop_unused_files
from sqdvision.site.storage.store import Store
from sqdvision.site.vehicles.presets import with_presets

_RETRY_SECONDS = (0.5, 10.0)
_log = logging.getLogger(__name__)


class RunningSite:
    """Regions are judged side by side, and stored one at a time."""

    def __init__(
        self, pipeline: Pipeline, store: Store, *, restart_changed: bool = False, vehicles: bool = False
    ) -> None:
        """With `vehicles`, they are expected to call in, and a silent one loses its regions."""
        self.store = store
        self.roster = roster = Roster()
        self.router = Router(roster)
        self.notifier = notifier = Notifier(roster, store, pipeline.table.page_url)
        self.configuration = Configuration(with_presets(pipeline, store), roster, store, notifier, vehicles=vehicles)
        self.clock_jumps = ClockJumps(roster, store, notifier)
        self.retention = Retention(roster, store, self.clock_jumps)
        self.recorder = Recorder(roster, store, notifier, self.retention)
        self.self_calibration = SelfCalibration(roster, store, notifier, self.recorder, self.configuration)
        self._take_up_state(restart_changed)
        notifier.listeners.append(self._note_picture)

    def __enter__(self) -> "RunningSite":
        self.configuration.start_senders()
        return self

    def __exit__(self, *_: object) -> None:
        self.configuration.closing.set()
        with self.configuration.lock:
            try:
                for name in list(self.regions):
                    self.recorder.save_memory(name)
                self.notifier.store_held()
                self.store.vacuum()
            except Unwritable as error:
                _log.warning("The regions' memories were not stored (%s). They resume as after a kill.", error.cause)
            finally:
                self.configuration.finish_senders()

    @property
    def pipeline(self) -> Pipeline:
        return self.roster.pipeline

    @property
    def members(self) -> dict[str, Member]:
        return self.roster.members

    @property
    def regions(self) -> dict[str, RunningRegion]:
        return self.roster.regions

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
        An error in judging takes the region offline until its next picture is stored, and raises `RegionFailed`.
        """
        pause = _RETRY_SECONDS[0]
        while True:
            try:
                return self._judge(name, shot, item, key, aligned, removable)
            except Unwritable as error:
                if not self.recorder.waits_for_space:
                    raise
                self.notifier.report_unstored(name, error)
                from_head = self.roster.member(name).table.camera and shot.source != "posted"
                if not (item or from_head):
                    raise
                if self.configuration.closing.wait(pause):
                    raise RegionUnavailable("The site is stopping.") from error
                pause = min(2 * pause, _RETRY_SECONDS[1])

    def _judge(
        self,
        name: str,
        shot: Shot,
        item: Item | None,
        key: str | None,
        aligned: Aligned | Fault | None,
        removable: bool,
    ) -> Record:
        """`Unwritable` means that the picture is not stored. What fails after that is tried again with the next."""
        with self.roster.turn(name) as member:
            if key is not None and (first := self.store.reply_to(name, key)):
                return first
            if member.table.paused:
                raise RegionUnavailable(f"The region {name!r} is paused. Resume it first.")
            self.clock_jumps.allow_for(member, shot.time)
            with self._contained(name):
                running = self.self_calibration.calibrate_if_due(member)
            if isinstance(running, LearningRegion):
                record = self.self_calibration.learn_from(running, shot, item, key)
                # This picture is stored, so the next one meets the failure.
                with suppress(Unwritable, RegionFailed), self._contained(name):
                    self.self_calibration.calibrate_if_due(running)
                    if shot.picture and not (item or running.table.source):  # It was posted, or is a head's.
                        self.self_calibration.watch_meanwhile(self.roster.member(name))
                return record
            with self._contained(name), running.freshness.judging():
                checkpoint, outcome, result = judge_shot(
                    running.detector, running.checkpoint, shot, None if removable else item, aligned
                )
            outcome = replace(outcome, item=item)
            if removable:
                running.saved = None
            before = running.result
            running.result = result if result.picture else running.result
            try:
                record = self.recorder.commit([outcome], {name: checkpoint}, key)[0]
            except BaseException:
                running.result = before
                raise
            sight = result.sight
            running.sights = {each.id: partial(sight, each.id) for each in result.updates} if sight else {}
            if running.provisional:
                with suppress(Unwritable, RegionUnavailable), self._contained(name):
                    self.self_calibration.learn_on_from(running, shot)
            elif running.learning:
                with suppress(Unwritable):
                    self.self_calibration.learn_again_from(running, shot)
            return record

    @contextmanager
    def _contained(self, name: str) -> Iterator[None]:
        """Around the work that runs a region's plugins, so that their errors cost no other region its watch."""
        try:
            yield
        except (StoreError, RegionUnavailable):
            raise
        except (Exception, SystemExit) as error:
            reason = str(error)
            if not isinstance(error, SqdvisionError):
                reason = f"Judging failed ({type(error).__name__}: {error}). Check the region's plugins."
            reason = redact(reason)
            self.notifier.notice(name, "offline", reason)
            raise RegionFailed(reason) from error

    def _note_picture(self, record: Record, outcome: Outcome | None) -> None:
        if outcome:
            self.members[record["region"]].freshness.note_picture()

    def _take_up_state(self, restart_changed: bool) -> None:
        store = self.store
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
                self.notifier.queue_message("incident_ended", incident)
            note_pipeline(self.configuration.given, self.configuration.edits, store)
        self.roster.set_members({name: resume(self.pipeline, store, name) for name in self.pipeline.watched})
        drop_unused_files(store.setting(SETTING), store.folder, store.regions.learning_folders())
        for key, waiting in store.outbox.waiting().items():
            if key not in [sender.key for sender in self.roster.layout.senders]:
                _log.warning("%d message(s) wait for the output %s, which is no longer in the pipeline.", waiting, key)
