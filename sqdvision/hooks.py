"""The plugin hooks, and the registry that they fill."""

import inspect
import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import entry_points
from typing import Any

import pluggy

from sqdvision.errors import SqdvisionError

KINDS = {
    "statistic": "statistics",
    "policy": "policies",
    "feed": "feeds",
    "output": "outputs",
    "mover": "movers",
    "extractor": "extractors",
    "object detector": "object_detectors",
}

hookspec = pluggy.HookspecMarker("sqdvision")
hookimpl = pluggy.HookimplMarker("sqdvision")
"""Marks a plugin's function as one of the hooks. It takes that function, and returns it.

Examples
--------
>>> import sqdvision
>>> from sqdvision_plugins.cusum import Cusum
>>> @sqdvision.hookimpl
... def sqdvision_register_statistics(register):
...     register("my-cusum", Cusum)
"""

Register = Callable[[str, Callable[..., Any]], None]

_log = logging.getLogger(__name__)


class Hooks:
    """Each hook calls `register(name, factory)` once for each thing that the plugin offers."""

    @hookspec
    def sqdvision_register_statistics(self, register: Register) -> None:
        """`factory(hypotheses, **options)` makes a statistic."""

    @hookspec
    def sqdvision_register_policies(self, register: Register) -> None:
        """`factory(site, **options)` makes a routing policy."""

    @hookspec
    def sqdvision_register_feeds(self, register: Register) -> None:
        """`factory(address, **options)` makes a live feed. The name is the scheme of its addresses."""

    @hookspec
    def sqdvision_register_outputs(self, register: Register) -> None:
        """`factory(regions, **options)` makes an output."""

    @hookspec
    def sqdvision_register_movers(self, register: Register) -> None:
        """`factory(**options)` makes a mover."""

    @hookspec
    def sqdvision_register_extractors(self, register: Register) -> None:
        """`factory()` makes a feature extractor."""

    @hookspec
    def sqdvision_register_object_detectors(self, register: Register) -> None:
        """`factory()` makes an object detector."""


@dataclass(frozen=True)
class Offer:
    kind: str
    name: str
    factory: Callable[..., Any]
    origin: str


@dataclass
class Registry:
    offers: dict[tuple[str, str], Offer] = field(default_factory=dict)
    problems: list[tuple[str, str]] = field(default_factory=list)

    def add(self, load: Callable[[], object], origin: str) -> None:
        """Take all that one plugin offers. If it is broken, name it and go on without it."""
        found: list[Offer] = []
        try:
            manager = pluggy.PluginManager("sqdvision")
            manager.add_hookspecs(Hooks)
            manager.register(load())
            manager.check_pending()
            for kind, plural in KINDS.items():

                def register(name: str, factory: Callable[..., Any], kind: str = kind) -> None:
                    if not isinstance(name, str) or not callable(factory):
                        raise TypeError("register takes a name and then a class")
                    found.append(Offer(kind, name, factory, origin))

                getattr(manager.hook, f"sqdvision_register_{plural}")(register=register)
        except (Exception, SystemExit) as error:
            self._skip(origin, f"{type(error).__name__}: {error}")
            return
        if not found:
            self._skip(origin, "it registers nothing; mark its hook with @sqdvision.hookimpl")
        for offer in found:
            first = self.offers.setdefault((offer.kind, offer.name), offer)
            if first is not offer:
                self._skip(origin, f"the {offer.kind} {offer.name!r} is already offered by {first.origin}")

    def names(self, kind: str) -> list[str]:
        return sorted(name for offered, name in self.offers if offered == kind)

    def find(self, kind: str, name: str) -> Callable[..., Any]:
        if (kind, name) not in self.offers:
            raise SqdvisionError(
                f"There is no {kind} {name!r}. Choose from {', '.join(self.names(kind))}, or install its plugin."
            )
        return self.offers[kind, name].factory

    def make(self, kind: str, name: str, /, *arguments: object, **options: object) -> Any:
        factory = self.find(kind, name)
        signature = inspect.signature(factory)
        try:
            signature.bind(*arguments, **options)
        except TypeError as error:
            known = ", ".join(list(signature.parameters)[len(arguments) :]) or "none"
            raise SqdvisionError(f"The {kind} {name!r} {error}. Its options are: {known}.") from error
        try:
            return factory(*arguments, **options)
        except SqdvisionError:
            raise
        except Exception as error:
            raise SqdvisionError(
                f"The {kind} {name!r} could not start ({type(error).__name__}: {error}). Check its options."
            ) from error

    def _skip(self, origin: str, reason: str) -> None:
        self.problems.append((origin, reason))
        _log.warning("Skipped the plugin %s: %s", origin, reason)


@cache
def registry() -> Registry:
    """All that is installed. The built-in plugins load first, so that no other can take their names."""
    loaded = Registry()
    points = [(point.dist, point) for point in entry_points(group="sqdvision")]
    described = [(dist.metadata if dist else {"Name": "", "Version": ""}, point) for dist, point in points]
    for metadata, point in sorted(described, key=lambda pair: (pair[0]["Name"] != "sqdvision", pair[1].name)):
        loaded.add(point.load, f"{point.name} ({point.value}, {metadata['Name']} {metadata['Version']})")
    return loaded
