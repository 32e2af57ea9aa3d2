"""What an operator can do on a running site. Each change is stored, and takes effect at once."""

from collections.abc import Callable
from dataclasses import asdict, replace
from datetime import datetime
from functools import partial

import numpy as np

from sqdvision.density.sights import MOST_DISMISSED
from sqdvision.errors import SqdvisionError
from sqdvision.model.model import Model
from sqdvision.pictures.masks import read_mask
from sqdvision.runtime.site import RunningSite
from sqdvision.storage.checkpoints import pack_revision, revised, unpack_revision
from sqdvision.storage.database import Record
from sqdvision.watching.illustration import jpegs
from sqdvision.watching.outcomes import Checkpoint


def review(site: RunningSite, incident: Record, verdict: str | None, note: str | None) -> None:
    """Set an incident's review.

    "accepted" makes its change the new normal, and "false" dismisses its sight. Any other review undoes either.
    """
    name, number, store = incident["region"], incident["id"], site.store
    write, running = partial(store.incidents.review, number, verdict, note), site.regions.get(name)
    if not running and "accepted" in (verdict, incident["review"]):
        raise SqdvisionError(f"The region {name!r} is no longer in the pipeline. Put it back first.")
    with running.lock if running else site.lock:
        incident = store.incidents.find(number) or incident
        if site.regions.get(incident["region"]) is not running or incident["region"] != name:
            raise SqdvisionError("Its region has just been changed. Try again.")
        if verdict in (None, incident["review"]):
            write()
        else:
            data = store.incidents.sight(number) if verdict == "false" else None
            data = pack_revision(_latest_change(site, incident)) if verdict == "accepted" else data
            if running and (data or number in store.regions.revisions(name)):
                _revise(site, name, number, data, write)
            else:
                with store.transaction():
                    store.regions.set_revision(name, number, data)
                    write()
    site.publish()


def learnt_model(site: RunningSite, name: str) -> Model:
    running = site.regions[name]
    with running.lock:
        judge, memory = running.judge, running.checkpoint.memory
    return judge.learnt_model(memory)  # It takes seconds, in which judging goes on.


def set_mask(site: RunningSite, name: str, mask: np.ndarray | None) -> None:
    """`mask` is drawn on the reference, white where to watch. None brings back the model's own."""
    running = site.regions[name]
    view = running.judge.fit.view
    data = None if mask is None else pack_revision(read_mask(mask, view.given_size, view.size))
    with running.lock:
        _revise(site, name, None, data, lambda: None)
    site.publish()


def latest_picture(site: RunningSite, incident: Record) -> bytes | None:
    """An open incident's last sighting, if that is newer than the stored one."""
    if running := site.regions.get(incident["region"]):
        number = _number(site, incident["region"], incident["id"])
        if number is not None and (held := running.checkpoint.recent.latest.get(number)):
            return held.jpeg(running.judge)
    return None


def _number(site: RunningSite, name: str, incident: int) -> int | None:
    """The id under which the region's memory knows an incident, while it is open."""
    return next((number for number, each in site.store.incidents.open_ids(name).items() if each == incident), None)


def _latest_change(site: RunningSite, incident: Record) -> np.ndarray:
    number = _number(site, incident["region"], incident["id"])
    if number is None:
        raise SqdvisionError("This incident has ended, so there is no change left to accept. Mark it false instead.")
    change = site.regions[incident["region"]].changes.get(number, lambda: None)()
    if change is None:
        raise SqdvisionError("The region's last picture does not show this change. Try again after one that does.")
    return change


def _outside(change: Callable[[], np.ndarray | None], accepted: np.ndarray) -> np.ndarray | None:
    """So that what two incidents share is not accepted twice."""
    array = change()
    return None if array is None else np.where(accepted != 0, 0, array).astype(array.dtype)


def _revise(site: RunningSite, name: str, incident: int | None, data: bytes | None, also: Callable[[], None]) -> None:
    """Replace or drop one revision: the mask if `incident` is None, and else that incident's change or sight."""
    store, running, pipeline = site.store, site.regions[name], site.pipeline
    array, dismissing = unpack_revision(data) if data else (None, False)
    lapsed = store.incidents.dismissed(name)[::-1][MOST_DISMISSED - 1 :] if dismissing else []
    revisions = {key: each for key, each in store.regions.revisions(name).items() if key not in (incident, *lapsed)}
    if data:
        revisions[incident] = data
    judge = pipeline.regions[name].judge(revised(pipeline.judges[name].model, revisions))
    # A new mask or an undo leaves the open incidents to end by themselves, since their causes may still be there.
    ending = _number(site, name, incident) if incident is not None and data else None
    memory, recent = judge.restarted(running.checkpoint.memory, accepted=ending), running.checkpoint.recent
    kept = replace(recent, latest={number: each for number, each in recent.latest.items() if number != ending})
    standing = replace(running.standing, rising=0, incidents=bool(memory.things.open))
    changes = running.changes if dismissing else {}
    with site.lock:
        with store.transaction():
            if incident is not None and not store.incidents.find(incident):
                raise SqdvisionError("Retention has just removed this incident, so it cannot be reviewed.")
            for each in lapsed:
                store.regions.set_revision(name, each, None)
                store.incidents.drop_sight(each)
            store.regions.set_revision(name, incident, data)
            store.regions.set_memory(name, memory)
            store.regions.set_progress(name, asdict(standing), kept)
            also()
            if ending is not None:
                assert incident is not None and array is not None
                store.incidents.add_pictures(incident, jpegs(judge, {"latest": recent.latest.get(ending)}))
                why = "dismissed" if dismissing else "accepted"
                site.queue_message("incident_ended", store.incidents.end(incident, datetime.now().astimezone(), why))
                changes = {number: partial(_outside, each, array) for number, each in running.changes.items()}
        running.judge, running.checkpoint = judge, Checkpoint(memory, kept)
        running.standing, running.changes = standing, changes
        if last := running.last:
            still = [each for each in last["incidents"] if ending is None or each["id"] != incident]
            running.last = {**last, "statistic": memory.value, "score": None, "box": None, "incidents": still}
        site.values[site.indices[name]] = memory.value
        site.dispatcher.saw(site.indices[name], None, False)
