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
from sqdvision.site.running.regions.recovery import end_incidents, resume
from sqdvision.site.running.regions.region import LearningRegion, RunningRegion
from sqdvision.site.running.site import RunningSite
from sqdvision.site.storage.checkpoints import fingerprint

MOST_ADDED_CAMERAS = 200


def add_camera(site: RunningSite, source: str, name: str | None = None, **keys: Any) -> str:
    """Return its name. `keys` are those of a [[region]]."""
    check_camera_address(source)
    check_regions_can_vary(site.configuration.given)
    registry().find("feed", source.partition("://")[0].lower())
    with site.configuration.lock:
        edits = site.configuration.edits
        if sum("source" in each.keys for each in edits.regions.values()) >= MOST_ADDED_CAMERAS:
            raise SqdvisionError(f"The page adds at most {MOST_ADDED_CAMERAS} cameras. Put more in a pipeline file.")
        stem = name_for(source)
        name = name or next(each for n in count(1) if _is_free(site, each := stem if n == 1 else f"{stem} {n}"))
        _check_free(site, name)
        _check_objects(site, name, keys)
        given = {key: each for key, each in keys.items() if each is not None}
        layout = site.configuration.lay_out(edits.with_region(name, RegionEdit({"source": source, **given})))
        site.configuration.adopt(layout, members={name: resume(layout.pipeline, site.store, name)})
    return name


def change_region(site: RunningSite, name: str, **keys: Any) -> None:
    """Set keys that leave the model alone, such as `paused`, `objects` and `false_alarm_every`. None takes one back.

    The statistic and the open incidents go on.
    """
    with site.roster.turn(name) as member, site.configuration.lock:
        _check_objects(site, name, keys)
        edits, was_paused = site.configuration.edits, member.table.paused
        kept = {key: each for key, each in (edits.of(name).keys | keys).items() if each is not None}
        layout = site.configuration.lay_out(edits.with_region(name, replace(edits.of(name), keys=kept)))
        region = layout.pipeline.regions.get(name)
        judge = region.judge(member.judge.model) if region and isinstance(member, RunningRegion) else None
        site.recorder.save_memory(name)  # Its last pictures would be judged otherwise under the new settings.

        def write() -> None:
            if region:
                site.store.regions.set_fingerprint(name, fingerprint(region, site.store.regions.fingerprints()[name]))

        def apply() -> None:
            if judge and isinstance(member, RunningRegion):
                member.judge = judge
            if layout.pipeline.table_of(name).paused != was_paused:
                member.heard = None

        site.configuration.adopt(layout, write, apply)
        if member.table.paused != was_paused:
            site.notifier.notice(
                name, *(("resumed", "Pictures are taken again.") if was_paused else ("paused", "It is not watched."))
            )


def rename(site: RunningSite, old: str, new: str) -> None:
    """Its history, its model and all that it has learnt follow."""
    with site.roster.turn(old) as member, site.configuration.lock:
        if new == old:
            return
        site.store.naming.finish()
        edits = site.configuration.edits
        edit = site.configuration.edits.of(old)
        was = (
            edit.was
            if edit.was in site.configuration.given.names
            else old
            if old in site.configuration.given.names
            else None
        )
        if new != was:
            _check_free(site, new)
        layout = site.configuration.lay_out(
            edits.with_region(old, None).with_region(new, replace(edit, was=None if new == was else was))
        )
        region = layout.pipeline.regions.get(new)
        judge = region.judge(member.judge.model) if region and isinstance(member, RunningRegion) else None

        def apply() -> None:
            if judge and isinstance(member, RunningRegion):
                member.judge = judge

        site.configuration.adopt(layout, lambda: site.store.naming.rename(old, new), apply, {new: member})
    with site.configuration.lock:  # The older history may take a minute, in which pictures are judged.
        site.store.naming.finish()


def remove(site: RunningSite, name: str) -> None:
    """Its history stays. One from the pipeline file also keeps what it has learnt, and can be restored."""
    check_regions_can_vary(site.configuration.given)
    with site.roster.turn(name) as member, site.configuration.lock:
        edits = site.configuration.edits
        store = site.store
        in_file = edits.of(name).was if edits.of(name).was in site.configuration.given.names else name
        from_file = in_file in site.configuration.given.names
        site.recorder.save_memory(name)
        layout = site.configuration.lay_out(
            replace(edits, removed=(*edits.removed, str(in_file))) if from_file else edits.with_region(name, None)
        )

        def write() -> None:
            if isinstance(member, RunningRegion):
                for incident in end_incidents(store, member.judge, "removed"):
                    site.notifier.queue_message("incident_ended", incident)
                memory = member.checkpoint.memory
                store.regions.set_memory(name, member.judge.afresh(memory))
                store.regions.set_progress(name, {}, Checkpoint(memory).recent)
            if not from_file:
                store.naming.forget(name)

        site.configuration.adopt(layout, write)
        if member.learning and not from_file:
            member.learning.discard(store.folder)


def restore(site: RunningSite, in_file: str) -> None:
    """Bring back a region of the pipeline file, by its name there."""
    with site.configuration.lock:
        edits = site.configuration.edits
        if in_file not in removed(site):
            raise SqdvisionError(f"No region {in_file!r} of the pipeline file was removed. Check the name.")
        layout = site.configuration.lay_out(
            replace(edits, removed=tuple(each for each in edits.removed if each != in_file))
        )
        (name,) = set(layout.pipeline.names) - set(site.pipeline.names)
        region = layout.pipeline.regions.get(name)
        stored = site.store.regions.fingerprints().get(name)
        if stored != (fingerprint(region) if region else None):
            raise SqdvisionError(
                "Its model or settings have changed since it was removed. Put them back, or give it a new name in the "
                "pipeline file, and restart."
            )
        site.configuration.adopt(layout, members={name: resume(layout.pipeline, site.store, name)})


def removed(site: RunningSite) -> list[str]:
    return [name for name in site.configuration.edits.removed if name in site.configuration.given.names]


def learn_again(site: RunningSite, name: str, length: int | str | None = None) -> None:
    """Gather pictures for a new model. The old one, if there is one, watches until that is made."""
    with site.roster.turn(name) as member:
        wanted = length or member.table.learn_length or DEFAULT_PICTURES
        learning_length(wanted)
        if isinstance(member, LearningRegion) and length:  # Or a restart would go back to the file's length.
            change_region(site, name, learn=length)
        site.self_calibration.set_learning(member, Learning(wanted))
        site.notifier.notice(name, "learning", "It gathers pictures for a new model.")


def stop_learning_again(site: RunningSite, name: str) -> None:
    with site.roster.turn(name) as member:
        if isinstance(member, LearningRegion):
            raise SqdvisionError("It has no model to go on with. Let it finish, or pause it.")
        site.self_calibration.set_learning(member, None)
    site.notifier.publish()


def _check_objects(site: RunningSite, name: str, keys: dict[str, Any]) -> None:
    """A layout would pass over an unknown one, as it does over one that was uninstalled."""
    if keys.get("objects") is not None:
        with site.pipeline.about(name):
            check_objects(keys["objects"])


def _is_free(site: RunningSite, name: str) -> bool:
    known = (
        name in site.roster.indices
        or name in site.configuration.given.names
        or name in site.configuration.edits.regions
    )
    return not (known or site.store.naming.is_taken(name))


def _check_free(site: RunningSite, name: str) -> None:
    if not _is_free(site, name):
        raise SqdvisionError(f"The name {name!r} belongs to another region, now or in the state. Choose another.")
