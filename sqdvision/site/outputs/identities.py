"""Each output's lasting key, such as "webhook-2", under which its messages are filed.

A key is given once, and the state remembers whose it is. So it follows its output through any change to the file's
order, and tells nothing of the address.
"""

import hashlib
import inspect
import json
import logging
import re
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from itertools import count
from typing import Any

from sqdvision.errors import SqdvisionError
from sqdvision.hooks import registry
from sqdvision.imaging.feeds.addresses import expand
from sqdvision.site.pipeline.edits import exported_key
from sqdvision.site.pipeline.schema import PluginTable
from sqdvision.site.storage.output_keys import keys_with_messages, known_outputs, set_known_outputs
from sqdvision.site.storage.store import Store

# These say what is sent and how. Any other option, such as a plugin's own, may say who gets it.
_CONTENT = ("per_hour", "digest", "types", "picture")
_TRANSPORT = ("secret", "timeout", "ca_file", "verify", "discovery")
_PASSWORD = re.compile(r"(://[^/?:@]*):[^/?]*@")
# What an output must share with a known one to be that one, the surest first.
_MATCHES = (
    ("recipient", "id", "content"),
    ("recipient", "id"),
    ("recipient", "content"),
    ("recipient",),
    ("kind", "id"),
)
_READDRESSED = "The output's address has changed since this was queued. Send it again if the recipient is the same."
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Identity:
    """What the state keeps of one of the file's outputs. An empty one only keeps its key from being given again."""

    kind: str = ""
    id: str = ""
    recipient: str = ""  # a digest of its address
    content: str = ""
    present: bool = False


@dataclass(frozen=True)
class KeyedOutputs:
    tables: dict[str, PluginTable]  # by key: the file's in its order, and then the page's
    known: dict[str, Identity]  # also those that have gone
    readdressed: list[str]  # the keys of those that may have another recipient now

    @classmethod
    def of(cls, in_file: list[PluginTable], added: Mapping[str, Mapping[str, Any]], store: Store) -> "KeyedOutputs":
        """Nothing is stored yet."""
        stored = known_outputs(store)
        known = {key: Identity(**each) for key, each in (stored or {}).items()}
        wanted = [_identity(table, store.site) for table in in_file]
        keys = _recognised(wanted, known)
        readdressed = _readdressed(wanted, known, keys)
        keys |= readdressed
        for at, identity in enumerate(wanted):
            if at not in keys:  # With none known, this numbers them by place, as versions 1 to 3 filed their messages.
                ids = [each.id for each in (*wanted, *known.values()) if each.id != identity.id]
                keys[at] = _free_key(identity.kind, {*known, *keys.values(), *ids})

        reserved = [*added, *(keys_with_messages(store) if stored is None else ())]
        known = dict.fromkeys(reserved, Identity()) | {key: replace(each, present=False) for key, each in known.items()}
        known |= {keys[at]: identity for at, identity in enumerate(wanted)}
        tables = {keys[at]: table for at, table in enumerate(in_file)}
        tables |= {key: PluginTable(**options) for key, options in added.items()}
        return cls(tables, known, list(readdressed.values()))

    def save(self, store: Store) -> None:
        """Inside the caller's transaction."""
        set_known_outputs(store, {key: asdict(each) for key, each in self.known.items()})
        for key in self.readdressed:
            if store.outbox.oldest(key):
                _log.warning(
                    "Output %s has another address now, so its waiting messages are set aside. The page of "
                    "`sqdvision serve` can send them again. An output with an id keeps them when its address changes.",
                    key,
                )
            while waiting := store.outbox.oldest(key):
                store.outbox.set_aside(waiting[0], _READDRESSED)

    def names(self) -> dict[str, list[str]]:
        """By its key, the names that alerts may call an output by: the `id` that it was given, its key and its kind."""
        names = {key: [*filter(None, [own_option(each, "id")]), key, each.name] for key, each in self.tables.items()}
        for key, (name, *_) in names.items():
            if any(name in others[:-1] for other, others in names.items() if other != key):
                raise SqdvisionError(f"The output {key} has the id {name!r}. Give each output a text of its own.")
        return names

    def key_for_added(self, kind: str) -> str:
        """One that no output has had, here or on the site from which the file was exported."""
        ids = [each.id for each in self.known.values()]
        exported = filter(None, map(exported_key, self.tables.values()))
        return _free_key(f"{kind}-page", {*self.known, *ids, *exported})

    def exported_ids(self) -> list[str | None]:
        """For each of `tables`, the `id` by which alerts would find it under another state."""
        return [
            None if _plugin_takes(table, "id") else own_option(table, "id") or key for key, table in self.tables.items()
        ]


def own_option(table: PluginTable, option: str) -> Any:
    """One of the sender's, unless the plugin has an option of that name already."""
    return None if _plugin_takes(table, option) else table.choice.options.get(option)


def _plugin_takes(table: PluginTable, option: str) -> bool:
    return option in inspect.signature(registry().find("output", table.name)).parameters


def _recognised(wanted: list[Identity], known: dict[str, Identity]) -> dict[int, str]:
    """The keys of those that are known, by their place in the file."""
    keys: dict[int, str] = {}
    free = dict(sorted(known.items(), key=lambda pair: not pair[1].present))
    for fields in _MATCHES:
        for at, identity in enumerate(wanted):
            if at in keys or not (identity.id or "recipient" in fields):
                continue
            alike = [key for key, each in free.items() if all(getattr(each, f) == getattr(identity, f) for f in fields)]
            if alike:
                keys[at] = alike[0]
                del free[alike[0]]
    return keys


def _readdressed(wanted: list[Identity], known: dict[str, Identity], keys: dict[int, str]) -> dict[int, str]:
    """Where as many came as went, addresses were edited. They keep their keys, since alerts may name them by those."""
    found: dict[int, str] = {}
    for kind in dict.fromkeys(each.kind for each in wanted):
        came = [at for at, each in enumerate(wanted) if each.kind == kind and at not in keys]
        went = [key for key, each in known.items() if each.kind == kind and each.present and key not in keys.values()]
        if len(came) == len(went):
            found |= {at: key for at, key in zip(came, went, strict=True) if not known[key].id}
    return found


def _free_key(stem: str, taken: Collection[str]) -> str:
    return next(key for number in count(1) if (key := f"{stem}-{number}") not in taken)


def _identity(table: PluginTable, site: str) -> Identity:
    options = table.choice.options
    name = own_option(table, "id") or ""
    if not isinstance(name, str):
        raise SqdvisionError(f"An output has the id {name!r}. Give each output a text of its own.")
    others = (*_CONTENT, *_TRANSPORT, *(["id"] if name else []))
    recipient = {key: _filled_in(value) for key, value in options.items() if key not in others}
    digest = _slow_digest(json.dumps([table.name, recipient], sort_keys=True, default=str), site)
    content = json.dumps([options.get(key) for key in _CONTENT], default=str)
    return Identity(table.name, name, digest, content, present=True)


def _filled_in(value: Any) -> Any:
    """Without a login's password, since a new one makes no new recipient. A variable may hold it, or the address."""
    if not isinstance(value, str):
        return expand(value)
    return _PASSWORD.sub(r"\1@", expand(_PASSWORD.sub(r"\1@", value), secret=False))


@lru_cache
def _slow_digest(text: str, salt: str) -> str:
    """An address may hold a short secret, such as a topic, which a fast digest would let one guess."""
    return hashlib.scrypt(text.encode(), salt=salt.encode(), n=2**14, r=8, p=1, dklen=16).hex()
