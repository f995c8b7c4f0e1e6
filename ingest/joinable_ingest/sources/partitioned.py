"""A table that is written as many files, perhaps in `key=value` folders."""

import re
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import NamedTuple
from urllib.parse import unquote

from xxhash import xxh3_64_intdigest, xxh3_128_hexdigest

from joinable_index.errors import InvalidInput
from joinable_ingest.cleaning.dialect import Dialect
from joinable_ingest.columns.table import Table
from joinable_ingest.formats.contents import read_part
from joinable_ingest.formats.detection import Format, is_clutter, is_table_file, named_format
from joinable_ingest.sources.disk import Stamp
from joinable_ingest.sources.folders import Dataset, File, Folder
from joinable_ingest.sources.source import sentence

# As Spark, Hadoop, Dask, Hive, DuckDB, pyarrow, Trino and polars name the files that they write.
_PART = re.compile(
    r"part(-([mr]-)?\d+|-[0-9a-f]{8}|\.\d+)([-_.].*)?|\d{6}_\d+(_copy_\d+)?(\..*)?"
    r"|(data_\d+|[0-9a-f]{32}-\d+|\d{8})(\.\w+)?\.parquet|\d{8}_\d{6}_\d{5}_.*",
    re.DOTALL,
)
PARTITION = re.compile(r"([^=]+)=(.*)", re.DOTALL)
_HIVE_DELTA = re.compile(r"(delete_)?delta_\d{7}_\d{7}(_\d+)?")
_NULL = "__HIVE_DEFAULT_PARTITION__"
_NEVER_PARTS = (Format.SQLITE, Format.DUCKDB, Format.WORKBOOK, Format.ZIP, Format.XML)


class _Part(NamedTuple):
    path: str
    file: File
    partition: Mapping[str, str | None]


class PartitionedTable(Dataset):
    """Files of rows, whose `key=value` folders give further columns."""

    is_atomic = False

    def __init__(self, folder: Folder, parts: list[_Part]) -> None:
        super().__init__(folder)
        self._parts = {part.path: part for part in parts}
        self.size_bytes = sum(part.file.size_bytes for part in parts)

    def has(self, path: str) -> bool:
        return path in self._parts

    def replaces(self, path: str) -> bool:
        *folders, name = path.split("/")
        is_partitioned = all(map(PARTITION.fullmatch, folders))
        return self.has(path) or (is_partitioned and bool(folders or _PART.fullmatch(name)))

    def mark(self) -> Hashable:
        return xxh3_64_intdigest(
            ascii([(p.path, p.file.mark()) for p in self._parts.values()]).encode()
        )

    def stamp(self) -> Stamp | None:
        trusted = all(part.file.stamp() for part in self._parts.values())
        return Stamp(self.size_bytes, hash(self.mark()), 0) if trusted else None

    def digest(self) -> str | None:
        digests = {path: part.file.digest() for path, part in self._parts.items()}
        return xxh3_128_hexdigest(ascii(digests).encode()) if all(digests.values()) else None

    def has_changed(self) -> bool:
        return any(part.file.has_changed() for part in self._parts.values())

    def tables(self, dialect: Dialect) -> list[Table]:
        from joinable_ingest.columns.builder import builder_for
        from joinable_ingest.formats.parts import Part

        builder = builder_for(self.name, dialect, "", cuts=True)
        names, layouts, is_shadowed = [], set(), False
        for path, file, partition in self._parts.values():
            try:
                with file.opened() as (data, on_disk):
                    read_part(data, file.name, dialect, on_disk, part := Part(builder, partition))
            except (InvalidInput, OSError) as error:
                reason = sentence(getattr(error, "strerror", None) or error)
                raise InvalidInput(f"Part {path!r:.200}: {reason}") from None
            names += [part.names] if part.names else []
            layouts.add(builder.layout)
            is_shadowed |= not part.names.isdisjoint(partition)
        if names and not set.intersection(*names):
            builder.warnings.append(
                "Its parts share no column. If they have no header, give --header none; if they "
                "are different tables, name each file."
            )
        layout = max(layouts, key=lambda one: (one.format, repr(one)))  # An empty part has none.
        flags = ("parts", *["unlike-parts"] * (len(layouts) > 1 or is_shadowed), *layout.flags)
        builder.layout = replace(layout, flags=flags, pattern=self._pattern())
        return [builder.table(self.name)]

    def _pattern(self) -> str:
        """A glob below the folder that matches the parts and no other file, if there is one."""
        paths = [path.split("/") for path in self._parts]
        start = re.split(r"[^a-z_-]", _shared_start([path[-1] for path in paths]))[0]
        end = _shared_start([path[-1][::-1] for path in paths])[::-1]
        end = found[0] if (found := re.search(r"(\.\w+)+$", end)) else ""
        folders = [self.folder]
        for _ in paths[0][1:]:
            folders = [one for at in folders for name, one in at.folders.items() if "=" in name]
        matched = sum(fnmatchcase(n, f"{start}*{end}") for at in folders for n in at.file_names)
        if matched != len(paths) or len(set(map(len, paths))) > 1:
            return ""
        return "*=*/" * (len(paths[0]) - 1) + f"{start}*{end}"


def partitioned_table(folder: Folder) -> PartitionedTable | None:
    """The table whose parts are a folder's files, or None if they are not one.

    Raises `Transactional`.
    """
    try:
        parts = list(_parts(folder, "", {}))
    except _Unrelated:
        return None
    return PartitionedTable(folder, parts) if parts else None


class Transactional(Exception):
    """The folder is a transactional Hive table's, whose files also hold deleted rows."""


class _Unrelated(Exception):
    """The `key=value` folders hold different tables, as `orders.csv` beside `users.csv`."""


def _parts(folder: Folder, path: str, partition: Mapping[str, str | None]) -> Iterator[_Part]:
    if any(map(_HIVE_DELTA.fullmatch, folder.folders)):
        raise Transactional
    if path and ("_delta_log" in folder.folders or "metadata" in folder.folders):
        raise _Unrelated
    names = [name for name in folder.file_names if _may_be_part(name)]
    if not path:
        is_part = _is_generated if "_SUCCESS" in folder.file_names else _PART.fullmatch
        names = list(filter(is_part, names))
    elif len({re.sub(r"\d+", "", name) for name in names if not _is_generated(name)}) > 1:
        raise _Unrelated
    yield from (_Part(path + name, folder.file(name), partition) for name in names)
    for name, inner in folder.folders.items():
        if (found := PARTITION.fullmatch(name)) and not is_clutter(name):
            key, value = map(unquote, found.groups())
            deeper = {**partition, key: None if value == _NULL else value}
            yield from _parts(inner, f"{path}{name}/", deeper)


def _shared_start(names: list[str]) -> str:
    first, last = min(names), max(names)
    return next(first[:at] for at in range(len(first), -1, -1) if last.startswith(first[:at]))


def _may_be_part(name: str) -> bool:
    if name.startswith("_") or is_clutter(name) or named_format(name) in _NEVER_PARTS:
        return False
    return is_table_file(name) or bool(
        _PART.fullmatch(name) and re.fullmatch(r"[^.]*(\.gz)?", name)
    )


def _is_generated(name: str) -> bool:
    return bool(_PART.fullmatch(name) or re.search(r"[0-9a-f]{8}-?[0-9a-f]{4}", name))
