"""The routes for adding and testing outputs, for their health, and for the messages that were set aside."""

from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query

from sqdvision.site.operator import output_edits
from sqdvision.site.outputs.address_check import check_output_address
from sqdvision.site.outputs.delivery import Sender
from sqdvision.web.routes.output_shapes import NewOutput, OutputHealth, Outputs, RefusedMessages, Resent
from sqdvision.web.routes.shapes import LARGEST_ID, Number, problems
from sqdvision.web.service import RETRY, Served, Service

router = APIRouter(prefix="/api/v1/outputs", tags=["operator"])


@router.get("", response_model=Outputs)
def outputs(service: Served) -> Any:
    """Each output's health."""
    return {"outputs": [sender.health() for sender in service.site.roster.layout.senders]}


@router.post("", status_code=201, response_model=OutputHealth, responses=problems(400, 409))
def add(output: NewOutput, service: Served) -> Any:
    """Add an `apprise` output. Nothing is sent, and the address never comes back out."""
    url = output.url.strip()
    options = output.model_dump(exclude={"url"}, exclude_none=True)
    check_output_address(url)
    with service.site.configuration.lock:
        return _sender(
            service, output_edits.add_output(service.site.configuration, "apprise", url=url, **options)
        ).health()


@router.post("/{name}/test", status_code=204, responses=problems(404, 409, 429))
def test(name: str, service: Served) -> None:
    """Send a test message with a picture, and wait for the receiver. 409 gives the cause of a failure."""
    sender = _sender(service, name)
    if not service.trying.acquire(blocking=False):
        raise HTTPException(429, "Too many tests are under way. Try again shortly.", RETRY)
    try:
        sender.test(service.site.notifier.page_url)
    finally:
        service.trying.release()
        service.site.notifier.publish()


@router.delete("/{name}", status_code=204, responses=problems(404, 409))
def remove(name: str, service: Served) -> None:
    """Remove one that was added here, with its undelivered messages."""
    output_edits.remove_output(service.site.configuration, service.site.store, _sender(service, name).key)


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
    service.site.notifier.publish()


def _resend(service: Service, name: str, number: int | None) -> dict[str, int]:
    queued = service.site.store.outbox.resend(_sender(service, name).key, number)
    service.site.notifier.publish()
    return {"queued": queued}


def _sender(service: Service, name: str) -> Sender:
    for sender in service.site.roster.layout.senders:
        if sender.key == name:
            return sender
    raise HTTPException(404, f"There is no output {name!r}. GET /api/v1/outputs lists them.")


def _missing(number: int) -> HTTPException:
    return HTTPException(404, f"No message {number} is set aside for this output. It may have been sent again already.")
