"""Results that are kept in Redis, each with a digest of all that it was made from.

A result counts only where its digest is the one that the reader expects. So one that is lost, late
or written by a stalled process costs time, and never gives a wrong answer.
"""

import json
import logging
import threading
import time
import zlib
from collections import OrderedDict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from xxhash import xxh3_64, xxh3_64_hexdigest

from joinable_index.errors import Unavailable
from joinable_index.serialisation import Serialisable
from joinable_index.store import Store
from joinable_index.store.commit import Commit
from joinable_query.cancellation import checking
from joinable_query.relationships.link import with_plans

Result = TypeVar("Result", bound=Serialisable)

logger = logging.getLogger(__name__)

_DIGEST_CHARS = 16
_CALL_FIELDS = 64
_MOST_SEEN_BYTES = 2**25  # As JSON, of each kind.
_CLAIM_MS = 3_000
_RETRY_SECONDS = 10  # After Redis has refused a write, as it does for a user who may only read.


def digest_of(*inputs: object) -> str:
    """The code that finds links is an input too, so an upgrade makes every result again."""
    return xxh3_64_hexdigest(repr(inputs).encode(), _code_digest())


class _Seen(NamedTuple, Generic[Result]):
    digest: str
    result: Result
    json_bytes: int


class Memos(Generic[Result]):
    """The results of one kind, by name. This process also keeps the last that it has seen."""

    def __init__(self, store: Store, key: str, kind: type[Result]) -> None:
        self._shard, self._key, self._kind = store.shards[0], key, kind
        self._seen: OrderedDict[str, _Seen[Result]] = OrderedDict()
        self._lock, self._seen_bytes, self._retry_at = threading.Lock(), 0, 0.0

    def get(self, digests: Mapping[str, str]) -> dict[str, Result]:
        """The stored results of these names that were made from the expected inputs."""
        seen = {name: self._seen.get(name) for name in digests}
        found = {name: x.result for name, x in seen.items() if x and x.digest == digests[name]}
        names = [name for name in digests if name not in found]
        stored = self._shard.fields(self._key, names, _CALL_FIELDS)
        for name, data in zip(names, stored, strict=True):
            if data and (result := self.decoded(name, digests[name], data)):
                found[name] = result
        return found

    def last_seen(self, name: str) -> Result | None:
        """Whatever it was made from."""
        if seen := self._seen.get(name):
            return seen.result
        data = self._shard.command("HGET", self._key, name) or b""
        return self.decoded(name, data[:_DIGEST_CHARS].decode(errors="replace"), data)

    def put(self, results: Mapping[str, tuple[str, Result]]) -> None:
        commit = Commit()
        for name, (digest, result) in results.items():
            text = _json_of(result)
            self._remember(name, _Seen(digest, result, len(text)))
            commit.do("HSET", self._key, name, _record(digest, text))
        self._write(commit)

    def encoded(self, digest: str, result: Result) -> bytes:
        return _record(digest, _json_of(result))

    def decoded(self, name: str, digest: str, data: bytes) -> Result | None:
        """The result in a record, unless that is damaged or has another digest."""
        if data[:_DIGEST_CHARS] == digest.encode():
            with suppress(zlib.error):
                text = zlib.decompress(data[_DIGEST_CHARS:])
                result = self._kind.from_dict(json.loads(text))
                self._remember(name, _Seen(digest, result, len(text)))
                return result
        return None

    def forget(self, names: Iterable[str]) -> None:
        """Free this process's copies."""
        with self._lock:
            for seen in filter(None, (self._seen.pop(name, None) for name in names)):
                self._seen_bytes -= seen.json_bytes

    def drop(self, names: Collection[str]) -> None:
        self.forget(names)
        commit = Commit(frees=True)
        if names:
            commit.do("HDEL", self._key, *names)
        self._write(commit)

    def keep_only(self, names: Collection[str]) -> None:
        stored = (name.decode() for name in self._shard.command("HKEYS", self._key))
        self.drop([name for name in stored if name not in names])

    def _remember(self, name: str, seen: _Seen[Result]) -> None:
        with self._lock:
            if before := self._seen.pop(name, None):
                self._seen_bytes -= before.json_bytes
            while self._seen and self._seen_bytes + seen.json_bytes > _MOST_SEEN_BYTES:
                self._seen_bytes -= self._seen.popitem(last=False)[1].json_bytes
            self._seen[name] = seen
            self._seen_bytes += seen.json_bytes

    @contextmanager
    def claiming(self, digest: str) -> Iterator[bool]:
        """Tell other processes that this one makes a result. False if another has said so first."""
        key, renew_at = f"claim:{digest}", time.monotonic() + _CLAIM_MS / 3_000

        def renew() -> None:
            nonlocal renew_at
            if time.monotonic() > renew_at:
                renew_at = time.monotonic() + _CLAIM_MS / 3_000
                self._try("PEXPIRE", key, _CLAIM_MS)

        if not self._try("SET", key, 1, "NX", "PX", _CLAIM_MS):
            yield False
            return
        try:
            with checking(renew):
                yield True
        finally:
            self._try("DEL", key)

    def _try(self, command: str, key: str, *arguments: str | int) -> bool:
        """Run a command. Gives False only where Redis runs it and answers no."""
        with self._writing() as may_write:
            if may_write:
                return bool(self._shard.command(command, key, *arguments))
        return True

    def _write(self, commit: Commit) -> None:
        with self._writing() as may_write:
            if may_write and commit.commands:
                commit.run(self._shard)

    @contextmanager
    def _writing(self) -> Iterator[bool]:
        try:
            yield time.monotonic() >= self._retry_at
        except Unavailable as error:
            self._retry_at = time.monotonic() + _RETRY_SECONDS
            logger.debug("Links are kept only in this process for now: %s", error)


def _json_of(result: Serialisable) -> bytes:
    with with_plans("store"):
        return json.dumps(result.to_dict(), separators=(",", ":")).encode()


def _record(digest: str, text: bytes) -> bytes:
    return digest.encode() + zlib.compress(text, 1)


@cache
def _code_digest() -> int:
    digest, package = xxh3_64(), Path(__file__).parents[1]
    for folder in ("inference", "relationships", "sql"):
        for file in sorted((package / folder).rglob("*")):
            if file.suffix in (".py", ".json"):
                digest.update(file.read_bytes())
    return digest.intdigest()
