"""Noticing, by polling, the files that have changed and come to rest."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from joinable_ingest.sources.disk import Stamp
from joinable_ingest.tables import Unreadable, find_files


class Round(NamedTuple):
    """`present` includes files that vanished just now: an editor may be replacing them."""

    changed: list[Path]
    present: list[Path]
    unreadable: list[Unreadable]


class Poller:
    """A change counts once two looks in a row agree on it."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths = paths
        self._seen, _ = self._look()
        self._handled: dict[Path, Stamp | None] = {}
        self._closed: set[Path] = set()
        self._afresh = True

    def start_over(self) -> None:
        """Count every file as changed."""
        self._handled, self._afresh = {}, True

    def poll(self) -> Round | None:
        """What there is to do, if anything. It is handed out once."""
        before, (now, errors) = self._seen, self._look()
        changed = [file for file, _ in (now.items() & before.items()) - self._handled.items()]
        present = now.keys() | before.keys()
        gone = self._handled.keys() - present
        unreadable = [error for error in errors if error.path not in self._closed]
        self._handled.update({file: now[file] for file in changed})
        for file in gone:
            del self._handled[file]
        due = self._afresh or changed or gone or unreadable
        self._seen, self._closed, self._afresh = now, {error.path for error in errors}, False
        return Round(sorted(changed), list(present), unreadable) if due else None

    def _look(self) -> tuple[dict[Path, Stamp | None], list[Unreadable]]:
        errors: list[Unreadable] = []
        files = find_files(self._paths, on_error=errors.append)
        return {file: Stamp.of(file) for file in files}, errors
