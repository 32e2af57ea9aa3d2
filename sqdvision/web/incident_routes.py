"""The routes for incidents."""

from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Response

from sqdvision.runtime import operator_actions
from sqdvision.web.service import Served
from sqdvision.web.shapes import JPEG, LARGEST_ID, Incident, Incidents, Number, Review, problems

router = APIRouter(prefix="/api/v1", tags=["operator"])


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


@router.get("/incidents/{id}/pictures/{kind}", response_class=Response, responses=JPEG)
def incident_picture(id: Number, kind: str, service: Served) -> Response:
    """One of the incident's `pictures`."""
    found = incident(id, service)
    jpeg = operator_actions.latest_picture(service.site, found) if kind == "latest" else None
    if jpeg is None and kind in found["pictures"]:
        jpeg = service.site.store.incidents.picture(id, kind)
    if jpeg is None:
        raise HTTPException(404, "The incident has no such picture. Its `pictures` lists those that it has.")
    return Response(jpeg, media_type="image/jpeg")
