"""Making a site's regions from a card."""

import itertools
import json
import logging
from dataclasses import replace
from typing import Any

from sqdvision.errors import SqdvisionError
from sqdvision.files import write_atomically
from sqdvision.flights.autopilots import LEAST_HEIGHT
from sqdvision.flights.first_visits import default_length
from sqdvision.flights.photo_groups import Group
from sqdvision.flights.take_off import record_take_off
from sqdvision.site.pipeline.edits import RegionEdit, check_regions_can_vary, edited_table
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.pipeline.schema import MOST_REGIONS
from sqdvision.site.storage.edits import SETTING, pack_edits, unpack_edits
from sqdvision.site.storage.store import Store

ASSUMED_HEIGHT = 30.0
GROUNDED = f"It was taken on the ground, or under {LEAST_HEIGHT:g} m above the start, so it founds no region."
_HEAD = """\
# These regions were found in a first card of photographs. This file is yours to edit.
# The state knows each region by its name, so rename regions on the page of `sqdvision serve`.

[routing]
speed = 5  # metres a second
"""
_log = logging.getLogger(__name__)


def check_unfounded(given: Pipeline, store: Store) -> None:
    """A misspelt file name must not found a second site on the state of the first."""
    if store.regions.fingerprints() or store.regions.learning_folders():
        raise SqdvisionError(
            f"{store.folder} belongs to a site with regions, but {given.path} has none or is missing. Name that "
            "site's pipeline file, or a new --state to found another."
        )


def found(
    given: Pipeline, store: Store, groups: list[Group], take_off: list[float] | None, *, first: bool
) -> tuple[Pipeline, dict[str, Group]]:
    """Write the pipeline file if there is none, and else keep the regions in the state. Return it, and the regions."""
    check_regions_can_vary(given)
    if not groups:
        raise SqdvisionError(
            f"No photograph can found a region. One must be readable, show some detail, and be taken "
            f"{LEAST_HEIGHT:g} m or more above the start. Check the card."
        )
    named = _named(groups, given, store)
    in_state = given.path.exists()
    with store.transaction():
        if first:  # A later card may begin anywhere, and the heights stay those above the first spot.
            record_take_off(store, take_off)
        for name, group in named.items():
            store.photographs.set_view(name, group.view)
        if in_state:
            edits = unpack_edits(store.setting(SETTING), store.folder)
            regions = {name: RegionEdit(_keys(group), founded=True) for name, group in named.items()}
            store.set_setting(SETTING, pack_edits(replace(edits, regions=edits.regions | regions), store.folder))
    if unknown := [name for name, group in named.items() if _lacks_height(group)]:
        _log.warning(
            "The photographs of %d region(s), such as %s, do not give their height above the start, so %g m is "
            "assumed. Correct it before you fly.",
            len(unknown),
            unknown[0],
            ASSUMED_HEIGHT,
        )
    for angle in ("heading", "pitch"):
        if unknown := [name for name, group in named.items() if group.geotag and getattr(group.geotag, angle) is None]:
            _log.warning(
                "The photographs of %d region(s), such as %s, do not give the camera's %s, so a mission leaves that as "
                "it is. Add it before you fly.",
                len(unknown),
                unknown[0],
                angle,
            )
    if first and not (take_off or given.table.routing.home) and any(group.geotag for group in groups):
        _log.warning(
            "The card does not begin with a photograph on the ground, so the take-off spot that its heights refer to "
            "is not known. Give it as home in [routing] before you fly."
        )
    if in_state:
        return given, named
    with write_atomically(given.path) as file:
        tables = "".join(_table(name, group) for name, group in named.items())
        file.write((_HEAD + _home_line(take_off) + tables).encode())
    return Pipeline.load(given.path), named


def _named(groups: list[Group], given: Pipeline, store: Store) -> dict[str, Group]:
    """A name that was ever used is not given again, or the new region would take over the old one's history."""
    edits = unpack_edits(store.setting(SETTING), store.folder)
    if len(edited_table(given, edits).region) + len(groups) > MOST_REGIONS:
        raise SqdvisionError(f"The site would be over the limit of {MOST_REGIONS:,} regions. Begin another site.")
    used = {*given.names, *edits.regions, *store.regions.fingerprints(), *store.photographs.placed().values()}
    if reused := [each.name for each in groups if each.name in used]:
        raise SqdvisionError(f"The name {reused[0]!r} is or was that of another region. Rename the folder.")
    numbered = (name for number in itertools.count(1) if (name := f"region-{number}") not in used)
    return {group.name or next(numbered): group for group in groups}


def _home_line(take_off: list[float] | None) -> str:
    key = f"home = {take_off}" if take_off else "# home = [latitude, longitude]"
    return f"{key}  # where the first flight took off; the heights below are measured from there\n"


def _lacks_height(group: Group) -> bool:
    return bool((tag := group.geotag) and tag.height is None)


def _keys(group: Group) -> dict[str, Any]:
    if not (tag := group.geotag):
        return {"learn": default_length()}
    height = ASSUMED_HEIGHT if tag.height is None else round(tag.height, 1)
    angles = {key: round(each, 1) for key, each in (("heading", tag.heading), ("pitch", tag.pitch)) if each is not None}
    return {"location": [round(tag.latitude, 7), round(tag.longitude, 7), height], **angles}


def _table(name: str, group: Group) -> str:
    notes = {"location": "  # The height is a guess. Correct it before you fly."} if _lacks_height(group) else {}
    lines = "".join(f"{key} = {value}{notes.get(key, '')}\n" for key, value in _keys(group).items())
    quoted = json.dumps(name, ensure_ascii=False)
    return f"\n[[region]]\nname = {quoted}  # first seen in {group.photographs[0].path.name!a}\n{lines}"
