"""The photographs of a card, in order of time."""

import logging
import os
from dataclasses import dataclass
from pathlib import Path

from sqdvision.errors import SqdvisionError
from sqdvision.files import digest_of
from sqdvision.flights.autopilots import LEAST_HEIGHT
from sqdvision.flights.lenses import second_lenses
from sqdvision.imaging.feeds.addresses import is_address
from sqdvision.imaging.feeds.recorded.entries import inspect
from sqdvision.imaging.feeds.recorded.file_lists import CLIP_SUFFIXES, list_files
from sqdvision.imaging.feeds.recorded.file_order import in_order, with_settled_times
from sqdvision.imaging.pictures.decoder import read_shot
from sqdvision.imaging.pictures.geotags import Geotag, read_geotag
from sqdvision.imaging.pictures.picture import Shot
from sqdvision.imaging.pictures.times import Stamp, Zone
from sqdvision.imaging.view import WORKING_SIDE

MOST_PHOTOGRAPHS = 20_000
_PASSED_OVER = CLIP_SUFFIXES | {".dng"}  # Of a raw file only the thumbnail could be read.
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Photograph:
    """`digest` is that of the file's content, so that a copy under any name is the same photograph."""

    path: Path
    stamp: Stamp
    digest: str
    geotag: Geotag | None

    @property
    def grounded(self) -> bool:
        """Whether it says that it was taken lower than a mission may fly."""
        return bool(self.geotag and self.geotag.height is not None and self.geotag.height < LEAST_HEIGHT)

    def read(self, longest_side: int | None = WORKING_SIDE) -> Shot:
        return read_shot(self.path, longest_side=longest_side, zone=self.stamp.time.tzinfo, stamp=self.stamp)


def read_card(source: str, zone: Zone) -> list[Photograph]:
    """A folder with all those in it, a glob or one file. No pixels are decoded."""
    if is_address(source):
        raise SqdvisionError("A live feed is no card. Name a folder of photographs, or use `sqdvision run`.")
    path = Path(source).expanduser()
    files = [path] if os.path.isfile(path) else list_files(path, True).files
    pictures = [each for each in files if each.suffix.lower() not in _PASSED_OVER]
    if not pictures:
        raise SqdvisionError(f"No photographs at {path}. Name the card's folder. Videos and raw files are not read.")
    if len(pictures) > MOST_PHOTOGRAPHS:
        raise SqdvisionError(f"{path} holds over the limit of {MOST_PHOTOGRAPHS:,} photographs. Name a folder in it.")
    if passed := [each.name for each in files if each.suffix.lower() in _PASSED_OVER]:
        _log.warning("Videos and raw files are passed over: %r%s.", passed[0], " and more" * (len(passed) > 1))
    entries = with_settled_times([inspect(each, zone) for each in pictures], zone)
    if twins := second_lenses([(each.path, each.stamp) for each in entries]):
        _log.warning(
            "Of a shot with several lenses only the widest is judged, so %d picture(s) are passed over, such as %r. "
            "To watch another lens, give its files to a site of their own.",
            len(twins),
            min(twins).name,
        )
    entries = in_order([each for each in entries if each.path not in twins], path)[0]
    # A card mixes cameras and folders, so a photograph's own time decides however few have one.
    timed = iter(sorted((each for each in entries if each.stamp.timed), key=lambda each: each.stamp.time))
    entries = [next(timed) if each.stamp.timed else each for each in entries]
    return [Photograph(each.path, each.stamp, _digest(each.path), read_geotag(each.path)) for each in entries]


def _digest(path: Path) -> str:
    try:
        return digest_of(path)
    except SqdvisionError:  # It is named as unreadable with the others.
        return f"unreadable {path!r}"
