"""Changing a site's regions while it runs. Each change is kept in the state, and the pipeline file is left alone."""

from dataclasses import replace
from itertools import count
from typing import Any

from sqdvision.detector.calibration.gathered_pictures import DEFAULT_PICTURES, Learning
from sqdvision.detector.watching.outcomes import Checkpoint
from sqdvision.durations import learning_length
from sqdvision.errors import SqdvisionError
from sqdvision.hooks import registry
from sqdvision.imaging.features.objects import check_objects
from sqdvision.imaging.feeds.live.address_check import check_camera_address
from sqdvision.site.pipeline.edits import RegionEdit, check_regions_can_vary
from sqdvision.site.pipeline.implied_site import name_for
from sqdvision.site.running.configuration import Configuration
from sqdvision.site.running.notifier import Notifier
from sqdvision.site.running.recorder import Recorder
from sqdvision.site.running.regions.recovery import end_incidents, resume
from sqdvision.site.running.regions.region import LearningRegion, RunningRegion
from sqdvision.site.running.roster import Roster
from sqdvision.site.running.self_calibration import SelfCalibration
from sqdvision.site.storage.checkpoints import fingerprint
from sqdvision.site.storage.store import Store

MOST_ADDED_CAMERAS = 200


class RegionEditor:
    def __init__(
        self,
        roster: Roster,
        store: Store,
        notifier: Notifier,
        configuration: Configuration,
        recorder: Recorder,
        self_calibration: SelfCalibration,
    ) -> None:
        self._roster = roster
        self._store = store
        self._notifier = notifier
        self._configuration = configuration
        self._recorder = recorder
        self._self_calibration = self_calibration

    def add_camera(self, source: str, name: str | None = None, **keys: Any) -> str:
        """Return its name. `keys` are those of a [[region]]."""
        check_camera_address(source)
        check_regions_can_vary(self._configuration.given)
        registry().find("feed", source.partition("://")[0].lower())
        with self._configuration.lock:
            edits = self._configuration.edits
            if sum("source" in each.keys for each in edits.regions.values()) >= MOST_ADDED_CAMERAS:
                raise SqdvisionError(
                    f"The page adds at most {MOST_ADDED_CAMERAS} cameras. Put more in a pipeline file."
                )
            stem = name_for(source)
            name = name or next(each for n in count(1) if self._is_free(each := stem if n == 1 else f"{stem} {n}"))
            self._check_free(name)
            self._check_objects(name, keys)
            given = {key: each for key, each in keys.items() if each is not None}
            layout = self._configuration.lay_out(edits.with_region(name, RegionEdit({"source": source, **given})))
            self._set_history_aside(name)
            self._configuration.adopt(layout, members={name: resume(layout.pipeline, self._store, name)})
        return name

    def change_region(self, name: str, **keys: Any) -> None:
        """Set keys that leave the model alone, such as `paused` and `false_alarm_every`. None takes one back.

        The statistic and the open incidents go on.
        """
        with self._roster.turn(name) as member, self._configuration.lock:
            self._check_objects(name, keys)
            edits = self._configuration.edits
            was_paused = member.table.paused
            kept = {key: each for key, each in (edits.of(name).keys | keys).items() if each is not None}
            layout = self._configuration.lay_out(edits.with_region(name, replace(edits.of(name), keys=kept)))
            region = layout.pipeline.regions.get(name)
            detector = region.detector(member.detector.model) if region and isinstance(member, RunningRegion) else None
            self._recorder.save_memory(name)  # Its last pictures would be judged otherwise under the new settings.

            def write() -> None:
                if region:
                    self._store.regions.set_fingerprint(
                        name, fingerprint(region, self._store.regions.fingerprints()[name])
                    )

            def apply() -> None:
                if detector and isinstance(member, RunningRegion):
                    member.detector = detector
                if layout.pipeline.table_of(name).paused != was_paused:
                    member.heard = None

            self._configuration.adopt(layout, write, apply)
            if member.table.paused != was_paused:
                self._notifier.notice(
                    name,
                    *(("resumed", "Pictures are taken again.") if was_paused else ("paused", "It is not watched.")),
                )

    def rename(self, old: str, new: str) -> None:
        """Its history, its model and all that it has learnt follow."""
        with self._roster.turn(old) as member, self._configuration.lock:
            if new == old:
                return
            edits = self._configuration.edits
            edit = edits.of(old)
            was = self._name_in_file(old)
            if new != was:
                self._check_free(new)
            layout = self._configuration.lay_out(
                edits.with_region(old, None).with_region(new, replace(edit, was=None if new == was else was))
            )
            region = layout.pipeline.regions.get(new)
            detector = region.detector(member.detector.model) if region and isinstance(member, RunningRegion) else None

            def apply() -> None:
                if detector and isinstance(member, RunningRegion):
                    member.detector = detector

            self._set_history_aside(new)
            self._configuration.adopt(layout, lambda: self._store.naming.rename(old, new), apply, {new: member})
        with self._configuration.lock:  # The older history may take a minute, in which pictures are judged.
            self._store.naming.finish()

    def remove(self, name: str) -> None:
        """Its history stays. One from the pipeline file also keeps what it has learnt, and can be restored."""
        check_regions_can_vary(self._configuration.given)
        with self._roster.turn(name) as member, self._configuration.lock:
            edits = self._configuration.edits
            store = self._store
            in_file = self._name_in_file(name)
            self._recorder.save_memory(name)
            layout = self._configuration.lay_out(
                replace(edits, removed=(*edits.removed, in_file)) if in_file else edits.with_region(name, None)
            )

            def write() -> None:
                if isinstance(member, RunningRegion):
                    for incident in end_incidents(store, member.detector, "removed"):
                        self._notifier.queue_message("incident_ended", incident)
                    memory = member.checkpoint.memory
                    store.regions.set_memory(name, member.detector.afresh(memory))
                    store.regions.set_progress(name, {}, Checkpoint(memory).recent)
                if not in_file:
                    store.naming.forget(name)

            self._configuration.adopt(layout, write)
            if member.learning and not in_file:
                member.learning.discard(store.folder)

    def restore(self, in_file: str) -> None:
        """Bring back a region of the pipeline file, by its name there."""
        with self._configuration.lock:
            edits = self._configuration.edits
            if in_file not in self.removed():
                raise SqdvisionError(f"No region {in_file!r} of the pipeline file was removed. Check the name.")
            layout = self._configuration.lay_out(
                replace(edits, removed=tuple(each for each in edits.removed if each != in_file))
            )
            (name,) = set(layout.pipeline.names) - set(self._roster.pipeline.names)
            region = layout.pipeline.regions.get(name)
            stored = self._store.regions.fingerprints().get(name)
            if stored != (fingerprint(region) if region else None):
                raise SqdvisionError(
                    "Its model or settings have changed since it was removed. Put them back, or give it a new name "
                    "in the pipeline file, and restart."
                )
            self._configuration.adopt(layout, members={name: resume(layout.pipeline, self._store, name)})

    def removed(self) -> list[str]:
        return [name for name in self._configuration.edits.removed if name in self._configuration.given.names]

    def learn_again(self, name: str, length: int | str | None = None) -> None:
        """Gather pictures for a new model. The old one, if there is one, watches until that is made."""
        with self._roster.turn(name) as member:
            wanted = length or member.table.learn_length or DEFAULT_PICTURES
            learning_length(wanted)
            first = isinstance(member, LearningRegion) or member.provisional
            if first and length:  # Or a restart would go back to the file's length.
                self.change_region(name, learn=length)
            self._self_calibration.set_learning(member, Learning(wanted, provisional=member.provisional))
            self._notifier.notice(name, "learning", "It gathers pictures for a new model.")

    def stop_learning_again(self, name: str) -> None:
        with self._roster.turn(name) as member:
            if isinstance(member, LearningRegion):
                raise SqdvisionError("It has no model to go on with. Let it finish, or pause it.")
            self._self_calibration.set_learning(member, None)
        self._notifier.publish()

    def _name_in_file(self, name: str) -> str | None:
        """None for a region that the page added."""
        names = (self._configuration.edits.of(name).was, name)
        return next((each for each in names if each in self._configuration.given.names), None)

    def _check_objects(self, name: str, keys: dict[str, Any]) -> None:
        """A layout would pass over an unknown one, as it does over one that was uninstalled."""
        if keys.get("objects") is not None:
            with self._roster.pipeline.about(name):
                check_objects(keys["objects"])

    def _is_free(self, name: str) -> bool:
        known = (
            name in self._roster.indices
            or name in self._configuration.given.names
            or name in self._configuration.edits.regions
        )
        return not (known or self._store.naming.is_taken(name))

    def _set_history_aside(self, name: str) -> None:
        self._store.naming.set_history_aside(name, lambda other: not self._is_free(other))

    def _check_free(self, name: str) -> None:
        if not self._is_free(name):
            raise SqdvisionError(f"The name {name!r} belongs to another region, now or in the state. Choose another.")
