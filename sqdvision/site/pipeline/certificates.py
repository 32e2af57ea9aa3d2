"""Where the `ca_file` of a feed, a mover or an output lies."""

from pathlib import Path
from typing import Any

from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.addresses import expand
from sqdvision.site.pipeline.schema import PipelineTable, PluginTable


def with_certificates_found(table: PipelineTable, folder: Path) -> PipelineTable:
    """Each `ca_file` is relative to the pipeline file. One that lies only in the working folder still serves."""

    def found(options: dict[str, Any] | None) -> dict[str, Any]:
        if not isinstance(given := (options or {}).get("ca_file"), str):
            return {}
        try:
            path = Path(expand(given, secret=False)).expanduser()
        except SqdvisionError:  # An unset variable matters only to a command that connects.
            return {}
        return {"ca_file": str((path if path.is_file() and not (folder / path).exists() else folder / path).absolute())}

    def plugin(each: PluginTable) -> PluginTable:
        return each.model_copy(update=found(each.model_extra))

    def feed(each: Any) -> Any:
        return each.model_copy(update={"feed": each.feed | found(each.feed)}) if found(each.feed) else each

    cameras = [feed(each).model_copy(update={"mover": plugin(each.mover)}) for each in table.camera]
    return table.model_copy(
        update={"region": list(map(feed, table.region)), "camera": cameras, "output": list(map(plugin, table.output))}
    )
