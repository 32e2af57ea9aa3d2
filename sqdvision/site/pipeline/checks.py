"""What the keys of a pipeline file must agree on, and errors that say where a mistake lies."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from sqdvision.errors import SqdvisionError
from sqdvision.site.pipeline.alerts import check_alerts
from sqdvision.site.pipeline.schema import PipelineTable, RegionTable


def check_table(table: PipelineTable, path: Path) -> None:
    names = [region.name for region in table.region]
    indices = {name: index for index, name in enumerate(names)}
    cameras = [camera.name for camera in table.camera]
    for kind, given in (("region", names), ("camera", cameras)):
        if repeated := [name for name, count in Counter(given).items() if count > 1]:
            raise mistake(path, f"{kind}.name", f"{repeated[0]!r} is used twice; give each its own name")
    if table.threshold and table.false_alarm_every:
        raise mistake(path, "false_alarm_every", "give this or threshold, not both")
    for region in table.region:
        _check_region(region, cameras, indices, path)
    placed = next((each.name for each in table.region if each.position), None)
    if placed and (located := next((each.name for each in table.region if each.location), None)):
        remedy = f"a site has positions or locations, not both, and {located!r} has a location; use one kind"
        raise mistake(path, "position", remedy, placed)


def mistake(path: Path, key: str, remedy: str, region: str | None = None) -> SqdvisionError:
    return SqdvisionError(f"{path}: {key}{f' (region {region!r})' if region else ''}: {remedy}")


@contextmanager
def about(path: Path, region: str | None) -> Iterator[None]:
    """Say which file, and which region, an error is about."""
    try:
        yield
    except SqdvisionError as error:
        if str(error).startswith(f"{path}: "):
            raise
        raise SqdvisionError(f"{path}: {f'region {region!r}: ' if region else ''}{error}") from error


def index_of(indices: Mapping[str, int], name: object, path: Path, key: str) -> int:
    """The number of the region that `key` names."""
    if not isinstance(name, str) or name not in indices:
        raise mistake(path, key, f"there is no region {name!r}; expected one of {', '.join(list(indices)[:20])}")
    return indices[name]


def _check_region(region: RegionTable, cameras: list[str], indices: Mapping[str, int], path: Path) -> None:
    explicit = [region.nominal is not None, region.anomalous is not None]
    rules = [
        ("location", region.location and region.position, "give a location or a position, not both"),
        (
            "heading",
            region.heading is not None and not (region.location or region.position),
            "it needs a location or a position; add one",
        ),
        ("pitch", region.pitch is not None and not region.location, "it needs a location; add one"),
        (
            "model",
            any(explicit) if region.model else not (all(explicit) or region.learns_first),
            "give either a model, a source to learn from, or nominal and anomalous",
        ),
        ("source", region.has_camera and any(explicit), "pictures need a model; take nominal and anomalous out"),
        (
            "quiet",
            region.quiet and region.learns_first,
            "add a model key, to name the file that calibrate-site makes",
        ),
        ("paused", region.paused and not region.has_camera, "only a region with a source or a camera can pause"),
        ("source", region.source and region.camera, "give a source or a camera, not both"),
        ("camera", region.camera and region.camera not in cameras, f"expected one of the cameras {cameras}"),
        (
            "false_alarm_every",
            region.false_alarm_every and any(explicit),
            "it needs a model; set the site's instead",
        ),
        (
            "sees",
            region.name in region.sees or len(set(region.sees)) < len(region.sees),
            "name other regions, each once",
        ),
    ]
    for key, broken, remedy in rules:
        if broken:
            raise mistake(path, key, remedy, region.name)
    for name in region.sees:
        index_of(indices, name, path, "sees")
    with about(path, region.name):
        check_alerts(region)
