"""Messages that wait for their output to deliver them, and those that were refused and are set aside."""

import json
from datetime import UTC, datetime

from sqdvision.site.storage.database import Database, Record, to_json


class Outbox:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, output: str, message: Record) -> None:
        self._database.execute("INSERT INTO outbox (output, message) VALUES (?, ?)", output, to_json(message))

    def oldest(self, output: str, after: int = 0) -> tuple[int, Record] | None:
        """The number in the outbox of the first that waits, and the message."""
        rows = self._database.execute(
            "SELECT id, message FROM outbox WHERE output = ? AND refused IS NULL AND id > ? ORDER BY id LIMIT 1",
            *(output, after),
        )
        return (rows[0][0], json.loads(rows[0][1])) if rows else None

    def remove(self, number: int) -> bool:
        """Say whether it was still there."""
        return bool(self._database.execute("DELETE FROM outbox WHERE id = ? RETURNING id", number))

    def limit_state(self, output: str) -> Record:
        """What its hourly limit has let through, and held back."""
        rows = self._database.execute("SELECT value FROM settings WHERE key = ?", f"limit {output}")
        return json.loads(rows[0][0]) if rows else {}

    def set_limit_state(self, output: str, state: Record) -> None:
        self._database.execute("INSERT OR REPLACE INTO settings VALUES (?, ?)", f"limit {output}", to_json(state))

    def waiting(self) -> dict[str, int]:
        """The count of waiting messages for each output that has any."""
        rows = self._database.execute("SELECT output, count(*) FROM outbox WHERE refused IS NULL GROUP BY output")
        return {row[0]: row[1] for row in rows}

    def counts(self, output: str) -> tuple[int, int]:
        """How many wait, and how many are set aside."""
        total, aside = self._database.execute("SELECT count(*), count(refused) FROM outbox WHERE output = ?", output)[0]
        return total - aside, aside

    def set_aside(self, number: int, reason: str) -> None:
        self._database.execute(
            "UPDATE outbox SET refused = ?, reason = ? WHERE id = ?", self._database.clock.now(), reason, number
        )

    def refused(self, output: str, *, before: int, limit: int) -> list[Record]:
        """Those that are set aside, the newest first."""
        rows = self._database.execute(
            "SELECT id, refused, reason, message FROM outbox WHERE output = ? AND refused IS NOT NULL AND id < ? "
            "ORDER BY id DESC LIMIT ?",
            *(output, before, limit),
        )
        offset = self._database.clock.offset
        return [
            {
                **row,
                "refused": datetime.fromtimestamp(row["refused"] - offset, UTC).astimezone().isoformat(),
                "message": json.loads(row["message"]),
            }
            for row in rows
        ]

    def resend(self, output: str, number: int | None = None) -> int:
        """Put one that is set aside, or all, back in its old place in the queue. Return how many."""
        rows = self._database.execute(
            "UPDATE outbox SET refused = NULL, reason = NULL "
            "WHERE output = ? AND refused IS NOT NULL AND id = coalesce(?, id) RETURNING id",
            *(output, number),
        )
        return len(rows)

    def clear(self, output: str) -> None:
        self._database.execute("DELETE FROM outbox WHERE output = ?", output)
        self._database.execute("DELETE FROM settings WHERE key IN (?, ?)", f"limit {output}", f"digest {output}")

    def discard(self, output: str, number: int) -> bool:
        """Delete one that is set aside, and say whether there was one."""
        statement = "DELETE FROM outbox WHERE output = ? AND refused IS NOT NULL AND id = ? RETURNING id"
        return bool(self._database.execute(statement, output, number))
