"""What is stored of each region between pictures: its memory, its revisions, and how far its feed was read."""

from sqdvision.storage.database import Database


class Regions:
    def __init__(self, database: Database) -> None:
        self._database = database

    def fingerprints(self) -> dict[str, str]:
        return {row[0]: row[1] for row in self._database.execute("SELECT name, fingerprint FROM regions")}

    def set_fingerprint(self, region: str, fingerprint: str) -> None:
        self._database.execute(
            "INSERT INTO regions (name, fingerprint) VALUES (?, ?) "
            "ON CONFLICT (name) DO UPDATE SET fingerprint = excluded.fingerprint",
            *(region, fingerprint),
        )

    def memory(self, region: str) -> bytes | None:
        return self._database.execute("SELECT memory FROM regions WHERE name = ?", region)[0][0]

    def set_memory(self, region: str, data: bytes) -> None:
        self._database.execute("UPDATE regions SET memory = ? WHERE name = ?", data, region)

    def marks(self, region: str) -> dict[str, str]:
        rows = self._database.execute("SELECT name, mark FROM marks WHERE region = ?", region)
        return {row[0]: row[1] for row in rows}

    def set_mark(self, region: str, name: str, mark: str) -> None:
        self._database.execute("INSERT OR REPLACE INTO marks VALUES (?, ?, ?)", region, name, mark)

    def forget_marks(self, region: str, names: list[str]) -> None:
        with self._database.transaction():
            for name in names:
                self._database.execute("DELETE FROM marks WHERE region = ? AND name = ?", region, name)

    def revisions(self, region: str) -> dict[int | None, bytes]:
        """Oldest first, by the incident that each came from. The mask's is under None."""
        rows = self._database.execute("SELECT incident, data FROM revisions WHERE region = ? ORDER BY id", region)
        return {row[0]: row[1] for row in rows}

    def set_revision(self, region: str, incident: int | None, data: bytes | None) -> None:
        """With no `data` the revision is dropped."""
        self._database.execute("DELETE FROM revisions WHERE region = ? AND incident IS ?", region, incident)
        if data is not None:
            self._database.execute("INSERT INTO revisions VALUES (NULL, ?, ?, ?)", region, incident, data)

    def drop_revisions(self, region: str) -> bool:
        """Say whether there were any."""
        return bool(self._database.execute("DELETE FROM revisions WHERE region = ? RETURNING id", region))
