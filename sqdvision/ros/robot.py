"""One robot's patrol of a running site: its pictures in, its goals out. It needs no ROS."""

import math
import zlib
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqdvision.errors import SqdvisionError, UnreadablePicture
from sqdvision.imaging.pictures.picture import Shot
from sqdvision.imaging.pictures.ros_images import CALENDAR, header_nanoseconds, message_picture, ros_time
from sqdvision.imaging.pictures.times import in_zone, zone_named
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.pipeline.schema import RegionTable
from sqdvision.site.running.regions.region import RegionUnavailable
from sqdvision.site.running.site import RunningSite
from sqdvision.site.storage.database import Record


@dataclass(frozen=True)
class Goal:
    """`yaw` is in radians, anticlockwise from the x axis."""

    region: str
    position: list[float]
    yaw: float

    @classmethod
    def of(cls, region: RegionTable) -> "Goal":
        """A heading is a compass bearing, and ROS's maps have x to the east and y to the north."""
        heading = region.heading
        yaw = 0.0 if heading is None else math.remainder(math.radians(90 - heading), math.tau)
        return cls(region.name, [*map(float, region.position or []), 0.0, 0.0, 0.0][:3], yaw)


def check_patrol(pipeline: Pipeline) -> None:
    """Refuse a site that a robot could not patrol."""
    if all(region.has_camera for region in pipeline.table.region):
        raise SqdvisionError(
            f"{pipeline.path}: no region is left for a robot. Add one with no source, or use `sqdvision run`."
        )
    for region in pipeline.table.region:
        about = f"{pipeline.path}: the region {region.name!r}"
        if not region.has_camera and region.name not in pipeline.watched:
            raise SqdvisionError(f"{about} takes no pictures. Give it a model, or learn = 100.")
        if not (region.position or region.camera):
            raise SqdvisionError(f"{about} has no position. Give position = [x, y], in metres on the robot's map.")


class Robot:
    def __init__(self, site: RunningSite, vehicle: str) -> None:
        self.site = site
        self.vehicle = vehicle
        self.goal = self._next(None)

    def wants_picture(self, name: str) -> bool:
        """False of a region that is only passed through, being paused or watched by a camera of its own."""
        if name not in self.site.roster.indices:
            known = ", ".join(map(repr, list(self.site.roster.indices)[:20]))
            raise RegionUnavailable(f"There is no region {name[:200]!r}. The regions include {known}.")
        table = self.site.pipeline.table_of(name)
        return not (table.has_camera or table.paused)

    def earlier_record(self, name: str, message: Any) -> Record | None:
        """That of the same message, if it was sent before."""
        key = _key(message)
        return self.site.store.reply_to(name, key) if key else None

    def judge(self, name: str, message: Any, source: str, *, once: bool = False) -> Record:
        """Store the record of an `Image` or `CompressedImage`, also of a bad one."""
        member = self.site.roster.member(name)
        stamped = header_nanoseconds(message)
        time = in_zone(ros_time(stamped), zone_named(member.table.timezone)) if stamped >= CALENDAR else self._now(name)
        try:
            shot = Shot(source, time, message_picture(message, member.longest_side))
        except UnreadablePicture as error:
            shot = Shot(source, time, None, str(error))
        return self.site.judge(name, shot, key=_key(message) if once else None)

    def miss(self, name: str, source: str, reason: str) -> Record:
        """Store a visit that gave no picture, so that the region is not taken for quiet."""
        return self.site.judge(name, Shot(source, self._now(name), None, reason))

    def move_on(self, at: str | None) -> Goal:
        self.goal = self._next(at)
        return self.goal

    def _next(self, at: str | None) -> Goal:
        site = self.site
        region = site.router.next_wanted(self.vehicle, at, lambda each: self.wants_picture(each.name))
        site.notifier.version += 1
        return Goal.of(region)

    def _now(self, name: str) -> datetime:
        return in_zone(datetime.now().astimezone(), zone_named(self.site.roster.member(name).table.timezone))


def _key(message: Any) -> str | None:
    stamped = header_nanoseconds(message)
    return f"ros-{stamped}-{zlib.crc32(message.data)}" if stamped else None
