"""Finished draws on disk. Each is one SQLite transaction, so a kill at any moment loses only unfinished ones."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from irslib import checks

LOCK_WAIT_S = 30.0


class Store:
    """Rows by point key and draw seed. Only the process that runs the notebook writes."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._explained():
            self.connection = sqlite3.connect(path, timeout=LOCK_WAIT_S, isolation_level=None)
        try:
            self._query("PRAGMA synchronous = OFF")  # still safe when a process dies
            self._query("CREATE TABLE IF NOT EXISTS rows (key TEXT, seed INTEGER, row TEXT, PRIMARY KEY (key, seed))")
        except checks.InputError:
            self.close()
            raise

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.DatabaseError, ValueError, LookupError, TypeError) as error:
            code = getattr(error, "sqlite_errorname", "") or ""
            if code.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
                advice = "it is locked by another run or program, so let that finish, or use another output folder"
            elif code.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_FULL", "SQLITE_IOERR", "SQLITE_PERM")):
                advice = f"it cannot be written ({error})"
            else:
                advice = f"it is damaged ({error}): move it away, and the draws are computed again"
            raise checks.InputError(f"{self.path}: the store of finished draws cannot be used: {advice}") from None

    def _query(self, statement: str, *values: Any) -> list[tuple]:
        with self._explained():
            return self.connection.execute(statement, values).fetchall()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs in the same folder from doing so at the same time."""
        self._query("BEGIN IMMEDIATE")
        try:
            yield
        finally:
            self._query("COMMIT")

    def close(self) -> None:
        self.connection.close()

    def seeds(self, key: str) -> set[int]:
        return {seed for (seed,) in self._query("SELECT seed FROM rows WHERE key = ?", key)}

    def get(self, key: str, seed: int) -> dict[str, Any]:
        found = self._query("SELECT row FROM rows WHERE key = ? AND seed = ?", key, seed)
        with self._explained():
            return json.loads(found[0][0])

    def put(self, key: str, seed: int, row: dict[str, Any]) -> None:
        self._query("INSERT OR REPLACE INTO rows VALUES (?, ?, ?)", key, seed, json.dumps(row))
