"""Results that are kept in Redis, each with a digest of all that it was made from.

A result counts only where its digest is the one that the reader expects. So one that is lost, late
or written by a stalled process costs time, and never gives a wrong answer.
"""

import json
import logging
import time
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Generic, TypeVar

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
_CLAIM_MS = 3_000
_RETRY_SECONDS = 10  # After Redis has refused a write, as it does for a user who may only read.


def digest_of(*inputs: object) -> str:
    """The code that finds links is an input too, so an upgrade makes every result again."""
    return xxh3_64_hexdigest(repr(inputs).encode(), _code_digest())


class Memos(Generic[Result]):
    """The results of one kind, by name. This process also keeps those that it has seen."""

    def __init__(self, store: Store, key: str, kind: type[Result]) -> None:
        self._shard, self._key, self._kind = store.shards[0], key, kind
        self._seen: dict[str, tuple[str, Result]] = {}
        self._retry_at = 0.0

    def get(self, digests: Mapping[str, str]) -> dict[str, Result]:
        """The stored results of these names that were made from the expected inputs."""
        seen = {name: self._seen.get(name) for name in digests}
        found = {name: one[1] for name, one in seen.items() if one and one[0] == digests[name]}
        names = [name for name in digests if name not in found]
        for name, data in zip(
            names, self._shard.fields(self._key, names, _CALL_FIELDS), strict=True
        ):
            if data and data[:_DIGEST_CHARS] == digests[name].encode():
                with suppress(zlib.error):
                    fields = json.loads(zlib.decompress(data[_DIGEST_CHARS:]))
                    found[name] = self._kind.from_dict(fields)
                    self._seen[name] = digests[name], found[name]
        return found

    def last_seen(self, name: str) -> Result | None:
        """Whatever it was made from."""
        if name not in self._seen and (data := self._shard.command("HGET", self._key, name)):
            self.get({name: data[:_DIGEST_CHARS].decode(errors="replace")})
        return self._seen[name][1] if name in self._seen else None

    def put(self, results: Mapping[str, tuple[str, Result]]) -> None:
        self._seen.update(results)
        commit = Commit()
        for name, (digest, result) in results.items():
            with with_plans("store"):
                fields = result.to_dict()
            data = zlib.compress(json.dumps(fields, separators=(",", ":")).encode(), 1)
            commit.do("HSET", self._key, name, digest.encode() + data)
        self._write(commit)

    def keep_only(self, names: Collection[str]) -> None:
        self._seen = {name: one for name, one in self._seen.copy().items() if name in names}
        stored = (name.decode() for name in self._shard.command("HKEYS", self._key))
        commit = Commit(frees=True)
        if gone := [name for name in stored if name not in names]:
            commit.do("HDEL", self._key, *gone)
        self._write(commit)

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


@cache
def _code_digest() -> int:
    digest, package = xxh3_64(), Path(__file__).parents[1]
    for folder in ("inference", "relationships", "sql"):
        for file in sorted((package / folder).rglob("*")):
            if file.suffix in (".py", ".json"):
                digest.update(file.read_bytes())
    return digest.intdigest()
