"""Finding the region of each photograph."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sqdvision.detector.calibration.gathered_pictures import Gathered
from sqdvision.flights.autopilots import LEAST_HEIGHT
from sqdvision.flights.card import Photograph
from sqdvision.flights.photo_groups import UNAIDED, Group, grouped
from sqdvision.flights.places.place_index import Match, Places, QueryPicture
from sqdvision.imaging.pictures.decoder import read_shot
from sqdvision.imaging.pictures.geotags import Geotag
from sqdvision.imaging.registration.aligner import ACCEPTED, CONVINCING
from sqdvision.imaging.view import View
from sqdvision.site.pipeline.schema import RegionTable
from sqdvision.site.running.regions.region import Member, RunningRegion
from sqdvision.site.running.roster import Roster
from sqdvision.site.storage.store import Store

NEAR = 30.0  # Metres: a receiver's error, and a pilot's.
_GPS_ERROR = 3.0  # Metres by which one region must be nearer than another to count as the nearer.
_TIE = 0.93  # A match with this share of the best one's quality is as good.
_MOST_TURN, _MOST_TILT = 45.0, 30.0


@dataclass
class Placing:
    """`poses` holds those of the photographs that were registered to a model's view."""

    regions: dict[Photograph, str] = field(default_factory=dict)
    unplaced: dict[Photograph, str] = field(default_factory=dict)
    poses: dict[Photograph, np.ndarray] = field(default_factory=dict)
    far: list[Photograph] = field(default_factory=list)  # placed by their view, against their GPS
    strangers: list[Photograph] = field(default_factory=list)  # those of the unplaced that may show a new place
    registrations: int = 0


class Placer:
    def __init__(self, roster: Roster, store: Store) -> None:
        self.roster = roster
        self.store = store
        self.places = Places()
        self.placing = Placing()
        self.names = [name for name, each in roster.members.items() if not each.table.paused]
        for name in self.names:
            self.places.add(_view(roster.members[name], store), _geotag(roster.members[name].table))
        self._unseen = np.array([each is None for each in self.places.views], bool)

    def place(self, photographs: list[Photograph], step: Callable[[], None]) -> Placing:
        """A region that has never been seen takes its view from these photographs, and that is stored."""
        waiting = []
        for photograph in photographs:
            if self._may_be_first(photograph):
                waiting.append(photograph)
            else:
                step()
                self._place(photograph)
        if waiting:
            self._give_first_views(waiting, step)
        self.placing.registrations += self.places.registrations
        return self.placing

    def _may_be_first(self, photograph: Photograph) -> bool:
        """Whether it may be of a region that has no view. With no GPS it waits until those have one."""
        if not (self._unseen.any() and photograph.geotag):
            return bool(self._unseen.any())
        return bool(_nearest(self._offsets(photograph.geotag))[self._unseen].any())

    def _give_first_views(self, waiting: list[Photograph], step: Callable[[], None]) -> None:
        """Each region takes the view that most photographs from its position share, so a stray one does not set it."""
        grouping = grouped([each for each in waiting if each.geotag], step)
        self.placing.registrations += grouping.registrations
        claims = []
        for number, group in enumerate(grouping.groups):
            tag = group.geotag
            assert tag
            offsets = self._offsets(tag)
            for place in map(int, np.flatnonzero(self._unseen & _nearest(offsets))):
                claims.append((-len(group.photographs), offsets[place], number, place))
        taken: set[int] = set()
        for *_, number, place in sorted(claims):
            group = grouping.groups[number]
            if number not in taken and self._unseen[place] and not self._is_known(group):
                taken.add(number)
                self._take(group, place)
        for photograph in waiting:
            if not photograph.geotag:
                step()
            if photograph not in self.placing.regions:
                self._place(photograph)

    def _is_known(self, group: Group) -> bool:
        """Whether it is the very view of a region that is as near."""
        tag = group.geotag
        assert tag
        picture = group.photographs[0].read().picture
        among = _nearest(self._offsets(tag))
        matches = self.places.matches(QueryPicture(picture), among, CONVINCING) if picture else []
        return any(each.quality >= CONVINCING for each in matches)

    def _take(self, group: Group, place: int) -> None:
        name = self.names[place]
        store = self.store
        store.photographs.set_view(name, group.view)
        self.places.views[place] = _view(self.roster.members[name], store)
        self._unseen[place] = False
        self.placing.regions |= dict.fromkeys(group.photographs, name)

    def _offsets(self, tag: Geotag) -> np.ndarray:
        """The distance from each region, with a metre for three degrees.

        It is infinite for one that faces another way, or that is seen from the air if this is on the ground.
        """
        offsets = np.nan_to_num(self.places.distances(tag), nan=np.inf)
        for at in np.flatnonzero(offsets <= NEAR):
            own = self.places.geotags[at]
            assert own
            turn, tilt = _angle(tag.heading, own.heading), _angle(tag.pitch, own.pitch)
            below = tag.height is not None and own.height is not None and tag.height < LEAST_HEIGHT <= own.height
            offsets[at] += np.inf if below or turn > _MOST_TURN or tilt > _MOST_TILT else (turn + tilt) / 3
        return np.asarray(offsets)

    def _place(self, photograph: Photograph) -> None:
        shot = photograph.read()
        places = self.places
        if shot.picture is None:
            self.placing.unplaced[photograph] = shot.problem or ""
            return
        query = QueryPicture(shot.picture)
        distances = places.distances(photograph.geotag)
        near = distances <= NEAR
        far = distances > NEAR
        matches = places.matches(query, near, ACCEPTED)
        if not any(each.agreement >= UNAIDED for each in matches):
            others = places.matches(query, ~near, UNAIDED)
            # To overrule GPS takes more, since it may be another place of the same build.
            matches += [each for each in others if not far[each.place] or each.agreement >= CONVINCING]
        best = _best(matches, distances)
        found = [each.place for each in best] or self._by_patches(query, photograph.geotag, distances)
        if len(found) != 1:
            self.placing.unplaced[photograph] = self._reason(found, distances)
            self.placing.strangers += [] if found else [photograph]
            return
        name = self.placing.regions[photograph] = self.names[found[0]]
        self.placing.far += [photograph] if far[found[0]] else []
        if best and name in self.roster.regions:
            self.placing.poses[photograph] = best[0].pose

    def _by_patches(self, query: QueryPicture, tag: Geotag | None, distances: np.ndarray) -> list[int]:
        """Patch features can take a place for another of the same build, so they never overrule GPS."""
        if tag and (nearest := self.places.recognised(query, _nearest(self._offsets(tag)))):
            return [nearest[0].place]
        return [each.place for each in self.places.recognised(query, np.isnan(distances))]

    def _reason(self, rivals: list[int], distances: np.ndarray) -> str:
        if rivals:
            first, second = (self.names[each] for each in rivals[:2])
            return f"It fits {first!r} and {second!r} alike, and no GPS position tells them apart."
        if np.isnan(distances).all():
            unseen = " A region's first photograph needs GPS tags, and the region a location." * bool(
                self._unseen.any()
            )
            return f"It matches no region's view.{unseen}"
        name = self.names[int(np.nanargmin(distances))]
        metres = np.nanmin(distances)
        if metres <= NEAR:
            return f"It was taken at {name!r}, but matches no view. Check the heading and the lens, and look at it."
        return f"It matches no region's view, and was taken {metres:,.0f} m from the nearest, {name!r}."


def _nearest(offsets: np.ndarray) -> np.ndarray:
    """True for the regions in reach that GPS cannot tell from the nearest."""
    return np.asarray(offsets <= min(NEAR, offsets.min() + _GPS_ERROR))


def _best(matches: list[Match], distances: np.ndarray) -> list[Match]:
    """Those that neither registration nor GPS can rank."""
    top = max((each.quality for each in matches), default=0.0)
    tied = [each for each in matches if each.quality >= _TIE * top]
    near = [each for each in tied if distances[each.place] <= NEAR]
    if not near:
        return tied
    nearest = min(distances[each.place] for each in near)
    return [
        max((each for each in near if distances[each.place] <= nearest + _GPS_ERROR), key=lambda each: each.quality)
    ]


def _angle(first: float | None, second: float | None) -> float:
    return 0.0 if first is None or second is None else abs((first - second + 180) % 360 - 180)


def _geotag(table: RegionTable) -> Geotag | None:
    place = table.location
    return Geotag(place[0], place[1], place[2], table.heading, table.pitch) if place else None


def _view(member: Member, store: Store) -> View | None:
    if isinstance(member, RunningRegion):
        return member.detector.fit.view
    path = store.photographs.view(member.table.name)
    picture = read_shot(path).picture if path else None
    if picture is None and member.learning:  # Its pictures have come another way.
        picture = next((each.picture for each in Gathered(member.learning, store.folder).read() if each.picture), None)
    return QueryPicture(picture).view if picture else None
