"""The outputs that a state has known, by the keys under which their messages are filed."""

import json

from sqdvision.site.storage.database import Record, to_json
from sqdvision.site.storage.store import Store

_SETTING = "outputs"


def known_outputs(store: Store) -> dict[str, Record] | None:
    """None for a new state, and for one of versions 1 to 3, which went by each output's place in the file."""
    stored = store.setting(_SETTING)
    return None if stored is None else json.loads(stored)


def set_known_outputs(store: Store, known: dict[str, Record]) -> None:
    store.set_setting(_SETTING, to_json(known))


def keys_with_messages(store: Store) -> list[str]:
    """Those for which a message waits, is set aside or is held back, or which await an incident's end."""
    with store.reading() as execute:
        rows = execute(
            "SELECT output FROM outbox "
            "UNION SELECT value FROM incidents, json_each(sent) WHERE ended IS NULL "
            "UNION SELECT substr(key, instr(key, ' ') + 1) FROM settings "
            "WHERE key GLOB 'limit *' OR key GLOB 'digest *'"
        )
    return [key for (key,) in rows]
