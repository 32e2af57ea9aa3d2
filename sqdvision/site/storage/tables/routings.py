"""The site's routing at each observation, kept apart so that a picture's size does not grow with the regions.

A row of `routings` holds every region's share, and serves the observations from its own id up to the next row's.
One is written when the routing has changed, but no more often than `SHARES_A_PICTURE` allows. An observation that
comes in between keeps its own region's share, and the others are scaled to fit it.
"""

import json
import math
import struct

from sqdvision.site.storage.database import Database, Execute, Record, to_json

SHARES_A_PICTURE = 8  # So a site of up to eight regions has every share exact.


def store_routing(database: Database, number: int, region: str, routing: dict[str, float]) -> object:
    """Return what the record of observation `number` is to hold as its `routing`.

    That is None if `routings` has it exactly, and else the region's position and share.
    """
    if region not in routing:
        return routing
    names = to_json(list(routing))
    database.execute("INSERT OR IGNORE INTO routed_regions (names) VALUES (?)", names)
    ((regions,),) = database.execute("SELECT id FROM routed_regions WHERE names = ?", names)
    shares = struct.pack(f"<{len(routing)}d", *routing.values())
    rows = database.execute("SELECT id, regions, shares FROM routings WHERE id < ? ORDER BY id DESC LIMIT 1", number)
    if rows and rows[0]["regions"] == regions:
        if rows[0]["shares"] == shares:
            return None
        if (number - rows[0]["id"]) * SHARES_A_PICTURE < len(routing):
            return [list(routing).index(region), routing[region]]
    database.execute("INSERT INTO routings VALUES (?, ?, ?)", number, regions, shares)
    return None


def restore_routing(execute: Execute, number: int, record: Record) -> None:
    """Undo `store_routing`. The records of state versions 1 to 3 hold the whole routing themselves."""
    own = record["routing"]
    if isinstance(own, dict):
        return
    ((listed, packed),) = execute(
        "SELECT names, shares FROM routings JOIN routed_regions ON routed_regions.id = regions "
        "WHERE routings.id <= ? ORDER BY routings.id DESC LIMIT 1",
        number,
    )
    names = json.loads(listed)
    shares = list(struct.unpack(f"<{len(names)}d", packed))
    if own:
        shares = _with_share(shares, *own)
    record["routing"] = dict(zip(names, shares, strict=True))


def _with_share(shares: list[float], position: int, share: float) -> list[float]:
    others = shares[:position] + shares[position + 1 :]
    if not any(others):
        others = [1.0] * len(others)
    scale = (1 - share) / math.fsum(others)
    scaled = [each * scale for each in others]
    scaled.insert(position, share)
    return scaled


def drop_routings(database: Database, first: int, last: int) -> None:
    """Observations with ids from `first` to `last` were deleted. Drop the rows that now serve none."""
    database.execute(
        "DELETE FROM routings WHERE id BETWEEN coalesce((SELECT max(id) FROM routings WHERE id <= ?1), 0) AND ?2 "
        "AND NOT EXISTS (SELECT 1 FROM observations WHERE observations.id >= routings.id AND observations.id < "
        "coalesce((SELECT min(later.id) FROM routings AS later WHERE later.id > routings.id), 1 << 62))",
        *(first, last),
    )


def is_routed(database: Database, region: str) -> bool:
    """Whether a stored routing names it."""
    query = (
        "SELECT 1 FROM routed_regions, json_each(names) WHERE value = ? "
        "AND EXISTS (SELECT 1 FROM routings WHERE regions = routed_regions.id) LIMIT 1"
    )
    return bool(database.execute(query, region))


def rename_routed(database: Database, old: str, new: str) -> None:
    # A list that nothing uses any more might equal one of the renamed lists.
    database.execute("DELETE FROM routed_regions WHERE id NOT IN (SELECT regions FROM routings)")
    for number, listed in database.execute("SELECT id, names FROM routed_regions"):
        names = [new if name == old else name for name in json.loads(listed)]
        database.execute("UPDATE routed_regions SET names = ? WHERE id = ?", to_json(names), number)
