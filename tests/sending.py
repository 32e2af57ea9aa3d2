"""A sender at work on a store of its own."""

import time
from contextlib import contextmanager

from sqdvision.outputs.delivery import Sender
from sqdvision.storage.store import Store

PICTURE = b"\xff\xd8" + bytes(20_000)


def opened(number):
    return {"id": str(number), "type": "incident_opened", "region": "gate", "incident": {"id": number}}


def status(*names):
    regions = {name: {"state": "quiet", "incidents": [], "age": 0} for name in names}
    return {"regions": regions, "routing": dict.fromkeys(names, 1 / len(names))}


@contextmanager
def sending(output, count=0, regions=("gate",)):
    """`count` incidents wait, each with a picture."""
    with Store(None) as store:
        (store.folder / "pictures").mkdir(exist_ok=True)
        for number in range(1, count + 1):
            store.incidents.picture_path(number, "picture").write_bytes(PICTURE)
            store.outbox.add("out", opened(number))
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
