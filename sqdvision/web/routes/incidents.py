"""The routes for incidents."""

from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Response
from fastapi.responses import FileResponse

from sqdvision.imaging.pictures.decoder import decode
from sqdvision.imaging.pictures.display import THUMBNAIL_SIDE
from sqdvision.imaging.pictures.picture import shrink, to_jpeg
from sqdvision.site.pipeline.schema import Label
from sqdvision.site.running.regions.region import RunningRegion
from sqdvision.site.storage.database import Record
from sqdvision.web.routes.shapes import (
    JPEG,
    LARGEST_ID,
    Incident,
    Incidents,
    Moment,
    Number,
    Review,
    Reviewed,
    Reviews,
    Verdict,
    binary,
    problems,
)
from sqdvision.web.service import Served, Service
from sqdvision.web.viewpoints import seen_from

router = APIRouter(prefix="/api/v1", tags=["operator"])


@router.get("/incidents", response_model=Incidents)
def incidents(
    service: Served,
    before: Annotated[int, Query(ge=1, le=LARGEST_ID)] = LARGEST_ID,
    limit: Annotated[int, Query(ge=1, le=200)] = 20,
    region: str = "",
    review: Verdict | None = None,
    label: Label | None = None,
    zone: str = "",
    since: Moment = None,
    until: Moment = None,
) -> Any:
    """The newest first. `since` and `until` bound the time at which it opened."""
    found = service.site.store.incidents.newest(
        before=before, region=region, review=review, label=label, zone=zone, since=since, until=until, limit=limit + 1
    )
    return {"incidents": found[:limit], "next": found[limit - 1]["id"] if len(found) > limit else None}


@router.patch("/incidents", response_model=Reviewed, responses=problems(400, 411, 413))
def review_many(change: Reviews, service: Served) -> Any:
    """Give several the same review. Those that cannot take it are listed, and the others are changed."""
    failed = service.controls.reviews.review_many(change.ids, change.review)
    found = [service.site.store.incidents.find(each) for each in dict.fromkeys(change.ids) if each not in failed]
    return {
        "incidents": [each for each in found if each],
        "failed": [{"id": number, "detail": detail} for number, detail in failed.items()],
    }


@router.get("/incidents/{id}", response_model=Incident, responses=problems(404))
def incident(id: Number, service: Served) -> Any:
    """One incident. `pictures` lists the kinds that it has."""
    found = service.site.store.incidents.find(id)
    if not found:
        raise HTTPException(
            404, f"There is no incident {id}; retention may have removed it. GET /api/v1/incidents lists them."
        )
    return found


@router.patch("/incidents/{id}", response_model=Incident, responses=problems(400, 404, 409, 411, 413))
def review(id: Number, change: Review, service: Served) -> Any:
    """Relabel it, acknowledge it, mark it false, or accept it as normal. Any other review undoes the last two."""
    service.controls.reviews.review(incident(id, service), change.review, change.note)
    if "label" in change.model_fields_set:
        service.controls.reviews.correct_label(id, change.label or "other")
    return incident(id, service)


@router.get("/incidents/{id}/pictures/{kind}", response_class=Response, responses=JPEG)
def incident_picture(id: Number, kind: str, service: Served, onto: str = "") -> Response:
    """One of the incident's `pictures`. If `onto` names another that aligns with it, it is warped to that viewpoint."""
    found = incident(id, service)
    jpeg = _picture(found, kind, service)
    if onto:
        region = service.site.members.get(found["region"])
        fit = region.detector.fit if isinstance(region, RunningRegion) else None
        jpeg = seen_from(jpeg, _picture(found, onto, service), fit)
    return Response(jpeg, media_type="image/jpeg")


def _picture(found: Record, kind: str, service: Service) -> bytes:
    jpeg = service.controls.reviews.latest_picture(found) if kind == "latest" else None
    if jpeg is None and kind in found["pictures"]:
        jpeg = service.site.store.incidents.picture(found["id"], kind)
    if jpeg is None:
        raise HTTPException(404, "The incident has no such picture. Its `pictures` lists those that it has.")
    return jpeg


@router.get("/incidents/{id}/thumbnail", response_class=Response, responses=JPEG)
def thumbnail(id: Number, service: Served) -> Response:
    """The thing, cut from its clearest picture, at most 240 pixels wide."""
    incident(id, service)
    if not (jpeg := service.site.store.incidents.thumbnail(id)):
        raise HTTPException(404, "Its pictures are missing from the state.")
    pixels = decode(jpeg)[0].pixels
    height, width = pixels.shape[:2]
    if width > THUMBNAIL_SIDE:
        pixels = shrink(pixels, (THUMBNAIL_SIDE, max(1, round(height * THUMBNAIL_SIDE / width))))
    return Response(to_jpeg(pixels, 80), media_type="image/jpeg")


@router.get(
    "/incidents/{id}/clip",
    response_class=Response,
    responses={200: binary("video/mp4"), 206: binary("video/mp4"), 400: {}, 416: {}, **problems(404)},
)
def clip(id: Number, service: Served, download: bool = False) -> Response:
    """A short video that starts before it opened. It takes `Range`."""
    path = service.site.store.incidents.clip_path(id)
    if not (incident(id, service)["clip"] and path.is_file()):
        raise HTTPException(404, "The incident has no clip. If it has just opened, ask again in 15 seconds.")
    return FileResponse(path, media_type="video/mp4", filename=f"incident-{id}.mp4" if download else None)
