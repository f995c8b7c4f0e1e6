"""Making a change to a shard visible: stage its segments, and then swap the manifest."""

import secrets
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain

from joinable_index.errors import Unavailable
from joinable_index.store import keys
from joinable_index.store.contents import Contents
from joinable_index.store.faults import Fenced
from joinable_index.store.server import Argument
from joinable_index.store.shard import Shard

STAGED_MS = 30_000

_CALL_PAGES = 64
_INLINE_PAGES = 16
_COMMAND_WORDS = 2_000


@dataclass
class Commit:
    """It takes effect whole, and only if each of the `expected` fields still has that value."""

    added: Sequence[Contents] = ()
    retired: Sequence[str] = ()
    frees: bool = False
    expected: dict[str, dict[str, bytes]] = field(default_factory=dict)
    commands: dict[tuple[str, str], list[Argument]] = field(default_factory=dict)

    dropped: list[str] = field(default_factory=list)

    def expect(self, key: str, name: str, value: bytes | None) -> None:
        self.expected.setdefault(key, {})[name] = value or b""

    def do(self, command: str, key: str, *arguments: Argument) -> None:
        """The arguments of one command and key are sent together, in the order of first use."""
        self.commands.setdefault((command, key), []).extend(arguments)

    def drop(self, key: str) -> None:
        """Delete a key, before any of the commands."""
        self.dropped.append(key)

    def run(self, shard: Shard) -> tuple[bytes | None, bytes]:
        """Returns the new manifest and the layout. Raises `Fenced` if another writer came first."""
        paged = [contents.to_pages() for contents in self.added]
        names = [f"{secrets.token_hex(8)}-{len(pages)}" for pages in paged]
        steps, staged = [], []
        for key, fields in self.expected.items():
            steps += _steps("expect", key, list(chain.from_iterable(fields.items())))
        try:
            for name, pages, contents in zip(names, paged, self.added, strict=True):
                # Readers in this process need never fetch what it has written.
                shard.segment(name, pages).remember(contents)
                if len(pages) <= _INLINE_PAGES:
                    self.do("HSET", keys.segment(name), *numbered(pages, 0))
                    continue
                staged.append(name)
                steps += _steps("staged", keys.segment(name), [len(pages)])
                for at in range(0, len(pages), _CALL_PAGES):
                    some = numbered(pages[at : at + _CALL_PAGES], at)
                    shard.run("stage", int(self.frees), name, STAGED_MS, *some)
            steps += [word for key in self.dropped for word in ("UNLINK", key, 0)]
            for (command, key), arguments in self.commands.items():
                steps += _steps(command, key, arguments)
            lists = " ".join(names), " ".join(self.retired)
            manifest, layout = shard.run("commit", int(self.frees), *lists, *steps)
        except Unavailable as failure:
            shard.forget(names)
            for name in staged if isinstance(failure, Fenced) or "memory" in str(failure) else ():
                with suppress(Unavailable):
                    shard.run("stage", 1, name, 0)
            raise
        return manifest, layout


def numbered(pages: Sequence[bytes], first: int) -> list[Argument]:
    """Pages as the fields and values of a hash."""
    return list(chain.from_iterable(enumerate(pages, first)))


def _steps(name: str, key: str, arguments: Sequence[Argument]) -> list[Argument]:
    pieces = (
        arguments[at : at + _COMMAND_WORDS] for at in range(0, len(arguments), _COMMAND_WORDS)
    )
    return [word for piece in pieces for word in (name, key, len(piece), *piece)]
