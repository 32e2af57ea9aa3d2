"""The routes that the page uses."""

import asyncio
import pathlib
import time
from collections.abc import AsyncIterator
from tempfile import TemporaryDirectory
from typing import Annotated, Any, Literal

import cv2
import numpy as np
from fastapi import APIRouter, HTTPException, Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from sqdvision.pictures.decode import decode
from sqdvision.pictures.picture import to_jpeg
from sqdvision.runtime import operator_actions
from sqdvision.runtime.site import RunningSite
from sqdvision.storage.database import Record, to_json
from sqdvision.watching.illustration import with_boxes
from sqdvision.web.access import SESSION_SECONDS
from sqdvision.web.service import RETRY, Served
from sqdvision.web.shapes import Incident, Incidents, Review, binary, problems

MOST_STREAMS = 50
LARGEST_ID = 2**53
Number = Annotated[int, Path(ge=1, le=LARGEST_ID)]
_JPEG: dict[int | str, dict[str, Any]] = {200: binary("image/jpeg"), **problems(404)}

router = APIRouter(prefix="/api/v1", tags=["operator"])


@router.post("/session", status_code=204)
async def sign_in(request: Request, response: Response, service: Served) -> None:
    """Trade the operator's token for a cookie."""
    secure = "https" in (request.url.scheme, request.headers.get("x-forwarded-proto"))
    value = service.tokens.session(int(time.time()) + SESSION_SECONDS)
    response.set_cookie(service.tokens.cookie, value, SESSION_SECONDS, secure=secure, httponly=True, samesite="strict")


@router.delete("/session", status_code=204)
async def sign_out(response: Response, service: Served) -> None:
    """Clear the cookie."""
    response.delete_cookie(service.tokens.cookie)


@router.get("/regions")
def regions(service: Served) -> dict[str, Any]:
    """The site at a glance: regions, edges, vehicles and outputs."""
    return _site(service.site)


@router.get("/events", response_class=StreamingResponse, responses={200: {"content": {"text/event-stream": {}}}})
async def events(service: Served) -> Response:
    """Server-sent `site` events, like the reply of /regions: on every change, and at least every two seconds."""
    if service.streams >= MOST_STREAMS:
        raise HTTPException(503, f"{MOST_STREAMS} event streams are open already. Close one.", RETRY)

    async def stream() -> AsyncIterator[str]:
        service.streams += 1
        try:
            version, sent = None, 0.0
            while not service.stop.is_set():
                if version != service.site.version or time.monotonic() - sent > 2:
                    version, sent = service.site.version, time.monotonic()
                    yield f"event: site\ndata: {to_json(await run_in_threadpool(_site, service.site))}\n\n"
                await asyncio.sleep(0.25)
        finally:
            service.streams -= 1

    return StreamingResponse(stream(), media_type="text/event-stream", headers={"x-accel-buffering": "no"})


@router.get("/regions/{name:path}/pictures/{kind}", response_class=Response, responses=_JPEG)
def region_picture(name: str, kind: Literal["latest", "reference"], service: Served) -> Response:
    """The latest picture since the server started, with the box of each open incident; or the reference."""
    running = service.region(name)
    if kind == "reference":
        return Response(to_jpeg(running.judge.fit.view.reference), media_type="image/jpeg")
    if not (verdict := running.verdict) or not verdict.picture:
        raise HTTPException(404, "No picture has come since the server started. Wait for one.")
    last = running.last or {}
    boxes = [each["box"] for each in last.get("incidents", [])] or ([last["box"]] if last.get("box") else [])
    return Response(with_boxes(verdict.picture, boxes), media_type="image/jpeg")


@router.get("/regions/{name:path}/mask", response_class=Response, responses={200: binary("image/png"), **problems(404)})
def mask(name: str, service: Served) -> Response:
    """White where the region is watched, at the size of its reference."""
    fit = service.region(name).judge.fit
    pixels = fit.view.on_reference(fit.mask.astype(np.uint8) * 255)
    return Response(bytes(cv2.imencode(".png", pixels)[1]), media_type="image/png")


@router.put(
    "/regions/{name:path}/mask",
    status_code=204,
    responses=problems(404, 408, 409, 413, 429),
    openapi_extra={"requestBody": {"required": True, **binary("application/octet-stream")}},
)
async def put_mask(name: str, request: Request, service: Served) -> None:
    """Replace the mask with a picture drawn on the reference. The region's statistic restarts."""
    await service.with_picture(
        request, name, lambda body: operator_actions.set_mask(service.site, name, decode(body)[0].pixels)
    )


@router.delete("/regions/{name:path}/mask", status_code=204, responses=problems(404))
def reset_mask(name: str, service: Served) -> None:
    """Bring back the model's own mask."""
    service.region(name)
    operator_actions.set_mask(service.site, name, None)


@router.get(
    "/regions/{name:path}/model",
    response_class=Response,
    responses={200: binary("application/octet-stream"), **problems(404, 409)},
)
async def model(name: str, service: Served) -> Response:
    """A model file with all that the region has learnt, its mask, its accepted changes and its dismissals."""
    service.region(name)
    async with service.exporting:
        data = await run_in_threadpool(_model_file, service.site, name)
    headers = {"content-disposition": 'attachment; filename="learnt.sqd"'}
    return Response(data, media_type="application/octet-stream", headers=headers)


@router.get("/incidents", response_model=Incidents)
def incidents(
    service: Served,
    before: Annotated[int, Query(ge=1, le=LARGEST_ID)] = LARGEST_ID,
    limit: Annotated[int, Query(ge=1, le=200)] = 20,
    region: str = "",
) -> Any:
    """The newest first."""
    found = service.site.store.incidents.newest(before=before, region=region, limit=limit + 1)
    return {"incidents": found[:limit], "next": found[limit - 1]["id"] if len(found) > limit else None}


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
    """Acknowledge it, mark it false, or accept its change as normal. Any other review undoes the last two."""
    operator_actions.review(service.site, incident(id, service), change.review, change.note)
    return incident(id, service)


@router.get("/incidents/{id}/pictures/{kind}", response_class=Response, responses=_JPEG)
def incident_picture(id: Number, kind: str, service: Served) -> Response:
    """One of the incident's `pictures`."""
    found = incident(id, service)
    jpeg = operator_actions.latest_picture(service.site, found) if kind == "latest" else None
    if jpeg is None and kind in found["pictures"]:
        jpeg = service.site.store.incidents.picture(id, kind)
    if jpeg is None:
        raise HTTPException(404, "The incident has no such picture. Its `pictures` lists those that it has.")
    return Response(jpeg, media_type="image/jpeg")


def _model_file(site: RunningSite, name: str) -> bytes:
    with TemporaryDirectory(prefix="sqdvision-") as folder:
        path = pathlib.Path(folder, "learnt.sqd")
        operator_actions.learnt_model(site, name).save(path)
        return path.read_bytes()


def _site(site: RunningSite) -> Record:
    status, names = site.status(), site.pipeline.names
    places = site.pipeline.map_positions().tolist()

    def region(name: str, place: list[float]) -> Record:
        running = site.regions.get(name)
        pictured = bool(running and running.verdict)
        known = status["regions"].get(name, {"state": "no model"})
        return {"name": name, "position": place, "probability": status["routing"][name], "pictured": pictured, **known}

    vehicles = [
        {
            "id": name,
            "at": None if each.at is None else names[each.at],
            "goal": None if each.goal is None else names[each.goal],
            "silent": each.silent,
        }
        for name, each in site.dispatcher.vehicles.items()
    ]
    edges = site.pipeline.table.routing.edges or []
    return {
        "regions": list(map(region, names, places)),
        "edges": edges,
        "vehicles": vehicles,
        "outputs": [sender.health() for sender in site.senders],
        "version": site.version,
    }
