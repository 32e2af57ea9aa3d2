"""What an operator can do on a running site. Each change is stored, and takes effect at once."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime

import numpy as np

from sqdvision.control.centre import Centre
from sqdvision.control.checkpoints import pack_memory, pack_revision, revised
from sqdvision.control.post import Carry
from sqdvision.control.store import Record
from sqdvision.errors import SqdvisionError
from sqdvision.pictures.masks import read_mask


def review(centre: Centre, incident: Record, verdict: str | None, note: str | None) -> None:
    """Set an incident's review. "accepted" makes its change the new normal, and any other review undoes that."""
    name, number, store = incident["region"], incident["id"], centre.store

    def write() -> None:
        store.execute(
            "UPDATE incidents SET review = coalesce(?, review), note = coalesce(?, note) WHERE id = ?",
            verdict,
            note,
            number,
        )

    if name not in centre.stations:
        if "accepted" in (verdict, incident["review"]):
            raise SqdvisionError(f"The region {name!r} is no longer in the pipeline. Put it back first.")
        return write()
    with centre.stations[name].lock:
        incident = store.incidents("id = ?", number)[0]
        if verdict is None or (verdict == "accepted") == (incident["review"] == "accepted"):
            write()
        else:
            _revise(centre, name, number, _latest_change(centre, incident) if verdict == "accepted" else None, write)
    centre.publish()


def set_mask(centre: Centre, name: str, mask: np.ndarray | None) -> None:
    """`mask` is drawn on the reference, white where to watch. None brings back the model's own."""
    station = centre.stations[name]
    view = station.judge.fit.view
    with station.lock:
        _revise(centre, name, None, None if mask is None else read_mask(mask, view.given_size, view.size), lambda: None)
    centre.publish()


def _latest_change(centre: Centre, incident: Record) -> np.ndarray:
    if incident["ended"]:
        raise SqdvisionError("This incident has ended, so there is no change left to accept. Mark it false instead.")
    verdict = centre.stations[incident["region"]].verdict
    if verdict is None or verdict.change is None:
        raise SqdvisionError("There is no judged picture of the change at hand. Try again after the next one.")
    return verdict.change()


def _revise(
    centre: Centre, name: str, incident: int | None, array: np.ndarray | None, also: Callable[[], None]
) -> None:
    """Replace or drop one revision: the mask if `incident` is None, and else that incident's change."""
    store, station, pipeline = centre.store, centre.stations[name], centre.pipeline
    others = store.execute(
        "SELECT data FROM revisions WHERE region = ? AND incident IS NOT ? ORDER BY id", name, incident
    )
    new = [] if array is None else [pack_revision(array)]
    judge = pipeline.regions[name].judge(revised(pipeline.judges[name].model, [row[0] for row in others] + new))
    memory = replace(judge.start(), index=station.carry.memory.index, pose=station.carry.memory.pose)
    # A new mask or an undo leaves an open incident to end by itself, since its cause may still be there.
    accepted = incident is not None and array is not None
    memory = replace(memory, incident=None if accepted else station.carry.memory.incident)
    with centre.lock:
        with store.transaction():
            store.execute("DELETE FROM revisions WHERE region = ? AND incident IS ?", name, incident)
            for data in new:
                store.execute("INSERT INTO revisions VALUES (NULL, ?, ?, ?)", name, incident, data)
            store.execute("UPDATE regions SET memory = ? WHERE name = ?", pack_memory(memory), name)
            also()
            if accepted and (ended := store.end_incident(name, datetime.now().astimezone())):
                centre.tell("incident_ended", ended)
        station.judge, station.carry = judge, Carry(memory, station.carry.recent)
        station.verdict = station.verdict and replace(station.verdict, change=None)
        station.last = station.last and {**station.last, "statistic": 0.0, "score": None, "box": None}
        centre.values[centre.indices[name]] = 0
