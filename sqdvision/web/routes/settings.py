"""The routes that change a site's cameras and settings while it runs."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Body, HTTPException, Response
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel, ConfigDict, Field

from sqdvision.detector.watching.incident_pictures import with_boxes
from sqdvision.imaging.feeds.addresses import Address, is_address
from sqdvision.imaging.feeds.live.address_check import check_camera_address, check_fetched
from sqdvision.imaging.feeds.live.first_picture import first_picture
from sqdvision.site.operator.alert_previews import preview
from sqdvision.site.pipeline.edits import Edits
from sqdvision.site.pipeline.export import exported
from sqdvision.site.pipeline.schema import MOST_ALERTS, MOST_ZONES, AlertTable, HoursTable, Name, ZoneTable
from sqdvision.site.running.regions.region import Member, RunningRegion
from sqdvision.web.routes.shapes import Incident, binary, problems
from sqdvision.web.service import MOST_TRIED, RETRY, Served

router = APIRouter(prefix="/api/v1", tags=["operator"])
_BODY = problems(400, 404, 409, 411, 413)
Length = Annotated[int | str | None, Field(description='Pictures to learn from, or a duration such as "1d".')]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class CameraAddress(_Strict):
    address: str = Field(max_length=2000, description="rtsp, rtsps, http, https or onvif, with any user and password.")
    transport: Literal["tcp", "udp"] | None = Field(None, description="For RTSP.")
    verify: bool = Field(True, description="Whether to check its certificate, if it has one.")

    @property
    def feed(self) -> dict[str, Any]:
        scheme = self.address.partition("://")[0].lower()
        transport = {"transport": self.transport} if self.transport and not scheme.startswith("http") else {}
        return transport | ({"verify": self.verify} if not self.verify else {})


class NewCamera(CameraAddress):
    name: Name | None = Field(None, description="Default: its host.")
    rate: float | None = Field(None, gt=0, le=30, description="Pictures a second.")
    learn: Length = None


class RegionChange(_Strict):
    """A key that is left out stays as it is, and null brings back the pipeline file's."""

    name: Name | None = None
    paused: bool | None = None
    mute: list[HoursTable] | None = Field(None, max_length=50)
    objects: Name | None = Field(None, description='The object detector: "detr", "none", or a plugin\'s.')
    zone: list[ZoneTable] | None = Field(None, max_length=MOST_ZONES)
    alert: list[AlertTable] | None = Field(None, max_length=MOST_ALERTS)


class Rules(_Strict):
    zone: list[ZoneTable] = Field(max_length=MOST_ZONES)
    alert: list[AlertTable] = Field(max_length=MOST_ALERTS)


class Preview(BaseModel):
    since: str | None = Field(description="When the oldest incident that was tried began.")
    tried: int = Field(description="The region's newest incidents, up to 2,000.")
    sent: int = Field(description="How many of them would have been sent.")
    incidents: list[Incident] = Field(description="The newest 12 of those.")


class LearnAgain(_Strict):
    learn: Length = None


class RegionSettings(BaseModel):
    name: str
    source: str | None = Field(description="Of an address, only the scheme, host and port.")
    camera: str | None = Field(description="The pan-tilt head that sees it.")
    added: bool = Field(description="Whether it was added on the page.")
    has_model: bool
    paused: bool
    rate: float | None
    mute: list[dict[str, Any]]
    zone: list[dict[str, Any]]
    alert: list[dict[str, Any]]
    timezone: str | None = Field(description="That of `mute`. Null is the server's.")
    objects: str = Field(description="The object detector that labels its incidents.")
    changed: list[str] = Field(description="The keys that were set on the page, which win over the pipeline file's.")


class Settings(BaseModel):
    regions: list[RegionSettings]
    removed: list[str] = Field(description="The regions of the pipeline file that were removed on the page.")


@router.get("/settings", response_model=Settings)
def settings(service: Served) -> Any:
    """What can be changed of each region."""
    site = service.site
    return {
        "regions": [_described(site.configuration.edits, each) for each in site.members.values()],
        "removed": service.controls.regions.removed(),
    }


@router.get("/settings/pipeline.toml", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def pipeline_file(service: Served) -> Response:
    """The site as a pipeline file, with a variable in place of every secret."""
    headers = {"content-disposition": 'attachment; filename="exported.toml"'}
    configuration = service.site.configuration
    with configuration.lock:
        text = exported(configuration.given, configuration.edits, configuration.outputs.exported_ids())
    return PlainTextResponse(text, headers=headers)


@router.post("/cameras/test", response_class=Response, responses={200: binary("image/jpeg"), **_BODY, **problems(429)})
def try_camera(camera: CameraAddress, service: Served) -> Response:
    """One picture from an address, or the cause of the failure. Nothing is stored."""
    check_camera_address(camera.address)
    if not service.trying.acquire(blocking=False):
        raise HTTPException(429, f"{MOST_TRIED} cameras are being tried already. Try again shortly.", RETRY)
    try:
        return Response(
            with_boxes(first_picture(camera.address, camera.feed, check_fetched), []), media_type="image/jpeg"
        )
    finally:
        service.trying.release()


@router.post("/cameras", status_code=201, response_model=RegionSettings, responses=_BODY)
def add_camera(camera: NewCamera, service: Served) -> Any:
    """Add a region, which learns from this camera and then watches it."""
    keys = {"feed": camera.feed or None, "rate": camera.rate, "learn": camera.learn}
    name = service.controls.regions.add_camera(camera.address, camera.name, **keys)
    return _described(service.site.configuration.edits, service.member(name))


@router.post("/regions/{name:path}/learning", status_code=202, response_model=RegionSettings, responses=_BODY)
def learn_again(name: str, service: Served, length: Annotated[LearnAgain | None, Body()] = None) -> Any:
    """Learn the place anew, while the old model goes on watching. The mask is kept."""
    service.member(name)
    service.controls.regions.learn_again(name, length.learn if length else None)
    return _described(service.site.configuration.edits, service.member(name))


@router.delete("/regions/{name:path}/learning", status_code=204, responses=problems(404, 409))
def stop_learning_again(name: str, service: Served) -> None:
    """Keep the old model after all."""
    service.member(name)
    service.controls.regions.stop_learning_again(name)


@router.post("/regions/{name:path}/alerts/preview", response_model=Preview, responses=_BODY)
def preview_alerts(name: str, rules: Rules, service: Served) -> Any:
    """What these zones and alerts would have sent over the stored past. Nothing is saved."""
    service.member(name)
    return preview(service.site.roster, service.site.store, name, rules.zone, rules.alert)


@router.post("/settings/removed/{name:path}", status_code=204, responses=problems(409))
def restore(name: str, service: Served) -> None:
    """Bring back a region of the pipeline file."""
    service.controls.regions.restore(name)


@router.patch("/settings/regions/{name:path}", response_model=RegionSettings, responses=_BODY)
def change_region(name: str, change: RegionChange, service: Served) -> Any:
    """Rename, pause or schedule a region, or set its zones, alerts or object detector."""
    service.member(name)
    if keys := change.model_dump(exclude_unset=True, exclude={"name"}):
        service.controls.regions.change_region(name, **keys)
    service.controls.regions.rename(name, change.name or name)
    return _described(service.site.configuration.edits, service.member(change.name or name))


@router.delete("/settings/regions/{name:path}", status_code=204, responses=problems(404, 409))
def remove_region(name: str, service: Served) -> None:
    """Stop watching it for good. Its history stays."""
    service.member(name)
    service.controls.regions.remove(name)


def _described(edits: Edits, member: Member) -> dict[str, Any]:
    table = member.table
    source = member.table.source
    edit = edits.of(table.name)
    return {
        **table.model_dump(include={"name", "camera", "paused", "mute", "zone", "alert", "timezone", "objects"}),
        "source": Address.parse(source).shown if source and "://" in source and is_address(source) else source,
        "added": edit.added,
        "has_model": isinstance(member, RunningRegion),
        "rate": table.known_rate,
        "changed": sorted({*edit.keys, *(["name"] if edit.was else [])}),
    }
