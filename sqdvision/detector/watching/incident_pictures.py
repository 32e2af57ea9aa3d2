"""The pictures that an incident keeps, and the recent ones held back for that purpose."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from sqdvision.detector.watching.detector import Detector, Result
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.recorded.backlog import Item, Reader
from sqdvision.imaging.pictures.display import close_up, shown
from sqdvision.imaging.pictures.picture import Picture, to_jpeg

Pictures = dict[str, bytes]
"""JPEGs by kind."""

LEAD_UP = 4
LATEST_EVERY = 10  # An open incident's `latest` is written once in so many pictures, and again at its end.
_KEPT_PIXELS = 600_000


@dataclass(frozen=True)
class Held:
    """A picture that an incident may yet want. After a restart only `item` is left, and it is read again."""

    picture: Picture | None
    item: Item | None = None
    box: list[int] | None = None

    def jpeg(self, detector: Detector) -> bytes | None:
        picture = self.picture
        if picture is None and self.item:
            with suppress(SqdvisionError, OSError):  # The file may have been cleared away since.
                shot = Reader(detector.longest_side, Path()).read(self.item)
                picture = _reduced(shot.picture) if shot and shot.picture else None
        return to_jpeg(shown(picture, self.box)) if picture else None


@dataclass(frozen=True)
class RecentPictures:
    """`calm` is the last picture in which nothing new was building up.

    `latest` holds, by id, each open incident's last sighting if that is not written yet.
    """

    lead_up: tuple[Held, ...] = ()
    calm: Held | None = None
    latest: dict[int, Held] = field(default_factory=dict)


def illustrate(
    detector: Detector, recent: RecentPictures, result: Result, item: Item | None = None
) -> tuple[RecentPictures, dict[int, Pictures]]:
    """Return what to hold after this picture, and the pictures that it gives each incident."""
    if result.picture is None:
        return recent, {}
    now = Held(_reduced(result.picture), item)
    latest = dict(recent.latest)
    drawn = {}
    for update in result.updates:
        sighting = replace(now, box=list(update.box))
        pictures = {}
        if update.new:
            pictures = incident_pictures(detector, result, sighting.box)
            pictures |= dict.fromkeys(("clearest", "latest"), pictures["picture"])
            earlier = {f"before-{age}": each for age, each in enumerate(reversed(recent.lead_up), 1)}
            pictures |= jpegs(detector, {"before": recent.calm, **earlier})
        elif update.seen:
            latest[update.id] = sighting
            pictures = jpegs(detector, {"clearest": sighting if update.clearest else None})
        if update.new or update.clearest:
            pictures["thumbnail"] = to_jpeg(close_up(result.picture, update.box), 80)
        if update.ending or (result.observation.index - update.opened) % LATEST_EVERY == 0:
            pictures |= jpegs(detector, {"latest": latest.pop(update.id, None)})
        if pictures:
            drawn[update.id] = pictures
    calm = now if result.observation.status == "ok" and not result.rising else recent.calm
    return RecentPictures((*recent.lead_up, now)[-LEAD_UP:], calm, latest), drawn


def incident_pictures(detector: Detector, result: Result, box: list[int] | None) -> Pictures:
    assert result.picture and result.heat
    return {
        "picture": to_jpeg(shown(result.picture, box)),
        "heat": to_jpeg(result.heat()),
        "reference": to_jpeg(detector.fit.view.reference),
    }


def jpegs(detector: Detector, held: dict[str, Held | None]) -> Pictures:
    """Those that can be had."""
    return {kind: jpeg for kind, each in held.items() if each and (jpeg := each.jpeg(detector))}


def with_boxes(picture: Picture, boxes: list[list[int]]) -> bytes:
    for box in boxes:
        picture = replace(picture, pixels=shown(picture, box))
    return to_jpeg(shown(picture))


def _reduced(picture: Picture) -> Picture:
    large = picture.pixels.shape[0] * picture.pixels.shape[1] > _KEPT_PIXELS
    return replace(picture, pixels=shown(picture) if large else picture.pixels, jpeg=None)
