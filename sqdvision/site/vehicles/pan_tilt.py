"""A pan-tilt head as a vehicle: move, wait until the view has settled on the preset, and only then look."""

import json
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol
from urllib.parse import quote
from xml.sax.saxutils import escape

import numpy as np

from sqdvision import tls
from sqdvision.detector.calibration.reference import view_of
from sqdvision.errors import SqdvisionError
from sqdvision.hooks import registry
from sqdvision.imaging.feeds.addresses import Address, expand, expand_options, redact
from sqdvision.imaging.feeds.live.feed_plugins import open_live
from sqdvision.imaging.feeds.live.http_client import Http
from sqdvision.imaging.feeds.notices import Report
from sqdvision.imaging.pictures.picture import Shot
from sqdvision.imaging.quality.edges import same_place_throughout
from sqdvision.imaging.quality.faults import Fault
from sqdvision.imaging.registration.aligned import Aligned
from sqdvision.imaging.registration.landmarks import frame_corners, project
from sqdvision.imaging.view import View
from sqdvision.site.pipeline.schema import CameraTable, RegionTable
from sqdvision.site.vehicles.onvif import OnvifMover

_SHARED_WITH_FEED = ("profile", "https", "ca_file", "verify")
_POLL = 0.1
_STILL_PIXELS, _STILL_SECONDS = 0.7, 0.25
_POINTING = 0.2  # How far a settled view may lie from its preset, as a share of its width.


class Mover(Protocol):
    """Turns a camera. It is built as `Class(**options)`.

    An optional `presets()` returns each preset's name by the value that `move` takes for it.
    """

    def move(self, preset: str) -> None:
        """Start the move. It need not wait for its end. Raise if the head cannot be reached."""


class HttpMover:
    """`{preset}` in the url or the body stands for the preset, escaped to suit."""

    def __init__(
        self,
        url: str,
        method: str = "GET",
        body: str | None = None,
        content_type: str = "application/json",
        ca_file: str | None = None,
        verify: bool = True,
    ) -> None:
        self.address = Address.parse(url)
        if "{preset}" not in self.address.url + (body or ""):
            raise SqdvisionError("The mover's url or body must hold {preset}.")
        self.method = method
        self.body = body
        self.content_type = content_type
        tls.check_options(ca_file, verify)
        self.http = Http(self.address, ca_file=ca_file, verify=verify)

    def move(self, preset: str) -> None:
        url = self.address.url.replace("{preset}", quote(preset, safe=""))
        self.http.address = replace(self.address, url=url)  # The password is for this server, whatever names it.
        if self.body is None:
            self.http.request(self.method, url)
            return
        escapes = {"json": json.dumps(preset)[1:-1], "xml": escape(preset, {'"': "&quot;"})}
        text = next((text for kind, text in escapes.items() if kind in self.content_type), quote(preset, safe=""))
        self.http.request(
            self.method, url, content=self.body.replace("{preset}", text), headers={"content-type": self.content_type}
        )


def mover_of(table: CameraTable) -> Mover:
    options = expand_options(table.mover.choice.options)
    if table.mover.name == "onvif" and "url" not in options and Address.parse(table.source).scheme == "onvif":
        shared = {key: expand(value) for key, value in table.feed.items() if key in _SHARED_WITH_FEED}
        options = {"url": table.source, **shared, **options}
    mover: Mover = registry().make("mover", table.mover.name, **options)
    if isinstance(mover, HttpMover) and table.offline_after:
        mover.http.timeout = table.offline_after
    if isinstance(mover, OnvifMover) and table.offline_after:
        mover.timeout = table.offline_after
    return mover


class HeadError(SqdvisionError):
    """The head did not bring the camera to its preset, or no picture came."""


@dataclass(frozen=True)
class HeadPicture:
    shot: Shot
    aligned: Aligned | Fault | None


class Head:
    def __init__(self, table: CameraTable, report: Report, stop: threading.Event) -> None:
        self.mover = mover_of(table)
        self.table = table
        self.stop = stop
        self.feed = open_live(table.source, _POLL, report, table.feed, table.offline_after)
        self.at: tuple[RegionTable, View] | None = None
        self._arrived = False

    def is_elsewhere(self, region: RegionTable) -> bool:
        """Whether it was last seen at another preset."""
        return self.at is not None and _preset(self.at[0]) != _preset(region)

    def look(self, region: RegionTable, view: View, *, full_size: bool = False) -> HeadPicture:
        """A settled picture of the region. If its view is blocked, the sight holds the fault."""
        left = self.at[1] if self.at and self.is_elsewhere(region) else None
        if left or not self._arrived:
            self._move(region)
        self._arrived = False
        last = None
        steady = _Steadiness()
        for shot in self._shots(None if full_size else max(view.size)):
            aligned = view.align(shot.picture, np.eye(3)) if shot.picture else None
            last = HeadPicture(shot, aligned)
            if steady(aligned, view) and isinstance(aligned, Aligned):
                offset = _offset(aligned, view)
                # Presets may overlap, so a head that has not yet left could pass for one that has arrived.
                if offset < _POINTING and not (left and _offset_from(left, shot) < offset / 2):
                    self.at = (region, view)
                    self._arrived = True
                    return last
        if last is None:
            raise HeadError("No picture came from the camera. Check it.")
        if self.at and left and _offset_from(left, last.shot) < _POINTING:
            raise HeadError(
                f"The head did not move: it still shows {self.at[0].name!r}. Check the head and its presets."
            )
        if isinstance(last.aligned, Aligned) or (last.aligned == Fault.TURNED_AWAY and not _relit(view, last.shot)):
            raise HeadError(f"The head did not settle on its preset in {self.table.settle_within:g} s. Check the head.")
        return last

    def discover(self, region: RegionTable, *, must_move: bool) -> View:
        """The view of a preset that has no model yet: the first to hold still after the move."""
        self._move(region)
        steady = _Steadiness(4 * _STILL_SECONDS)
        view = None
        found = None
        for shot in self._shots(None):
            if not shot.picture:
                continue
            aligned = view.align(shot.picture, np.eye(3)) if view else None
            if view is None or not isinstance(aligned, Aligned) or _offset(aligned, view) > 0.02:
                view = view_of(shot.picture)
                steady = _Steadiness(4 * _STILL_SECONDS)
                found = None
            elif steady(aligned, view):
                found = view
                if not self.at or not shows(self.at[1], shot):
                    break
                found = None if must_move else view
        if view is None:
            raise HeadError("No picture came from the camera. Check it.")
        if found is None:
            raise HeadError(
                f"The head did not move to {region.name!r} and settle there. Check the head and its presets."
            )
        self.at = (region, found)
        self._arrived = True
        return found

    def _move(self, region: RegionTable) -> None:
        self._arrived = False
        try:
            self.mover.move(_preset(region))
        except Exception as error:
            raise HeadError(f"The head could not be moved: {redact(str(error))}") from None

    def _shots(self, longest_side: int | None) -> Iterator[Shot]:
        """Frames that arrive from now on, until the time to settle is up."""
        deadline = time.monotonic() + self.table.settle_within
        self.feed.take(0, longest_side=longest_side, repeats=True)
        while time.monotonic() < deadline and not self.stop.wait(_POLL / 2):
            if shot := self.feed.take(0.3, longest_side=longest_side, repeats=True):
                yield shot


class _Steadiness:
    """Says when the pose has stayed put for long enough."""

    def __init__(self, seconds: float = _STILL_SECONDS) -> None:
        self.seconds = seconds
        self.since = 0.0
        self.corners: np.ndarray | None = None

    def __call__(self, aligned: Aligned | Fault | None, view: View) -> bool:
        if not isinstance(aligned, Aligned):
            self.corners = None
            return False
        corners = project(aligned.pose, frame_corners(*view.size))
        if self.corners is None or np.linalg.norm(corners - self.corners, axis=1).mean() > _STILL_PIXELS:
            self.corners = corners
            self.since = time.monotonic()
            return False
        return time.monotonic() - self.since >= self.seconds


def shows(view: View, shot: Shot) -> bool:
    """Whether the picture is of that very view, and not only of one that overlaps it."""
    return _offset_from(view, shot) <= 0.03


def _preset(region: RegionTable) -> str:
    return region.preset or region.name


def _offset(aligned: Aligned, view: View) -> float:
    corners = frame_corners(*view.size)
    return float(np.linalg.norm(project(aligned.pose, corners) - corners, axis=1).mean() / view.size[0])


def _relit(view: View, shot: Shot) -> bool:
    """Whether it shows the view in a light that shares no corner with it, and that may yet be learnt."""
    held = view.at_pose(shot.picture, np.eye(3)) if shot.picture else None
    return isinstance(held, Aligned) and same_place_throughout(view.looks, view.look_of(held))


def _offset_from(view: View, shot: Shot) -> float:
    aligned = view.align(shot.picture, np.eye(3)) if shot.picture else None
    return _offset(aligned, view) if isinstance(aligned, Aligned) else np.inf


def tour_presets(head: Head, regions: list[RegionTable], rounds: int, keep: Callable[[str, Shot], None]) -> None:
    """Visit every preset so many times, so that calibration sees the head's own pointing error."""
    # Where the head starts is unknown, so the first two moves may rightly change nothing.
    head.discover(regions[-1], must_move=False)
    views = {each.name: head.discover(each, must_move=at > 0) for at, each in enumerate(regions)}
    for _ in range(rounds):
        for region in regions:
            sight = head.look(region, views[region.name], full_size=bool(region.smallest))
            if isinstance(sight.aligned, Aligned):
                keep(region.name, sight.shot)
