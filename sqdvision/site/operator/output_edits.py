"""Adding and removing outputs while a site runs."""

import json
from dataclasses import replace
from typing import Any

from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.addresses import holds_variable
from sqdvision.site.running.configuration import Configuration
from sqdvision.site.storage.store import Store

MOST_ADDED_OUTPUTS = 20


def add_output(configuration: Configuration, kind: str, **options: Any) -> str:
    """Return the name under which its messages are filed."""
    if holds_variable(json.dumps(options)):
        raise SqdvisionError("The page cannot use ${VARIABLES}. Spell the address out, or put it in a pipeline file.")
    with configuration.lock:
        edits = configuration.edits
        if len(edits.outputs) >= MOST_ADDED_OUTPUTS:
            raise SqdvisionError(f"The page adds at most {MOST_ADDED_OUTPUTS} outputs. Remove one first.")
        key = configuration.outputs.key_for_added(kind)
        configuration.adopt(
            configuration.lay_out(replace(edits, outputs=edits.outputs | {key: {"name": kind, **options}}))
        )
    return key


def remove_output(configuration: Configuration, store: Store, key: str) -> None:
    """Its waiting messages go with it."""
    with configuration.lock:
        edits = configuration.edits
        if key not in edits.outputs:
            raise SqdvisionError(f"The output {key!r} is in the pipeline file. Remove it there, and restart.")
        outputs = {name: each for name, each in edits.outputs.items() if name != key}
        configuration.adopt(configuration.lay_out(replace(edits, outputs=outputs)), lambda: store.outbox.clear(key))
