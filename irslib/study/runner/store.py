"""Finished draws on disk. Each is one SQLite transaction, so a kill at any moment loses only unfinished ones."""

import json
import sqlite3
from pathlib import Path
from typing import Any

from irslib import checks


class Store:
    """Rows by point key and draw seed. Only the process that runs the notebook writes."""

    def __init__(self, path: Path) -> None:
        self.connection = sqlite3.connect(path, timeout=120, isolation_level=None)
        try:
            self.connection.execute("PRAGMA synchronous = OFF")  # still safe when a process dies
            self.connection.execute(
                "CREATE TABLE IF NOT EXISTS rows (key TEXT, seed INTEGER, row TEXT, PRIMARY KEY (key, seed))"
            )
        except sqlite3.DatabaseError as error:
            self.close()
            found = f"{error}: move it away, and the draws are computed again"
            raise checks.expected(str(path), "a store of finished draws", found) from None

    def close(self) -> None:
        self.connection.close()

    def seeds(self, key: str) -> set[int]:
        return {seed for (seed,) in self.connection.execute("SELECT seed FROM rows WHERE key = ?", (key,))}

    def get(self, key: str, seed: int) -> dict[str, Any]:
        query = "SELECT row FROM rows WHERE key = ? AND seed = ?"
        return json.loads(self.connection.execute(query, (key, seed)).fetchone()[0])

    def put(self, key: str, seed: int, row: dict[str, Any]) -> None:
        self.connection.execute("INSERT OR REPLACE INTO rows VALUES (?, ?, ?)", (key, seed, json.dumps(row)))
