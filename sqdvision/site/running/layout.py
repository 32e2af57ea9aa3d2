"""All of a running site that follows from its settings, and is replaced as one when they change."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sqdvision.errors import SqdvisionError
from sqdvision.imaging.features import weights
from sqdvision.imaging.features.objects import DEFAULT_OBJECTS
from sqdvision.site.outputs.delivery import Sender, senders_for
from sqdvision.site.outputs.identities import KeyedOutputs
from sqdvision.site.pipeline.alerts import OutputNames, check_alerts, wants_labels
from sqdvision.site.pipeline.edits import Edits, edited, without_missing_objects
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.pipeline.schema import RegionTable
from sqdvision.site.storage.store import Store
from sqdvision.site.vehicles.dispatch import Dispatcher, NoDispatcher


@dataclass(frozen=True)
class Layout:
    edits: Edits
    pipeline: Pipeline
    indices: dict[str, int]
    dispatcher: Dispatcher
    outputs: KeyedOutputs
    senders: list[Sender]
    output_names: OutputNames

    @classmethod
    def of(
        cls,
        given: Pipeline,
        edits: Edits,
        store: Store,
        status: Callable[[], dict[str, Any]],
        *,
        vehicles: bool,
        earlier: "Layout | None" = None,
    ) -> "Layout":
        """A mistake in the settings shows here, before anything is changed. Senders that can go on are kept."""
        pipeline = edited(given, without_missing_objects(edits), store.folder)
        pipeline.check_objects()
        if earlier and pipeline is not earlier.pipeline:
            pipeline.reuse(earlier.pipeline)
        dispatcher: Dispatcher = NoDispatcher()
        if pipeline.names:
            silent_after = pipeline.table.routing.silent_after if vehicles else np.inf
            dispatcher = Dispatcher(
                pipeline.patrol.fleet, pipeline.patrol.vehicles, len(pipeline.table.camera), silent_after
            )
        with pipeline.about(None):
            outputs = KeyedOutputs.of(pipeline.table.output, edits.outputs, store)
            names = outputs.names()
        for region in pipeline.table.region:
            with pipeline.about(region.name):
                check_alerts(region, names)
                _check_detector(region)
        kept: dict[str, Sender] = {}
        if earlier and earlier.pipeline.watched == pipeline.watched:
            old, new = earlier.outputs.tables, outputs.tables
            kept = {each.key: each for each in earlier.senders if new.get(each.key) == old[each.key]}
        senders = senders_for(pipeline, outputs.tables, store, status, edits.outputs, kept)
        indices = {name: at for at, name in enumerate(pipeline.names)}
        return cls(edits, pipeline, indices, dispatcher, outputs, senders, names)


def _check_detector(region: RegionTable) -> None:
    if (
        region.objects == DEFAULT_OBJECTS
        and any(map(wants_labels, region.alert))
        and not weights.available(weights.DETR)
    ):
        raise SqdvisionError(f"An alert asks for labels, which nothing would get. {weights.remedy(weights.DETR)}")
