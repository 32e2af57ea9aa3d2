"""A sender at work on a store of its own."""

import time
from contextlib import contextmanager

from sqdvision.site.outputs.delivery import Sender
from sqdvision.site.storage.store import Store

PICTURE = b"\xff\xd8" + bytes(20_000)
TIME = "2026-05-01T12:00:00+00:00"


def opened(number, region="gate"):
    incident = {"id": number, "kind": "thing", "opened": TIME, "ending": None, "box": [1, 2, 3, 4]}
    incident |= dict.fromkeys(("label", "name", "confidence"))
    return {"id": str(number), "type": "incident_opened", "region": region, "incident": incident}


def ended(number, ending="gone"):
    message = opened(number)
    return message | {
        "id": f"{number}e",
        "type": "incident_ended",
        "incident": message["incident"] | {"ending": ending},
    }


def notice(kind, region="gate"):
    return {"id": kind, "type": f"region_{kind}", "region": region, "time": TIME, "reason": "The reason."}


def status(*names, site="home"):
    regions = {name: {"state": "quiet", "incidents": [], "age": 0} for name in names}
    return {"site": site, "regions": regions, "routing": dict.fromkeys(names, 1 / len(names))}


@contextmanager
def sending(output, count=0, regions=("gate",), then=()):
    """`count` incidents wait, each with a picture, and `then` those messages."""
    with Store(None) as store:
        (store.folder / "pictures").mkdir(exist_ok=True)
        for number in range(1, count + 1):
            store.incidents.picture_path(number, "picture").write_bytes(PICTURE)
            store.outbox.add("out", opened(number))
        for message in then:
            store.outbox.add("out", message)
        sender = Sender("out", output, store, lambda: status(*regions))
        sender.start()
        try:
            yield sender
        finally:
            sender.finish(time.monotonic() + 20)


def settled(sender):
    health = sender.health()
    return not health["waiting"] and health["delivered"] + health["set_aside"] and health


def aside(sender):
    return sender.store.outbox.refused("out", before=10**6, limit=100)[::-1]
