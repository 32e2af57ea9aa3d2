"""Taking a card of photographs into a site."""

import hashlib
import logging
import threading
from collections import defaultdict
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from sqdvision.errors import SqdvisionError
from sqdvision.files import check_writable
from sqdvision.flights.card import Photograph, read_card
from sqdvision.flights.first_visits import learn_whole_visits, remembered_length
from sqdvision.flights.new_regions import GROUNDED, check_unfounded, found
from sqdvision.flights.photo_groups import Group, grouped
from sqdvision.flights.places.place_index import working_pose
from sqdvision.flights.region_lookup import Placer, Placing
from sqdvision.flights.spot_folders import SpotFolders
from sqdvision.flights.take_off import take_off_spot
from sqdvision.flights.verdicts import Tally, summary
from sqdvision.imaging.features.weights import DINOV2, available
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
    by_folder: bool = False,
    new_regions: bool = False,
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
    folders = SpotFolders(source) if by_folder else None
    done = 0

    def step() -> None:
        nonlocal done
        if stop and stop.is_set():
            raise Stopped
        progress(done := done + 1, max(done, 2 * len(new)))

    def opened() -> RunningSite:
        return RunningSite(given, store, restart_changed=restart_changed)

    with Store(state) as store:
        known = store.photographs.placed()
        firsts = {each.digest: each for each in reversed(card)}
        new = [each for each in card if each.digest not in known and firsts[each.digest] is each]
        learn = remembered_length(store, learn)
        given = given.overridden(learn=learn)
        table = edited_table(given, unpack_edits(store.setting(SETTING), state))
        first = not (table.region or table.camera)
        placing = None
        founded = dict[str, Group]()
        if first:
            check_unfounded(given, store)
            placing = Placing(strangers=new or card)
        elif new_regions:
            with opened() as site:
                placing = _placed(site, new, folders, step, again=True)
        if placing and placing.strangers:
            groups = _new_places(placing, folders, step)
            if groups or first:
                given, founded = found(given, store, groups, take_off_spot(card), first=first)
                given = given.overridden(learn=learn, objects=objects)
            placing.regions |= {each: name for name, group in founded.items() for each in group.photographs}
        with opened() as site:
            if not site.members:
                raise SqdvisionError(
                    f"{pipeline}: no region takes pictures. Give them a model, or take nominal and anomalous out."
                )
            site.notifier.listeners.append(listener)
            site.recorder.waits_for_space = False
            placing = placing or _placed(site, new, folders, step)
            if not folders:
                _remember_unplaced(site, placing)
            tallies = _judge(site, new, placing, max(each.stamp.time for each in card), step)
            for digest in firsts.keys() & known.keys():
                tallies[known[digest]].known += 1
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
                "regions": {name: summary(site, name, tallies[name]) for name in site.members},
                "routing": site.router.routing()[0],
            }


def _placed(
    site: RunningSite,
    new: list[Photograph],
    folders: SpotFolders | None,
    step: Callable[[], None],
    *,
    again: bool = False,
) -> Placing:
    """A photograph that went to no region is tried `again` when asked, or once the regions are others."""
    if folders:
        return folders.placed(new, site.members, [name for name, each in site.members.items() if each.table.paused])
    earlier = {} if again else site.store.photographs.unplaced(_regions_digest(site))
    untried = [each for each in new if each.digest not in earlier]
    placing = Placer(site.roster, site.store).place(untried, step) if untried else Placing()
    placing.unplaced |= {each: earlier[each.digest] for each in new if each.digest in earlier}
    return placing


def _new_places(placing: Placing, folders: SpotFolders | None, step: Callable[[], None]) -> list[Group]:
    """Group the strangers. Those that join no group stay unplaced, with the reason."""
    grounded = {each: GROUNDED for each in placing.strangers if each.grounded and not folders}
    grouping = (folders.grouped if folders else grouped)([e for e in placing.strangers if e not in grounded], step)
    for photograph in placing.strangers:
        placing.unplaced.pop(photograph, None)
    placing.unplaced |= grouping.unplaced | grounded
    placing.registrations += grouping.registrations
    return grouping.groups


def _remember_unplaced(site: RunningSite, placing: Placing) -> None:
    regions = _regions_digest(site)
    with site.store.transaction():
        for photograph, reason in placing.unplaced.items():
            site.store.photographs.set_unplaced(photograph.digest, regions, reason)


def _regions_digest(site: RunningSite) -> str:
    """Of all that decides where a photograph goes."""
    tables = [each.table for each in site.members.values()]
    own = {each.name: each.model for each in site.configuration.given.table.region}
    described = [(each.name, each.location, each.heading, each.pitch, own.get(each.name)) for each in tables]
    return hashlib.sha256(repr((described, available(DINOV2))).encode()).hexdigest()[:16]


def _judge(
    site: RunningSite, new: list[Photograph], placing: Placing, end: datetime, step: Callable[[], None]
) -> defaultdict[str, Tally]:
    tallies = defaultdict[str, Tally](Tally)
    placed = [each for each in new if each in placing.regions]
    by_region = defaultdict(list)
    for photograph in placed:
        by_region[placing.regions[photograph]].append(photograph)
    spare = learn_whole_visits(site, by_region)
    late = []
    for name in list(site.members):  # A kill may have come between its last picture and its model.
        with site.roster.turn(name) as member:
            site.self_calibration.calibrate_if_due(member)
    for photograph in placed:
        step()
        name = placing.regions[photograph]
        member = site.roster.member(name)
        if photograph in spare and isinstance(member, RunningRegion):
            with site.store.transaction():
                site.store.photographs.set_placed(photograph.digest, name, end.timestamp())
            tallies[name].spare += 1
            continue
        aligned = None
        shot = photograph.read(member.longest_side)
        if shot.timed and member.last and shot.time < datetime.fromisoformat(member.last["time"]):
            late.append(name)
        if isinstance(member, RunningRegion) and shot.picture and photograph in placing.poses:
            # Where the last photograph was taken from says nothing of this one.
            view = member.detector.lighting.view(member.checkpoint.memory.lights)
            aligned = view.align(shot.picture, working_pose(view, shot.picture, placing.poses[photograph]))
        item = Item(photograph.path, None, *photograph_mark(photograph.digest, end.timestamp()))
        tallies[name].records.append(site.judge(name, shot, item=item, aligned=aligned, removable=True))
        if isinstance(member, RunningRegion):  # It holds the picture at several sizes, for a page that is not there.
            member.result = None
            member.sights = {}
    if late:
        _log.warning("%s has later pictures than these already. Give the cards in the order of their flights.", late[0])
    return tallies
