"""The page's settings in the state. Addresses hold passwords, so they lie apart, in a file for the owner alone."""

import json
import secrets
import shutil
from dataclasses import asdict
from pathlib import Path

from sqdvision.errors import SqdvisionError
from sqdvision.files import write_atomically
from sqdvision.site.pipeline.edits import Edits, RegionEdit
from sqdvision.site.storage.database import to_json

SETTING = "edits"
_PRIVATE = "secrets-*.json"


def pack_edits(edits: Edits, folder: Path) -> str:
    """Write a new private file, and return the setting that names it. Until that is committed, the old one holds."""
    regions = {name: asdict(each) for name, each in edits.regions.items()}
    sources = {name: each["keys"].pop("source") for name, each in regions.items() if "source" in each["keys"]}
    private = _PRIVATE.replace("*", secrets.token_hex(4)) if sources or edits.outputs else None
    if private:
        with write_atomically(folder / private, private=True) as file:
            file.write(to_json({"sources": sources, "outputs": edits.outputs}).encode())
    return to_json({"regions": regions, "removed": edits.removed, "private": private})


def unpack_edits(setting: str | None, folder: Path) -> Edits:
    if setting is None:
        return Edits()
    stored = json.loads(setting)
    try:
        private = json.loads((folder / stored["private"]).read_bytes()) if stored["private"] else {}
    except (OSError, ValueError) as error:
        raise SqdvisionError(
            f"Cannot read {folder / stored['private']}, which holds the addresses that were given on the page. "
            "Run as the user who owns it, or restore it."
        ) from error
    for name, source in private.get("sources", {}).items():
        stored["regions"][name]["keys"]["source"] = source
    regions = {name: RegionEdit(**each) for name, each in stored["regions"].items()}
    return Edits(regions, tuple(stored["removed"]), private.get("outputs", {}))


def drop_unused_files(setting: str | None, folder: Path, learning: set[str] | None = None) -> None:
    """The private files and learnt models that the committed setting no longer names.

    Given the `learning` folders that are in use, it also drops the folders and half-written files that a kill left.
    """
    stored = json.loads(setting or "{}")
    used = {stored.get("private"), *(each["model"] for each in stored.get("regions", {}).values())}
    for path in (*folder.glob(_PRIVATE), *folder.glob("models/learnt-*.sqd")):
        if path.relative_to(folder).as_posix() not in used:
            path.unlink(missing_ok=True)
    for pattern in () if learning is None else ("pictures/", "clips/", "models/", "views/"):
        for path in folder.glob(pattern + "." + "[0-9a-f]" * 12 + ".partial"):
            path.unlink(missing_ok=True)
    for path in () if learning is None else folder.glob("learning/" + "[0-9a-f]" * 12):
        if path.relative_to(folder).as_posix() not in (learning or ()):
            shutil.rmtree(path, ignore_errors=True)
