"""A publisher's manifest: in a file on its own machine, under the id of the domains topic."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from joinable_index.errors import InvalidInput
from joinable_index.kafka.broker import Broker
from joinable_ingest.sync.manifest import Manifest

_SET_UP = """
    CREATE TABLE IF NOT EXISTS joinable_sources (
        topic_id TEXT, name BLOB, entry BLOB, PRIMARY KEY (topic_id, name)
    ) WITHOUT ROWID;
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = NORMAL;
"""
_LOCK_WAIT_SECONDS = 30


def default_state_file() -> Path:
    folder = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state"
    return Path(folder, "joinable/published.state")


class TopicManifest(Manifest):
    """A topic made anew has another id, and so no entries. Processes may share the file."""

    def __init__(self, broker: Broker, file: Path) -> None:
        self._broker, self._file = broker, file
        self._topic_id = ""
        with self._explaining():
            file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._database = sqlite3.connect(file, _LOCK_WAIT_SECONDS)
            try:
                self._database.executescript(_SET_UP)
            except sqlite3.Error:
                self.close()
                raise

    def close(self) -> None:
        self._database.close()

    def _load(self) -> dict[bytes, bytes]:
        with closing(self._broker.admin()) as admin:
            self._topic_id = self._broker.topic_ids(admin)[self._broker.domains_topic]
        with self._explaining():
            query = "SELECT name, entry FROM joinable_sources WHERE topic_id = ?"
            return dict(self._database.execute(query, [self._topic_id]))

    def _store(self, entries: dict[bytes, bytes], forgotten: list[bytes]) -> None:
        with self._explaining(), self._database:
            self._database.executemany(
                "REPLACE INTO joinable_sources VALUES (?, ?, ?)",
                [(self._topic_id, *pair) for pair in entries.items()],
            )
            self._database.executemany(
                "DELETE FROM joinable_sources WHERE topic_id = ? AND name = ?",
                [(self._topic_id, name) for name in forgotten],
            )

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            raise InvalidInput(
                f"Cannot keep the record of published files in {self._file} "
                f"({getattr(error, 'strerror', error)}). Choose another place with --state."
            ) from None
