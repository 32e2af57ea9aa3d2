"""Renaming a region in every table, and forgetting one."""

import json
from collections.abc import Callable
from itertools import count

from sqdvision.site.storage.database import Database, to_json
from sqdvision.site.storage.tables.routings import is_routed, rename_routed

_MEMORY = ("revisions", "exemplars", "progress", "learning", "partial_memories", "unsaved")
_HISTORY = ("observations", "minutes", "incidents", "notices")
_BATCH = 2000  # Rows to a transaction, so that judging is never held up for long.


class Naming:
    def __init__(self, database: Database) -> None:
        self._database = database

    def is_taken(self, name: str) -> bool:
        """Whether a region of this name left something that it would need to go on."""
        query = "SELECT name FROM regions WHERE name = ?1 UNION ALL SELECT region FROM learning WHERE region = ?1"
        return bool(self._database.execute(query, name))

    def set_history_aside(self, name: str, in_use: Callable[[str], bool]) -> None:
        """Before a region takes a removed one's name, give that one's history the name `NAME (removed)`."""
        self.finish()
        if not self._has_history(name):
            return
        others = (f"{name} (removed)" if number == 1 else f"{name} (removed {number})" for number in count(1))
        aside = next(each for each in others if not (in_use(each) or self._has_history(each)))
        with self._database.transaction():
            self.rename(name, aside)
        self.finish()

    def _has_history(self, name: str) -> bool:
        for table in _HISTORY:
            if self._database.execute(f"SELECT 1 FROM {table} WHERE region = ? LIMIT 1", name):
                return True
        return is_routed(self._database, name)

    def forget(self, name: str, *, keep_marks: bool = False) -> None:
        """Call it within a transaction. The history stays."""
        execute = self._database.execute
        execute("DELETE FROM regions WHERE name = ?", name)
        execute("DELETE FROM sights WHERE incident IN (SELECT id FROM incidents WHERE region = ?)", name)
        execute("UPDATE observations SET key = NULL WHERE region = ? AND key IS NOT NULL", name)
        for table in _MEMORY if keep_marks else (*_MEMORY, "marks"):
            execute(f"DELETE FROM {table} WHERE region = ?", name)

    def rename(self, old: str, new: str) -> None:
        """Call it within a transaction, and `finish` after that: the older observations follow then."""
        execute = self._database.execute
        execute("UPDATE regions SET name = ? WHERE name = ?", new, old)
        execute("UPDATE notices SET region = ?1, record = json_set(record, '$.region', ?1) WHERE region = ?2", new, old)
        tables = execute(
            "SELECT tables.name FROM sqlite_master AS tables, pragma_table_info(tables.name) AS columns "
            "WHERE tables.type = 'table' AND columns.name = 'region' AND tables.name != 'observations'"
        )
        for (table,) in tables:
            execute(f"UPDATE OR REPLACE {table} SET region = ? WHERE region = ?", new, old)
        rename_routed(self._database, old, new)
        execute("INSERT OR REPLACE INTO settings VALUES ('renaming', ?)", to_json([old, new]))
        self._rename_newest(old, new)

    def finish(self) -> None:
        """Go on with a renaming, also one that a kill cut off."""
        while rows := self._database.execute("SELECT value FROM settings WHERE key = 'renaming'"):
            with self._database.transaction():
                self._rename_newest(*json.loads(rows[0][0]))

    def _rename_newest(self, old: str, new: str) -> None:
        execute = self._database.execute
        rows = execute("SELECT id, record FROM observations WHERE region = ? ORDER BY id DESC LIMIT ?", old, _BATCH)
        for number, text in rows:
            record = json.loads(text) | {"region": new}
            if isinstance(record["routing"], dict):  # State versions 1 to 3 kept it in each record.
                record["routing"] = {new if name == old else name: share for name, share in record["routing"].items()}
            execute("UPDATE observations SET region = ?, record = ? WHERE id = ?", new, to_json(record), number)
        if len(rows) < _BATCH:
            execute("DELETE FROM settings WHERE key = 'renaming'")
