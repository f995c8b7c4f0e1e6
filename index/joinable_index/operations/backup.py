"""Export and import: an index's signatures and decisions in one file, as the manual says."""

import json
import logging
import os
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from xxhash import xxh3_128

from joinable_index import limits, progress
from joinable_index.decisions import Decision
from joinable_index.definition import Definition
from joinable_index.errors import InvalidInput, JoinableError, Mismatch
from joinable_index.partitions.layout import MOST_PARTITIONS
from joinable_index.sketches.signature import Signature
from joinable_index.store import Span, Store
from joinable_index.store.changes import COMMENTS, Change, Labels, Origin, State, now_ms
from joinable_index.store.uploads import open_uploads
from joinable_index.store.writer import batches
from joinable_index.values.profiles import Profile

FORMAT_VERSION = 1

_KIND = "joinable export"
_START = b'{"file":"%s",' % _KIND.encode()
_LINE_BYTES = limits.MESSAGE_BYTES  # Holds the longest signature that an index can keep.
_MOST = 2**63 - 1
_MALFORMED = (ValueError, TypeError, KeyError, AttributeError, RecursionError)


@dataclass(frozen=True, slots=True)
class Exported:
    domains: int
    tombstones: int
    decisions: int = 0


@dataclass(frozen=True, slots=True)
class Imported:
    """`skipped` counts the entries for which the index had the same or something newer."""

    domains: int
    tombstones: int
    skipped: int
    decisions: int = 0


def export_index(store: Store, path: str | os.PathLike[str]) -> Exported:
    """Write the index to a file, which appears whole or not at all. Writes may go on meanwhile."""
    # Positions come first: every domain is then at least as new as they say.
    header = {
        "file": _KIND,
        "format": FORMAT_VERSION,
        "name": store.name,
        "exported_ms": now_ms(),
        "definition": json.loads(store.definition.to_json(FORMAT_VERSION)),
        "partitions": store.layout().wanted,
        "positions": _positions_to_resume(store),
    }
    digest, counts = xxh3_128(), Counter[str]()
    with _replacing(Path(path)) as file:

        def put(fields: dict[str, Any]) -> None:
            line = json.dumps(fields, separators=(",", ":")).encode() + b"\n"
            digest.update(line)
            file.write(line)

        put(header)
        states = (state for shard in store.shards for state in shard.states())
        for id, state in progress.counted(states, "Exporting", "columns"):
            put(_entry(id, state))
            counts[_kind_of(state.domain, state.decision)] += 1
        put({"xxh3_128": digest.hexdigest()})
    return Exported(counts["domain"], counts["tombstone"], counts["decision"])


def _kind_of(values: object, decision: Decision | None) -> str:
    return "decision" if decision else "tombstone" if values is None else "domain"


def _positions_to_resume(store: Store) -> dict[str, int]:
    """Where to read each log from after a restore: before the first piece of any split domain that
    was under way.
    """
    before, positions, after = store.each(open_uploads), store.positions(), store.each(open_uploads)
    for log, offset in (start for own in before + after for start in own.values()):
        positions[log] = min(offset, positions.get(log, 0))
    return positions


def coverage_of(path: str | os.PathLike[str]) -> tuple[int, dict[str, int]]:
    """When an export was made, and from which offset on it needs each log."""
    with _reading(Path(path)) as export:
        return export.exported_ms, export.positions


def import_index(store: Store, path: str | os.PathLike[str]) -> Imported:
    """Check all of a file, then store what is newer than the index's own. Safe to do again."""
    counts = Counter[str]()
    with _reading(Path(path)) as export:
        export.require_fit(store.definition)
        if export.definition.normalisation < store.definition.normalisation:
            logging.getLogger("joinable").warning(
                "%s has an older normalisation than this index, so its values with odd spaces, "
                "wide characters or UUIDs may not be found. Index those tables again.",
                path,
            )
        if export.positions and store.shards[0].command("HGET", "state", "lost"):
            logging.getLogger("joinable").warning(
                "Workers have already read past a gap in the log, so a domain that they added to "
                "may lack its older values. To be sure, stop them and import into a new --name."
            )
        for batch in batches(export.changes(store.definition, "Importing")):
            for change, applied in zip(batch, store.write(batch), strict=True):
                counts[_kind_of(change.signature, change.decision) if applied else "skipped"] += 1
    # Positions come last, so an import that is cut short claims nothing that it did not store.
    for log, offset in export.positions.items():
        store.write([], Span(log, 0, offset))
    return Imported(counts["domain"], counts["tombstone"], counts["skipped"], counts["decision"])


def normalisation_of(path: str | os.PathLike[str], definition: Definition) -> int:
    """The file's version. If that is older, the file is first checked to suit the index."""
    with _reading(Path(path)) as export:
        if export.definition.normalisation < definition.normalisation:
            export.require_fit(definition)
        return export.definition.normalisation


def settings_for(path: str | os.PathLike[str], **chosen: Any) -> dict[str, Any]:
    """The settings of a new index that can take this file: the file's, with `chosen` on top."""
    with _reading(Path(path)) as export:
        names = ["profile", "shards", "seed", "keep_case", "padding", "semantic", "normalisation"]
        if chosen.get("profile") in (None, export.definition.profile):
            names.append("keep")
        settings = {name: getattr(export.definition, name) for name in names}
        settings |= {name: value for name, value in chosen.items() if value is not None}
        if settings["semantic"] and export.definition.model:
            settings.setdefault("model", export.definition.model)
        partitions = settings.pop("partitions", export.partitions)
        export.require_fit(Definition.new(**settings))
    return {**settings, "partitions": partitions}


class _Export:
    """An open file whose checksum is right."""

    def __init__(self, path: Path, file: IO[bytes]) -> None:
        self._path, self._file = path, file
        if file.read(len(_START)) != _START:
            raise InvalidInput(f"{path} is not a joinable export. Make one with joinable export.")
        with self._parsing(1):
            header = json.loads(next(self._lines()))
            if header["format"] != FORMAT_VERSION:
                raise Mismatch(
                    f"It has format {header['format']!r:.20}, and this release knows format "
                    f"{FORMAT_VERSION}. Upgrade joinable."
                )
        self._entries = self._verified_lines() - 2
        with self._parsing(1):
            self.definition = Definition.from_json(json.dumps(header["definition"]))
            self.partitions = _whole(header, "partitions", MOST_PARTITIONS)
            self.exported_ms = _whole(header, "exported_ms")
            offsets = header["positions"]
            self.positions = {limits.checked_name(k, "log"): _whole(offsets, k) for k in offsets}

    def require_fit(self, definition: Definition) -> None:
        for name in ("seed", "keep_case"):
            if (theirs := getattr(self.definition, name)) != (ours := getattr(definition, name)):
                raise Mismatch(
                    f"{self._path} was made with {name}={theirs}, and the index has {name}={ours}. "
                    "Import it into a new index with the file's setting."
                )
        if (version := self.definition.normalisation) > definition.normalisation:
            raise Mismatch(
                f"{self._path} was made with normalisation={version}, and the index has "
                f"normalisation={definition.normalisation}. Import it into a new index."
            )
        for _ in self.changes(definition, "Checking the file"):
            pass

    def changes(self, definition: Definition, title: str) -> Iterator[Change]:
        lines = self._lines()
        next(lines)
        numbers = progress.counted(range(2, self._entries + 2), title, "columns")
        for number, line in zip(numbers, lines, strict=False):
            with self._parsing(number):
                change = _change(json.loads(line))
                try:
                    change = change.checked(definition)
                except Mismatch:
                    if definition.semantic and definition.model != self.definition.model:
                        raise Mismatch(
                            f"It holds no vectors of {definition.model}. Index the tables again."
                        ) from None
                    raise Mismatch(
                        f"It holds too little of {change.id!r:.100} for an index with profile="
                        f"{definition.profile} and keep={definition.keep:,}. Import it with "
                        f"profile={self.definition.profile} and keep={self.definition.keep:,}."
                    ) from None
            yield change

    def _lines(self) -> Iterator[bytes]:
        self._file.seek(0)
        return iter(lambda: self._file.readline(_LINE_BYTES), b"")

    def _verified_lines(self) -> int:
        digest, last, count = xxh3_128(), b"", 0
        for line in self._lines():
            digest.update(last)
            last, count = line, count + 1
        if last != b'{"xxh3_128":"%s"}\n' % digest.hexdigest().encode():
            raise InvalidInput(f"{self._path} is cut short or damaged. Copy or export it again.")
        return count

    @contextmanager
    def _parsing(self, line: int) -> Iterator[None]:
        try:
            yield
        except JoinableError as error:
            raise type(error)(f"{self._path}, line {line:,}: {error}") from None
        except _MALFORMED:
            raise InvalidInput(
                f"{self._path} is cut short or damaged at line {line:,}. Copy or export it again."
            ) from None


def _entry(id: str, state: State) -> dict[str, Any]:
    fields: dict[str, Any] = {"id": id}
    if state.history:
        version, (written_ms, log, offset), only_amends = state.history
        fields |= {"version": version, "written_ms": written_ms}
        fields |= {"log": log, "offset": offset, "only_amends": only_amends or None} if log else {}
    if domain := state.domain:
        fields |= domain.labels._asdict()
        fields |= {"expires_ms": domain.expires_ms or None, "signature": domain.signature.to_text()}
        fields["profile"] = domain.profile and domain.profile.to_dict()
    fields["decision"] = state.decision and state.decision.to_dict()
    return {name: value for name, value in fields.items() if value is not None}


def _change(fields: dict[str, Any]) -> Change:
    unique, tags, log = fields.get("unique"), fields.get("tags"), fields.get("log")
    if not isinstance(unique, bool | None) or not isinstance(tags, list | None):
        raise TypeError
    tags = None if tags is None else tuple(limits.checked_name(tag, "tag") for tag in tags)
    log = "" if log is None else limits.checked_name(log, "log")
    return Change(
        fields["id"],
        "restore",
        Signature.from_text(fields["signature"]) if "signature" in fields else None,
        fields.get("version"),
        Labels(fields.get("table"), fields.get("column"), unique, tags, *map(fields.get, COMMENTS)),
        origin=Origin(_whole(fields, "written_ms"), log, _whole(fields, "offset")),
        restored_expiry_ms=_whole(fields, "expires_ms"),
        restored_amends=fields.get("only_amends") is True,
        profile=Profile.from_dict(fields["profile"]) if "profile" in fields else None,
        decision=Decision.parsed(fields["decision"]) if "decision" in fields else None,
    )


def _whole(fields: dict[str, Any], name: str, most: int = _MOST) -> int:
    return limits.checked_integer(fields.get(name, 0), name, 0, most)


@contextmanager
def _reading(path: Path) -> Iterator[_Export]:
    try:
        _require_plain(path)
        with path.open("rb") as file:
            yield _Export(path, file)
    except OSError as error:
        raise InvalidInput(f"Cannot read {path}: {error.strerror}. Check the path.") from None


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    try:
        _require_plain(path)
        target = path.resolve()
        handle, draft = tempfile.mkstemp(".part", ".joinable-", target.parent)
        try:
            with os.fdopen(handle, "wb") as file:
                yield file
                file.flush()
                os.fsync(handle)
            Path(draft).replace(target)
        finally:
            Path(draft).unlink(missing_ok=True)
    except OSError as error:
        raise InvalidInput(f"Cannot write {path}: {error.strerror}. Choose another path.") from None


def _require_plain(path: Path) -> None:
    if path.exists() and not path.is_file():
        raise InvalidInput(f"{path} is a folder, pipe or device. Name a plain file.")
