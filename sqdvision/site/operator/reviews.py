"""An operator's reviews of incidents and masks, and the revisions of a region's model that follow from them."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np

from sqdvision.detector.methods.known_objects import MOST_KNOWN, KnownObject
from sqdvision.detector.model.model import Model
from sqdvision.detector.watching.incident_pictures import jpegs
from sqdvision.detector.watching.outcomes import Checkpoint
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.pictures.masks import read_mask
from sqdvision.site.running.notifier import Notifier
from sqdvision.site.running.regions.drawn_masks import remember_view
from sqdvision.site.running.regions.memory_saves import Saved
from sqdvision.site.running.roster import Roster
from sqdvision.site.storage.checkpoints import pack_mask, pack_object, revised, unpack_object
from sqdvision.site.storage.database import Record, StoreError
from sqdvision.site.storage.store import Store


class Reviewer:
    def __init__(self, roster: Roster, store: Store, notifier: Notifier) -> None:
        self._roster = roster
        self._store = store
        self._notifier = notifier

    def review(self, incident: Record, verdict: str | None, note: str | None) -> None:
        """Set an incident's review.

        "accepted" makes its change the new normal, and "false" dismisses its sight. Any other review undoes either.
        """
        self._review(incident["region"], [incident], verdict, note)

    def correct_label(self, number: int, label: str) -> None:
        """If it is still open, the alerts go by the new label from its next sighting on."""
        with self._store.transaction():
            self._store.incidents.correct_label(number, label)
        self._notifier.publish()

    def review_many(self, numbers: list[int], verdict: str) -> dict[int, str]:
        """Return why each one failed that did. A region's model is rebuilt once, but for acceptances."""
        failed: dict[int, str] = {}
        groups: dict[tuple[str, int | None], list[Record]] = {}
        for number in sorted(set(numbers)):
            if incident := self._store.incidents.find(number):
                alone = verdict == "accepted" or (
                    incident["review"] == "accepted" and incident["region"] not in self._roster.regions
                )
                groups.setdefault((incident["region"], number if alone else None), []).append(incident)
            else:
                failed[number] = f"There is no incident {number}; retention may have removed it."
        for (name, _), incidents in groups.items():
            try:
                self._review(name, incidents, verdict, None)
            except StoreError:
                raise
            except SqdvisionError as error:
                failed |= {each["id"]: str(error) for each in incidents}
        return failed

    def _review(self, name: str, incidents: list[Record], verdict: str | None, note: str | None) -> None:
        """All of one region's `incidents`, or none."""
        store = self._store
        running = self._roster.regions.get(name)
        if not running and "accepted" in (verdict, *(each["review"] for each in incidents)):
            raise SqdvisionError(f"The region {name!r} is no longer in the pipeline. Put it back first.")

        def write() -> None:
            for each in incidents:
                store.incidents.review(each["id"], verdict, note)

        def revision(incident: Record) -> bytes | None:
            if verdict == "accepted":
                return pack_object(replace(self._latest_sight(incident), kind="accepted"))
            return store.incidents.sight(incident["id"]) if verdict == "false" else None

        with running.held() if running else self._roster.lock:
            incidents = [store.incidents.find(each["id"]) or each for each in incidents]
            if self._roster.regions.get(name) is not running or any(each["region"] != name for each in incidents):
                raise SqdvisionError("Its region has just been changed. Try again.")
            wanted = {each["id"]: revision(each) for each in incidents if verdict not in (None, each["review"])}
            stored = store.regions.revisions(name) if wanted else {}
            changed = {number: data for number, data in wanted.items() if data or number in stored}
            if running and changed:
                self._revise(name, changed, write)
            else:
                with store.transaction():
                    for number, data in changed.items():
                        store.regions.set_revision(name, number, data)
                    write()
        self._notifier.publish()

    def learnt_model(self, name: str) -> Model:
        running = self._roster.regions[name]
        with running.held():
            detector = running.detector
            memory = running.checkpoint.memory
        return detector.learnt_model(memory)  # It takes seconds, in which judging goes on.

    def set_mask(self, name: str, mask: np.ndarray | None) -> None:
        """`mask` is drawn on the reference, white where to watch. None brings back the model's own."""
        running = self._roster.regions[name]
        view = running.detector.fit.view
        data = None if mask is None else pack_mask(read_mask(mask, view.given_size, view.size))
        with running.held():
            self._revise(name, {None: data}, partial(remember_view, self._store, name, running.detector.fit))
            running.heard = None  # The last picture says nothing of what the old mask hid.
        self._notifier.publish()

    def latest_picture(self, incident: Record) -> bytes | None:
        """An open incident's last sighting, if that is newer than the stored one."""
        if running := self._roster.regions.get(incident["region"]):
            number = self._number(incident["region"], incident["id"])
            if number is not None and (held := running.checkpoint.recent.latest.get(number)):
                return held.jpeg(running.detector)
        return None

    def _number(self, name: str, incident: int) -> int | None:
        """The id under which the region's memory knows an incident, while it is open."""
        return next((number for number, each in self._store.incidents.open_ids(name).items() if each == incident), None)

    def _latest_sight(self, incident: Record) -> KnownObject:
        number = self._number(incident["region"], incident["id"])
        if number is None:
            raise SqdvisionError(
                "This incident has ended, so there is no change left to accept. Mark it false instead."
            )
        sight = self._roster.regions[incident["region"]].sights.get(number, lambda: None)()
        if sight is None:
            raise SqdvisionError("The region's last picture does not show this change. Try again after one that does.")
        return sight

    def _revise(self, name: str, changed: Mapping[Any, bytes | None], also: Callable[[], None]) -> None:
        """Replace or drop revisions: the mask under None, and an incident's change or sight under its id."""
        store = self._store
        running = self._roster.regions[name]
        pipeline = self._roster.pipeline
        added = {key: unpack_object(data) for key, data in changed.items() if data and key is not None}
        dismissed = [key for key, known in added.items() if not known.expected]
        lapsed = [*store.incidents.dismissed(name), *dismissed][:-MOST_KNOWN] if dismissed else []
        others = {key: each for key, each in store.regions.revisions(name).items() if key not in changed}
        revisions = {key: each for key, each in {**others, **changed}.items() if each and key not in lapsed}
        detector = pipeline.regions[name].detector(revised(pipeline.detectors[name].model, revisions))
        # A new mask or an undo leaves the open incidents to end by themselves, since their causes may still be there.
        ending = {number: each for number, each in store.incidents.open_ids(name).items() if each in added}
        memory = detector.restarted(running.checkpoint.memory)
        recent = running.checkpoint.recent
        for number in ending:
            memory = detector.restarted(memory, accepted=number)
        kept = replace(recent, latest={number: each for number, each in recent.latest.items() if number not in ending})
        standing = replace(running.standing, rising=0, incidents=bool(memory.tracks.open))
        sights = running.sights if dismissed or ending else {}
        with self._roster.lock:
            with store.transaction():
                for incident, data in changed.items():
                    if incident is not None and not store.incidents.find(incident):
                        raise SqdvisionError("Retention has just removed an incident, so it cannot be reviewed.")
                    store.regions.set_revision(name, incident, data)
                for each in lapsed:
                    store.regions.set_revision(name, each, None)
                    store.incidents.drop_sight(each)
                store.regions.set_memory(name, memory)
                store.regions.set_progress(name, asdict(standing), kept)
                also()
                for number, incident in ending.items():
                    store.incidents.add_pictures(incident, jpegs(detector, {"latest": recent.latest.get(number)}))
                    why = "dismissed" if incident in dismissed else "accepted"
                    self._notifier.queue_message(
                        "incident_ended", store.incidents.end(incident, datetime.now().astimezone(), why)
                    )
                    shape = detector.fit.mask.shape
                    sights = {key: partial(_outside, each, added[incident], shape) for key, each in sights.items()}
            running.detector = detector
            running.checkpoint = Checkpoint(memory, kept)
            running.standing = standing
            running.sights = sights
            running.saved = Saved.whole(memory)
            if last := running.last:
                still = [each for each in last["incidents"] if each["id"] not in ending.values()]
                running.last = {**last, "statistic": memory.value, "score": None, "box": None, "incidents": still}
            self._roster.values[self._roster.indices[name]] = memory.value
            self._roster.layout.dispatcher.saw(self._roster.indices[name], None, False)


def _outside(
    sight: Callable[[], KnownObject | None], accepted: KnownObject, shape: tuple[int, ...]
) -> KnownObject | None:
    known = sight()
    return known and known.outside(accepted, shape)
