"""Figures counted at a link's source, kept for as long as its tables stay as they were."""

import secrets
from collections.abc import Collection
from contextlib import suppress

from joinable_index.decisions import Decision
from joinable_index.errors import Unavailable
from joinable_index.keys.terms import Terms
from joinable_index.store import Store
from joinable_query.model.figures import Figures
from joinable_query.relationships.memos import Memos, digest_of
from joinable_query.relationships.outline import Outline

_KEY = "link_recounts"  # The field of this name in `state` gets a new value with each.


class Recounts:
    """Use it as a store's companion. A process that may not write keeps its own."""

    def __init__(self, store: Store) -> None:
        self._shard, self._memos, self._made = store.shards[0], Memos(store, _KEY, Figures), 0

    def sign(self) -> tuple[bytes | None, int]:
        """It differs whenever one has been added."""
        return self._shard.state_fields(_KEY)[0], self._made

    def get(self, link: Decision, outline: Outline) -> Figures | None:
        return self._memos.get({link.ends.digest: _digest(link, outline)}).get(link.ends.digest)

    def put(self, link: Decision, outline: Outline, figures: Figures) -> None:
        self._memos.put({link.ends.digest: (_digest(link, outline), figures)})
        self._made += 1
        with suppress(Unavailable):
            self._shard.command("HSET", "state", _KEY, secrets.token_hex(8))

    def drop(self, ids: Collection[str]) -> None:
        self._memos.drop(ids)


def _digest(link: Decision, outline: Outline) -> str:
    terms = link.terms or Terms()
    keys = [key.digest for key in terms.keys(link)]
    stamp = outline.stamp_of((link.child, link.parent))
    return digest_of(keys, terms.window, terms.placeholders, stamp)
