"""Taking a card of photographs into a site."""

import hashlib
import logging
import threading
from collections import Counter
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from sqdvision.errors import SqdvisionError
from sqdvision.files import check_writable
from sqdvision.flights.card import Photograph, read_card
from sqdvision.flights.new_regions import GROUNDED, check_unfounded, found
from sqdvision.flights.photo_groups import Group, grouped
from sqdvision.flights.place_index import working_pose
from sqdvision.flights.region_lookup import Placer, Placing
from sqdvision.flights.take_off import take_off_spot
from sqdvision.imaging.feeds.recorded.backlog import Item
from sqdvision.imaging.pictures.times import zone_named
from sqdvision.site.pipeline.edits import edited_table
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.pipeline.schema import PipelineTable
from sqdvision.site.running.notifier import Listener
from sqdvision.site.running.regions.region import RunningRegion
from sqdvision.site.running.site import RunningSite
from sqdvision.site.storage.database import Record
from sqdvision.site.storage.edits import SETTING, unpack_edits
from sqdvision.site.storage.store import Store
from sqdvision.site.storage.tables.photographs import photograph_mark

_log = logging.getLogger(__name__)


class Stopped(Exception):
    """What was judged is stored, and the same card goes on from there."""


def ingest_card(
    pipeline: Path,
    source: str,
    state: Path,
    *,
    listener: Listener = lambda *_: None,
    learn: int | str | None = None,
    objects: str | None = None,
    timezone: str | None = None,
    restart_changed: bool = False,
    stop: threading.Event | None = None,
    progress: Callable[[int, int], None] = lambda *_: None,
) -> tuple[list[Record], Record]:
    """Return the `unplaced` records and the `flight` record. The `listener` hears the observations and notices."""
    if pipeline.exists():
        given = Pipeline.load(pipeline, may_be_empty=True)
    else:
        check_writable(pipeline)
        given = Pipeline(PipelineTable(), pipeline)
    given = given.overridden(learn=learn, objects=objects)
    given.check_objects()
    zones = {each.timezone for each in given.table.region}
    zone = timezone or (zones.pop() if len(zones) == 1 else None) or given.table.timezone
    card = read_card(source, zone_named(zone))
    done = 0

    def step() -> None:
        nonlocal done
        if stop and stop.is_set():
            raise Stopped
        progress(done := done + 1, 2 * len(new))

    with Store(state) as store:
        known = store.photographs.placed()
        firsts = {each.digest: each for each in reversed(card)}
        new = [each for each in card if each.digest not in known and firsts[each.digest] is each]
        table = edited_table(given, unpack_edits(store.setting(SETTING), state))
        placing = None
        founded = dict[str, Group]()
        if not (table.region or table.camera):
            check_unfounded(given, store)
            grouping = grouped([each for each in new or card if not each.grounded], step)
            grounded = {each: GROUNDED for each in new if each.grounded}
            given, founded = found(given, store, grouping.groups, take_off_spot(card))
            regions = {each: name for name, group in founded.items() for each in group.photographs}
            placing = Placing(regions, grouping.unplaced | grounded, registrations=grouping.registrations)
        given = given.overridden(learn=learn, objects=objects)
        with RunningSite(given, store, restart_changed=restart_changed) as site:
            if not site.members:
                raise SqdvisionError(
                    f"{pipeline}: no region takes pictures. Give them a model, or take nominal and anomalous out."
                )
            site.notifier.listeners.append(listener)
            site.recorder.waits_for_space = False
            placing = _placed(site, new, placing, step)
            counts = _judge(site, new, placing, max(each.stamp.time for each in card), step)
            site.retention.apply(now=True)
            unplaced = [
                {"type": "unplaced", "source": str(each.path), "time": each.stamp.time.isoformat(), "reason": reason}
                for each in new
                if (reason := placing.unplaced.get(each)) is not None
            ]
            return unplaced, {
                "type": "flight",
                "photographs": len(card),
                "known": len(card) - len(new),
                "placed": len(placing.regions),
                "unplaced": [each["source"] for each in unplaced],
                "against_gps": [str(each.path) for each in placing.far],
                "registrations": placing.registrations,
                "founded": list(founded),
                "regions": {name: _summary(site, name, counts.get(name, Counter())) for name in site.members},
                "routing": site.router.routing()[0],
            }


def _placed(site: RunningSite, new: list[Photograph], placing: Placing | None, step: Callable[[], None]) -> Placing:
    """A photograph that went to no region is tried again only once the regions are others."""
    tables = [each.table for each in site.members.values()]
    photographs = site.store.photographs
    own = {each.name: each.model for each in site.configuration.given.table.region}
    described = [(each.name, each.location, each.heading, each.pitch, own.get(each.name)) for each in tables]
    regions = hashlib.sha256(repr(described).encode()).hexdigest()[:16]
    earlier = {} if placing else photographs.unplaced(regions)
    if placing is None:
        untried = [each for each in new if each.digest not in earlier]
        placing = Placer(site.roster, site.store).place(untried, step) if untried else Placing()
    with site.store.transaction():
        for photograph, reason in placing.unplaced.items():
            photographs.set_unplaced(photograph.digest, regions, reason)
    placing.unplaced |= {each: earlier[each.digest] for each in new if each.digest in earlier}
    return placing


def _judge(
    site: RunningSite, new: list[Photograph], placing: Placing, end: datetime, step: Callable[[], None]
) -> dict[str, Counter[str]]:
    counts: dict[str, Counter[str]] = {}
    late = []
    for name in list(site.members):  # A kill may have come between its last picture and its model.
        with site.roster.turn(name) as member:
            site.self_calibration.calibrate_if_due(member)
    for photograph in (each for each in new if each in placing.regions):
        step()
        name = placing.regions[photograph]
        member = site.roster.member(name)
        aligned = None
        shot = photograph.read(member.longest_side)
        if shot.timed and member.last and shot.time < datetime.fromisoformat(member.last["time"]):
            late.append(name)
        if isinstance(member, RunningRegion) and shot.picture and photograph in placing.poses:
            # Where the last photograph was taken from says nothing of this one.
            view = member.detector.lighting.view(member.checkpoint.memory.lights)
            aligned = view.align(shot.picture, working_pose(view, shot.picture, placing.poses[photograph]))
        item = Item(photograph.path, None, *photograph_mark(photograph.digest, end.timestamp()))
        record = site.judge(name, shot, item=item, aligned=aligned, removable=True)
        counts.setdefault(name, Counter()).update(
            photographs=1,
            judged=record["status"] == "ok",
            learnt=record["status"] == "learning",
            alarms=record["alarm"],
        )
        if isinstance(member, RunningRegion):  # It holds the picture at several sizes, for a page that is not there.
            member.result = None
            member.sights = {}
    if late:
        _log.warning("%s has later pictures than these already. Give the cards in the order of their flights.", late[0])
    return counts


def _summary(site: RunningSite, name: str, counts: Counter[str]) -> Record:
    member = site.members[name]
    status = member.status()
    # The card speaks for the time of its flight, so it does not matter how long the rest of it took to judge.
    state = member.judged_state if isinstance(member, RunningRegion) else "learning"
    if state in ("quiet", "rising") and not counts["judged"]:
        state = "waiting"
    return {
        "state": state,
        **{key: int(counts[key]) for key in ("photographs", "judged", "learnt", "alarms")},
        "statistic": float(site.roster.values[site.roster.indices[name]]),
        "threshold": status["threshold"],
        "incidents": status["incidents"],
        "learning": None if name in site.regions else status["learning"]["share"],
    }
