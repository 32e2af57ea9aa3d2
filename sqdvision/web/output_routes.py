"""The routes for the outputs' health, and for the messages that were set aside."""

from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query

from sqdvision.outputs.delivery import Sender
from sqdvision.web.service import Served, Service
from sqdvision.web.shapes import LARGEST_ID, Number, Outputs, RefusedMessages, Resent, problems

router = APIRouter(prefix="/api/v1/outputs", tags=["operator"])


@router.get("", response_model=Outputs)
def outputs(service: Served) -> Any:
    """Each output's health."""
    return {"outputs": [sender.health() for sender in service.site.senders]}


@router.get("/{name}/refused", response_model=RefusedMessages, responses=problems(404))
def refused(
    name: str,
    service: Served,
    before: Annotated[int, Query(ge=1, le=LARGEST_ID)] = LARGEST_ID,
    limit: Annotated[int, Query(ge=1, le=200)] = 20,
) -> Any:
    """The messages that are set aside, the newest first."""
    found = service.site.store.outbox.refused(_sender(service, name).key, before=before, limit=limit + 1)
    return {"messages": found[:limit], "next": found[limit - 1]["id"] if len(found) > limit else None}


@router.post("/{name}/refused/resend", status_code=202, response_model=Resent, responses=problems(404))
def resend_all(name: str, service: Served) -> Any:
    """Queue all of them again, in their first order."""
    return _resend(service, name, None)


@router.post("/{name}/refused/{id}/resend", status_code=202, response_model=Resent, responses=problems(404))
def resend(name: str, id: Number, service: Served) -> Any:
    """Queue one again. If it is refused again, it comes back under the same id."""
    reply = _resend(service, name, id)
    if not reply["queued"]:
        raise _missing(id)
    return reply


@router.delete("/{name}/refused/{id}", status_code=204, responses=problems(404))
def discard(name: str, id: Number, service: Served) -> None:
    """Delete one for good. Its incident stays."""
    if not service.site.store.outbox.discard(_sender(service, name).key, id):
        raise _missing(id)
    service.site.publish()


def _resend(service: Service, name: str, number: int | None) -> dict[str, int]:
    queued = service.site.store.outbox.resend(_sender(service, name).key, number)
    service.site.publish()
    return {"queued": queued}


def _sender(service: Service, name: str) -> Sender:
    for sender in service.site.senders:
        if sender.key == name:
            return sender
    raise HTTPException(404, f"There is no output {name!r}. GET /api/v1/outputs lists them.")


def _missing(number: int) -> HTTPException:
    return HTTPException(404, f"No message {number} is set aside for this output. It may have been sent again already.")
