"""Messages that wait for their output to deliver them."""

import json

from sqdvision.storage.database import Database, Record, to_json


class Outbox:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, output: str, message: Record) -> None:
        self._database.execute("INSERT INTO outbox (output, message) VALUES (?, ?)", output, to_json(message))

    def oldest(self, output: str) -> tuple[int, Record] | None:
        """Its number in the outbox, and the message."""
        rows = self._database.execute("SELECT id, message FROM outbox WHERE output = ? ORDER BY id LIMIT 1", output)
        return (rows[0][0], json.loads(rows[0][1])) if rows else None

    def remove(self, number: int) -> None:
        self._database.execute("DELETE FROM outbox WHERE id = ?", number)

    def waiting(self) -> dict[str, int]:
        """The count of messages for each output that has any."""
        return {row[0]: row[1] for row in self._database.execute("SELECT output, count(*) FROM outbox GROUP BY output")}
