"""What was set on the page or learnt while running, and how that is laid over the pipeline file."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sqdvision.errors import SqdvisionError
from sqdvision.files import digest_of
from sqdvision.imaging.features.objects import NO_OBJECTS, check_objects
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.pipeline.schema import PipelineTable, PluginTable, RegionTable, checked_table


@dataclass(frozen=True)
class RegionEdit:
    """`keys` take the place of the file's. Those of a camera that was added on the page include its `source`."""

    keys: dict[str, Any] = field(default_factory=dict, repr=False)
    was: str | None = None  # its name in the file, if it was renamed
    model: str | None = None  # the file, within the state, that it learnt by itself
    replaces: str | None = None  # the digest of the pipeline's own model at that time
    founded: bool = False  # by a first card of photographs

    @property
    def added(self) -> bool:
        return self.founded or "source" in self.keys


@dataclass(frozen=True)
class Edits:
    regions: dict[str, RegionEdit] = field(default_factory=dict)  # by their present names
    removed: tuple[str, ...] = ()  # by their names in the file
    outputs: dict[str, dict[str, Any]] = field(
        default_factory=dict, repr=False
    )  # by the name that files their messages

    def of(self, name: str) -> RegionEdit:
        return self.regions.get(name, RegionEdit())

    def with_region(self, name: str, edit: RegionEdit | None) -> "Edits":
        regions = {key: each for key, each in (self.regions | {name: edit}).items() if each and each != RegionEdit()}
        return replace(self, regions=regions)


def missing_objects(edits: Edits) -> dict[str, str]:
    """By region, each object detector that was chosen on the page and is no longer installed."""
    missing = {}
    for name, edit in edits.regions.items():
        try:
            check_objects(edit.keys.get("objects") or NO_OBJECTS)
        except SqdvisionError:
            missing[name] = edit.keys["objects"]
    return missing


def without_missing_objects(edits: Edits) -> Edits:
    """Only a site that runs can be given another choice, so such a one must not keep it from starting."""
    for name in missing_objects(edits):
        keys = {key: each for key, each in edits.of(name).keys.items() if key != "objects"}
        edits = edits.with_region(name, replace(edits.of(name), keys=keys))
    return edits


def output_variable(key: str) -> str:
    """What stands for the address of an output from the page, in an exported file."""
    return f"{key.upper().replace('-', '_')}_URL"


def exported_key(output: PluginTable) -> str | None:
    """The key that an output of the file had on the page, if it was exported from there."""
    found = re.fullmatch(r"\$\{\w+_PAGE_(\d+)_URL\}", str(output.choice.options.get("url")))
    return f"{output.name}-page-{found[1]}" if found else None


def edited_table(given: Pipeline, edits: Edits) -> PipelineTable:
    """The file with the page's settings, less the page's outputs. A file that was exported holds them already."""
    renamed = {each.was: name for name, each in edits.regions.items() if each.was in given.names}
    names = {name: renamed.get(name, name) for name in given.names if name not in edits.removed}
    regions = [
        _with_keys(each, edits.of(names[each.name]).keys, names) for each in given.table.region if each.name in names
    ]
    regions += [
        _checked({"timezone": given.table.timezone} | given.overrides | {"name": name, "feed": None} | each.keys)
        for name, each in edits.regions.items()
        if each.added and name not in names.values()
    ]
    routing = given.table.routing
    keys = dict[str, Any]()
    if routing.edges:
        keys["edges"] = [[names.get(name, name) for name in edge] for edge in routing.edges]
    if isinstance(routing.partition, list):
        keys["partition"] = [[names.get(str(name), name) for name in part] for part in routing.partition]
    outputs = [each for each in given.table.output if exported_key(each) not in edits.outputs]
    # A head whose presets were all removed has nothing left to do.
    emptied = {each.camera for each in given.table.region} - {each.camera for each in regions}
    cameras = [each for each in given.table.camera if each.name not in emptied]
    changes = {"region": regions, "routing": routing.model_copy(update=keys), "output": outputs, "camera": cameras}
    return given.table.model_copy(update=changes)


def edited(given: Pipeline, edits: Edits, state: Path) -> Pipeline:
    """What runs. A learnt model serves for as long as the model that it replaced stays the same."""
    if edits == Edits():
        return given

    def with_model(region: RegionTable) -> RegionTable:
        edit = edits.of(region.name)
        if not edit.model or region.nominal or edit.replaces != own_model(given, region):
            return region
        return region.model_copy(update={"model": str((state / edit.model).absolute()), "quiet": None})

    table = edited_table(given, edits)
    return Pipeline(table.model_copy(update={"region": list(map(with_model, table.region))}), given.path)


def own_model(given: Pipeline, region: RegionTable) -> str | None:
    """The digest of the model that the file names for a region."""
    with given.about(region.name):
        return digest_of(given.resolve(region.model)) if region.model else None


def check_regions_can_vary(given: Pipeline) -> None:
    routing = given.table.routing
    if routing.travel or routing.edges is not None or isinstance(routing.partition, list):
        raise SqdvisionError(
            "The pipeline file's [routing] lists its regions, so add or remove this one in the file, and restart."
        )


def _with_keys(region: RegionTable, keys: dict[str, Any], names: dict[str, str]) -> RegionTable:
    if keys:
        own = region.model_dump(exclude_unset=True, exclude={"threshold"} if "false_alarm_every" in keys else None)
        region = _checked(own | keys)
    sees = {"sees": [names[name] for name in region.sees if name in names]} if region.sees else {}
    return region.model_copy(update={"name": names[region.name], **sees})


def _checked(keys: dict[str, Any]) -> RegionTable:
    try:
        return checked_table({"region": [{key: each for key, each in keys.items() if each is not None}]}).region[0]
    except SqdvisionError as error:
        raise SqdvisionError(str(error).replace("region[1].", "")) from None
