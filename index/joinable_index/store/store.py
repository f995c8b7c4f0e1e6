"""A whole index: its definition, and its shards behind one set of calls."""

import random
import re
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, Self, TypeVar

import numpy as np
from xxhash import xxh3_64_intdigest

from joinable_index.definition import (
    FORMAT_VERSION,
    Definition,
    fingerprint,
    format_of,
    under_normalisation,
)
from joinable_index.errors import IndexMissing, InvalidInput, Mismatch
from joinable_index.limits import CACHE_BYTES, checked_integer
from joinable_index.partitions.layout import DEFAULT_PARTITIONS, MOST_PARTITIONS, Histogram, Layout
from joinable_index.store.cache import Cache
from joinable_index.store.changes import Change, Domain
from joinable_index.store.commit import Commit
from joinable_index.store.faults import Fenced, Unreachable
from joinable_index.store.merges import Merger
from joinable_index.store.migration import migrate
from joinable_index.store.overview import Overviews
from joinable_index.store.server import Server
from joinable_index.store.shard import Keyspace, Shard
from joinable_index.store.slots import key_prefixes, state_pattern
from joinable_index.store.snapshot import Snapshot
from joinable_index.store.uploads import Uploads
from joinable_index.store.writer import Mark, Span, Writer

T = TypeVar("T")

_MOST_THREADS = 32


class Store:
    """Safe for use from many threads and processes at once."""

    def __init__(
        self, server: Server, name: str, stored_definition: bytes, layout: bytes, cache: Cache
    ) -> None:
        self.server, self.name, self.cache = server, name, cache
        self.definition = definition = Definition.from_json(stored_definition)
        if format_of(stored_definition) != FORMAT_VERSION:
            stored_definition = definition.to_json().encode()
        self._creation = (stored_definition, fingerprint(stored_definition), layout)
        prefixes = key_prefixes(name, definition.shards)
        self._places = [Keyspace(server, prefix, at) for at, prefix in enumerate(prefixes)]
        self.shards = [Shard(place, self._creation[1], definition, cache) for place in self._places]
        self.mergers = list(map(Merger, self.shards))
        self.overviews = Overviews(self.shards, self.each)
        self.uploads = Uploads(self.shard_of)
        self._writers = list(map(Writer, self.shards, self.mergers))
        self._threads = ThreadPoolExecutor(_MOST_THREADS, "joinable-shard")
        self._companions: dict[object, Any] = {}

    @classmethod
    def open(
        cls,
        server: Server,
        name: str = "default",
        *,
        create: bool = True,
        migrates: bool = True,
        partitions: int | None = None,
        cache_bytes: int = CACHE_BYTES,
        **settings: Any,
    ) -> Self:
        """Open an index, or make it. Settings must agree with those that it has.

        A new index has one shard for each primary, unless `shards` says otherwise.
        """
        if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z0-9_.-]{1,64}", name):
            raise InvalidInput(
                f"An index name is 1 to 64 letters, digits, dots, dashes or underscores; "
                f"got {name!r:.80}."
            )
        if partitions is not None:
            checked_integer(partitions, "partitions", 1, MOST_PARTITIONS)
        cache = Cache(checked_integer(cache_bytes, "cache_bytes", 0, 2**50))
        first = Keyspace(server, key_prefixes(name, 1)[0], 0)
        stored, layout = _definition_and_layout(first, name)
        if stored is None:
            if not create:
                raise IndexMissing(
                    f"There is no index named {name!r} here. Index some tables first, or check "
                    "the name."
                )
            new = Definition.new(**{"shards": server.primaries, **settings}).to_json().encode()
            initial = Layout.initial(partitions or DEFAULT_PARTITIONS).to_json()
            stored, layout = first.run("create", new, fingerprint(new), initial)
        store = cls(server, name, stored, layout, cache)
        store.definition.require(**settings)
        if partitions not in (None, wanted := Layout.from_json(layout).wanted):
            raise Mismatch(
                f"The index has partitions={wanted}, not {partitions}. Leave partitions out, or "
                "change their count with repartition."
            )
        if migrates:
            migrate(store._places, store._creation[0], cache)
        if create and len(store.shards) > 1:
            with suppress(Unreachable):  # The other shards can still be searched.
                store.ensure()
        return store

    def companion(self, kind: Callable[["Store"], T]) -> T:
        """The one object of this kind that all users of the store share, made at its first use.

        If it has a `close`, that is called with the store's.
        """
        found: T = self._companions.get(kind) or self._companions.setdefault(kind, kind(self))
        return found

    def ensure(self) -> None:
        """Make again, empty, each shard that Redis has lost."""
        self.each(lambda shard: self._places[shard.number].run("create", *self._creation))

    def with_normalisation(self, version: int) -> "Store | None":
        """The store to use in place of this one, if it was never written to and had a newer one."""
        written = (shard.command("HEXISTS", "state", "manifest") for shard in self.shards)
        if version >= self.definition.normalisation or any(written):
            return None
        stored = under_normalisation(self._creation[0], version)
        self.each(lambda shard: shard.command("HSET", "state", "definition", stored))
        self._threads.shutdown()
        return Store(self.server, self.name, stored, self._creation[2], self.cache)

    def close(self) -> None:
        try:
            for companion in self._companions.values():
                if hasattr(companion, "close"):
                    companion.close()
            for merger in self.mergers:
                merger.wait()
            self.cache.wait()
        finally:
            self._threads.shutdown()
            self.server.close()

    def shard_of(self, id: str) -> Shard:
        return self.shards[xxh3_64_intdigest(id.encode()) % len(self.shards)]

    def each(self, action: Callable[[Shard], T]) -> list[T]:
        """Do something on all shards at once. Where one fails, the others still finish first."""
        if len(self.shards) == 1:
            return [action(self.shards[0])]
        futures = [self._threads.submit(action, shard) for shard in self.shards]
        for future in futures:
            future.exception()
        return [future.result() for future in futures]

    def write(self, changes: Sequence[Change], span: Span | None = None) -> list[bool]:
        """Make checked changes in order, and tell which took effect.

        With a span, offsets that a shard has already are passed over, and the span's end is
        recorded together with the writes.
        """
        homes = [self.shard_of(change.id).number for change in changes]

        def write_to(shard: Shard) -> list[bool]:
            own = [c for c, home in zip(changes, homes, strict=True) if home == shard.number]
            return self._writers[shard.number].write(own, span) if own or span else []

        applied = list(map(iter, self.each(write_to)))
        return [next(applied[home]) for home in homes]

    def merge(self, go_on: Callable[[], bool] = lambda: True, *, quiet: bool = True) -> bool:
        """Make the merges that are due, and tell whether it got to their end."""
        for merger in self.mergers:
            merger.wait()
            while merger.step(quiet=quiet):
                if not go_on():
                    return False
        return True

    def sample(self, shard: Shard, count: int) -> list[tuple[str, int]]:
        """The ids and sizes of up to so many domains, drawn at random."""

        def drawn(snapshot: Snapshot) -> list[tuple[str, int]]:
            places = random.sample(range(len(snapshot.numbers)), min(count, len(snapshot.numbers)))
            numbers = snapshot.numbers[sorted(places)]
            ids = snapshot.ids(numbers)
            return list(zip(ids, snapshot.field("size", numbers).tolist(), strict=True))

        return shard.read(drawn)

    def domain(self, id: str) -> Domain | None:
        return self.shard_of(id).domain(id)

    def positions(self) -> dict[str, int]:
        """For each log, the first offset that some shard has not seen."""
        seen = self.each(lambda shard: shard.whole_hash("positions"))
        logs = set[bytes]().union(*seen)
        return {log.decode(): min(int(shard.get(log, 0)) for shard in seen) for log in logs}

    def mark(self, log: str) -> Mark | None:
        """The latest mark that was stored with a position of this log."""
        stored = self.each(lambda shard: shard.command("HGET", "marks", log))
        return max((Mark(*map(int, one.split())) for one in stored if one), default=None)

    def begin_log(self, log: str, offset: int) -> None:
        """Have a log start at `offset`, on each shard that does not know it yet."""

        def begin(shard: Shard) -> None:
            commit = Commit(frees=True)
            commit.expect("positions", log, None)
            commit.do("HSET", "positions", log, offset)
            with suppress(Fenced):
                commit.run(shard)

        self.each(begin)

    def skip_to(self, log: str, offset: int) -> None:
        """Give up on the records before `offset`, which the log no longer has."""
        self.each(lambda shard: shard.run("skip", log, offset))

    def layout(self) -> Layout:
        """The newest layout. Other shards may still have an older one."""
        return max(self.each(Shard.layout), key=lambda layout: layout.epoch)

    def histogram(self) -> Histogram:
        counted = self.each(lambda shard: shard.read(lambda snapshot: snapshot.sizes))
        return Histogram.of_sizes(*map(np.concatenate, zip(*counted, strict=True)))


def _definition_and_layout(first: Keyspace, name: str) -> Any:
    """From shard 0 or, where a cluster has lost that, from any other."""
    server, fields = first.server, ("definition", "layout")
    try:
        stored = first.command("HMGET", "state", *fields)
    except Unreachable:
        if server.clustered and (found := server.find(state_pattern(name), *fields)):
            return found
        raise
    if stored[0] is None and server.clustered:
        return server.find(state_pattern(name), *fields) or stored
    return stored
