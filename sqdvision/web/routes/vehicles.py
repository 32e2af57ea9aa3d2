"""The routes that vehicles use."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Body, Header, HTTPException, Request

from sqdvision.imaging.pictures.decoder import decode
from sqdvision.imaging.pictures.picture import Shot
from sqdvision.web.routes.shapes import Destination, ObservationRecord, Routing, Whereabouts, binary, problems
from sqdvision.web.service import Served

router = APIRouter(prefix="/api/v1", tags=["vehicles"])


@router.post(
    "/regions/{name:path}/observations",
    response_model=ObservationRecord,
    responses=problems(404, 408, 409, 413, 429),
    openapi_extra={"requestBody": {"required": True, **binary("application/octet-stream")}},
)
async def post_observation(
    name: str, request: Request, service: Served, idempotency_key: Annotated[str, Header(max_length=255)] = ""
) -> Any:
    """Judge a picture, and reply once its record is stored. A repeated key gets the first reply."""
    site = service.site
    key = idempotency_key or None
    if service.member(name).table.has_camera and service.tokens.role(request) == "vehicle":
        raise HTTPException(403, f"The region {name!r} has its own camera, so a vehicle cannot post its pictures.")

    def judge(body: bytes) -> Any:
        if key and (first := site.store.reply_to(name, key)):
            return first
        picture, taken = decode(body, longest_side=site.roster.member(name).longest_side)
        return site.judge(name, Shot("posted", taken or datetime.now().astimezone(), picture), key=key)

    return await service.with_picture(request, name, judge)


@router.get("/routing", response_model=Routing)
def routing(service: Served) -> Any:
    """With what probability each region should be looked at next."""
    total, own = service.site.router.routing()
    return {"routing": total, "vehicles": own}


@router.post("/vehicles/{id:path}/next", response_model=Destination, responses=problems(400, 404, 409, 411, 413))
def next_region(id: str, service: Served, whereabouts: Annotated[Whereabouts | None, Body()] = None) -> Any:
    """Where this vehicle goes next: within its part, and one hop away at most. Asking counts as a sign of life."""
    site = service.site
    at = whereabouts.at if whereabouts else None
    if id not in site.router.mobile:
        raise HTTPException(
            404, f"There is no vehicle {id!r}. Use one of {site.router.mobile}, or raise routing.vehicles."
        )
    if at is not None and at not in site.roster.indices:
        raise HTTPException(404, f"There is no region {at!r}. GET /api/v1/routing lists the regions.")
    region = site.router.next_wanted(id, at, lambda each: not each.has_camera)
    site.notifier.version += 1
    place = region.model_dump(include={"position", "location", "heading", "pitch"})
    return {"vehicle": id, "region": region.name, **place, "look": not region.has_camera}
