"""The routes that the page uses."""

import asyncio
import pathlib
import time
from collections.abc import AsyncIterator
from tempfile import TemporaryDirectory
from typing import Any, Literal

import cv2
import numpy as np
from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from sqdvision.detector.watching.incident_pictures import with_boxes
from sqdvision.imaging.pictures.decoder import decode
from sqdvision.imaging.pictures.picture import to_jpeg
from sqdvision.site.operator.reviews import Reviewer
from sqdvision.site.running.regions.region import RunningRegion
from sqdvision.site.storage.database import Record, to_json
from sqdvision.web.routes.shapes import JPEG, binary, problems
from sqdvision.web.service import RETRY, Served, Service

MOST_STREAMS = 50

router = APIRouter(prefix="/api/v1", tags=["operator"])


@router.get("/regions")
def regions(service: Served) -> dict[str, Any]:
    """The site at a glance: regions, edges, vehicles and outputs."""
    return _site(service)


@router.get("/events", response_class=StreamingResponse, responses={200: {"content": {"text/event-stream": {}}}})
async def events(request: Request, service: Served) -> Response:
    """Server-sent `site` events, like the reply of /regions: on every change, and at least every two seconds."""
    if service.streams >= MOST_STREAMS:
        raise HTTPException(503, f"{MOST_STREAMS} event streams are open already. Close one.", RETRY)

    async def stream() -> AsyncIterator[str]:
        service.streams += 1
        try:
            version, sent = None, 0.0
            while not service.stop.is_set() and service.tokens.role(request):  # A browser may sign out meanwhile.
                if version != service.site.notifier.version or time.monotonic() - sent > 2:
                    version = service.site.notifier.version
                    sent = time.monotonic()
                    yield f"event: site\ndata: {to_json(await run_in_threadpool(_site, service))}\n\n"
                await asyncio.sleep(0.25)
        finally:
            service.streams -= 1

    return StreamingResponse(stream(), media_type="text/event-stream", headers={"x-accel-buffering": "no"})


@router.get("/regions/{name:path}/pictures/{kind}", response_class=Response, responses=JPEG)
def region_picture(name: str, kind: Literal["latest", "reference"], service: Served) -> Response:
    """The latest picture since the server started, with the box of each open incident; or the reference."""
    if kind == "reference":
        return Response(to_jpeg(service.region(name).detector.fit.view.reference), media_type="image/jpeg")
    running = service.member(name)
    if not (picture := running.picture):
        raise HTTPException(404, "No picture has come since the server started. Wait for one.")
    last = running.last or {}
    boxes = [each["box"] for each in last.get("incidents", [])] or ([last["box"]] if last.get("box") else [])
    return Response(with_boxes(picture, boxes), media_type="image/jpeg")


@router.get("/regions/{name:path}/mask", response_class=Response, responses={200: binary("image/png"), **problems(404)})
def mask(name: str, service: Served) -> Response:
    """White where the region is watched, at the size of its reference."""
    fit = service.region(name).detector.fit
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
    service.region(name)
    await service.with_picture(
        request, name, lambda body: service.controls.reviews.set_mask(name, decode(body)[0].pixels)
    )


@router.delete("/regions/{name:path}/mask", status_code=204, responses=problems(404))
def reset_mask(name: str, service: Served) -> None:
    """Bring back the model's own mask."""
    service.region(name)
    service.controls.reviews.set_mask(name, None)


@router.get(
    "/regions/{name:path}/model",
    response_class=Response,
    responses={200: binary("application/octet-stream"), **problems(404, 409)},
)
async def model(name: str, service: Served) -> Response:
    """A model file with all that the region has learnt, its mask, its accepted changes and its dismissals."""
    service.region(name)
    async with service.exporting:
        data = await run_in_threadpool(_model_file, service.controls.reviews, name)
    headers = {"content-disposition": 'attachment; filename="learnt.sqd"'}
    return Response(data, media_type="application/octet-stream", headers=headers)


def _model_file(reviews: Reviewer, name: str) -> bytes:
    with TemporaryDirectory(prefix="sqdvision-") as folder:
        path = pathlib.Path(folder, "learnt.sqd")
        reviews.learnt_model(name).save(path)
        return path.read_bytes()


def _site(service: Service) -> Record:
    site = service.site
    with site.roster.lock:
        status = site.roster.status()
        pipeline = site.pipeline
        members = site.members
        dispatcher = site.roster.layout.dispatcher
    names = pipeline.names
    places = pipeline.map_positions().tolist()

    def region(name: str, place: list[float]) -> Record:
        member = members.get(name)
        return {
            "name": name,
            "position": place,
            "probability": status["routing"][name],
            "pictured": bool(member and member.picture),
            "has_camera": bool(member and member.table.has_camera),
            "rate": service.rate(name),
            "zones": list(member.table.zones) if member else [],
            "size": member.detector.fit.view.given_size if isinstance(member, RunningRegion) else None,
            **status["regions"].get(name, {"state": "no model"}),
        }

    vehicles = [
        {
            "id": name,
            "at": None if each.at is None else names[each.at],
            "goal": None if each.goal is None else names[each.goal],
            "silent": each.silent,
        }
        for name, each in dispatcher.vehicles.items()
    ]
    edges = pipeline.table.routing.edges or []
    return {
        "regions": list(map(region, names, places)),
        "edges": edges,
        "vehicles": vehicles,
        "patrolled": any(not each.source for each in pipeline.table.region),
        "outputs": [sender.health() for sender in site.roster.layout.senders],
        "version": site.notifier.version,
    }
