"""The built-in policies, feeds, outputs and movers, registered like any plugin's."""

import inspect
from importlib import import_module
from typing import Any

from sqdvision.hooks import Register, hookimpl

_FEEDS = {"rtsp": "Stream", "rtsps": "Stream", "http": "Web", "https": "Web", "device": "Device"}


class _OnUse:
    """A class that is imported only when it is used, since every command loads all plugins."""

    def __init__(self, module: str, name: str) -> None:
        self.module = module
        self.name = name

    def __call__(self, *arguments: object, **options: object) -> Any:
        return self._load()(*arguments, **options)

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(self._load())

    def _load(self) -> Any:
        return getattr(import_module(f"sqdvision.{self.module}"), self.name)


@hookimpl
def sqdvision_register_policies(register: Register) -> None:
    from sqdvision.patrol.routing import dwell, policies

    register("uniform", policies.uniform)
    register("efficient", policies.efficient)
    register("optimal", policies.optimal)
    register("fixed", policies.Fixed)
    register("adaptive", policies.Adaptive)
    register("dwell", dwell.Dwell)


@hookimpl
def sqdvision_register_feeds(register: Register) -> None:
    for scheme, name in _FEEDS.items():
        register(scheme, _OnUse("imaging.feeds.live.builtin_feeds", name))
    register("onvif", _OnUse("imaging.feeds.live.onvif_feed", "OnvifFeed"))


@hookimpl
def sqdvision_register_outputs(register: Register) -> None:
    register("apprise", _OnUse("site.outputs.phones", "Apprise"))
    register("mqtt", _OnUse("site.outputs.mqtt", "Mqtt"))
    register("webhook", _OnUse("site.outputs.webhook", "Webhook"))


@hookimpl
def sqdvision_register_movers(register: Register) -> None:
    register("http", _OnUse("site.vehicles.pan_tilt", "HttpMover"))
    register("onvif", _OnUse("site.vehicles.onvif", "OnvifMover"))


@hookimpl
def sqdvision_register_extractors(register: Register) -> None:
    register("dinov2", _OnUse("imaging.features.dinov2", "Dinov2"))


@hookimpl
def sqdvision_register_object_detectors(register: Register) -> None:
    register("detr", _OnUse("imaging.features.detr", "Detr"))
