"""What an operator can do on a running site. Each change is stored, and takes effect at once."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from functools import partial

import numpy as np

from sqdvision.errors import SqdvisionError
from sqdvision.pictures.masks import read_mask
from sqdvision.runtime.site import RunningSite
from sqdvision.storage.checkpoints import pack_memory, pack_revision, revised
from sqdvision.storage.database import Record
from sqdvision.watching.outcomes import Checkpoint


def review(site: RunningSite, incident: Record, verdict: str | None, note: str | None) -> None:
    """Set an incident's review. "accepted" makes its change the new normal, and any other review undoes that."""
    name, number, store = incident["region"], incident["id"], site.store

    write = partial(store.incidents.review, number, verdict, note)
    if name not in site.regions:
        if "accepted" in (verdict, incident["review"]):
            raise SqdvisionError(f"The region {name!r} is no longer in the pipeline. Put it back first.")
        return write()
    with site.regions[name].lock:
        incident = store.incidents.find(number) or incident
        if verdict is None or (verdict == "accepted") == (incident["review"] == "accepted"):
            write()
        else:
            _revise(site, name, number, _latest_change(site, incident) if verdict == "accepted" else None, write)
    site.publish()


def set_mask(site: RunningSite, name: str, mask: np.ndarray | None) -> None:
    """`mask` is drawn on the reference, white where to watch. None brings back the model's own."""
    running = site.regions[name]
    view = running.judge.fit.view
    with running.lock:
        _revise(site, name, None, None if mask is None else read_mask(mask, view.given_size, view.size), lambda: None)
    site.publish()


def _latest_change(site: RunningSite, incident: Record) -> np.ndarray:
    if incident["ended"]:
        raise SqdvisionError("This incident has ended, so there is no change left to accept. Mark it false instead.")
    verdict = site.regions[incident["region"]].verdict
    if verdict is None or verdict.change is None:
        raise SqdvisionError("There is no judged picture of the change at hand. Try again after the next one.")
    return verdict.change()


def _revise(
    site: RunningSite, name: str, incident: int | None, array: np.ndarray | None, also: Callable[[], None]
) -> None:
    """Replace or drop one revision: the mask if `incident` is None, and else that incident's change."""
    store, running, pipeline = site.store, site.regions[name], site.pipeline
    revisions = {key: data for key, data in store.regions.revisions(name).items() if key != incident}
    if array is not None:
        revisions[incident] = pack_revision(array)
    judge = pipeline.regions[name].judge(revised(pipeline.judges[name].model, revisions))
    memory = replace(judge.start(), index=running.checkpoint.memory.index, pose=running.checkpoint.memory.pose)
    # A new mask or an undo leaves an open incident to end by itself, since its cause may still be there.
    accepted = incident is not None and array is not None
    memory = replace(memory, incident=None if accepted else running.checkpoint.memory.incident)
    with site.lock:
        with store.transaction():
            store.regions.set_revision(name, incident, revisions.get(incident))
            store.regions.set_memory(name, pack_memory(memory))
            also()
            if accepted and (ended := store.incidents.end(name, datetime.now().astimezone())):
                site.queue_message("incident_ended", ended)
        running.judge, running.checkpoint = judge, Checkpoint(memory, running.checkpoint.recent)
        running.verdict = running.verdict and replace(running.verdict, change=None)
        running.last = running.last and {**running.last, "statistic": 0.0, "score": None, "box": None}
        site.values[site.indices[name]] = 0
