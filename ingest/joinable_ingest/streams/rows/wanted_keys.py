"""Keeps the domains of followed tables' wanted keys, in a bounded share of a follower's time."""

import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import partial
from typing import Protocol

from joinable_index.keys.key import Key
from joinable_index.store import Store
from joinable_index.store.faults import Fenced
from joinable_index.store.key_domains import KeyDomain, KeyDomains
from joinable_ingest.streams.member import Run
from joinable_ingest.streams.rows.catching_up import CatchUp, change
from joinable_ingest.streams.rows.domains import UNFOLLOWED, withdraw_keys
from joinable_ingest.streams.rows.head import Head
from joinable_ingest.streams.rows.key_parts import keep_parts, parts_for
from joinable_ingest.streams.rows.key_tallies import key_tally
from joinable_ingest.streams.rows.table import FollowedTable

_SHARE = 1 / 3


class Rereading(Protocol):
    def read(self, topic: str, starts: Mapping[int, int]) -> Mapping[int, Run]: ...

    def close(self) -> None: ...


class WantedKeys:
    def __init__(self, store: Store, rereader: Rereading) -> None:
        self._store, self._rereader = store, rereader
        self._domains, self._due_at = store.companion(KeyDomains), 0.0
        # The topics that are known to keep nothing for keys.
        self._bare: set[str] = set()
        # For each topic and key, what the table was like and the domain that was stored for it.
        self._written: dict[str, dict[str, tuple[object, KeyDomain | None]]] = {}

    def keep(self, tables: Collection[FollowedTable]) -> None:
        """Update the domains, unless that has had its share of the time."""
        if (started := time.monotonic()) >= self._due_at:
            self.update(tables)
            self._due_at = started + (time.monotonic() - started) / _SHARE

    def update(self, tables: Collection[FollowedTable]) -> bool:
        """Store each domain that is out of date. Gives whether a table is still catching up."""
        wanted, is_behind = self._domains.wanted().values(), False
        topics = {key.table for key in wanted}
        self._bare -= topics
        for table in (table for table in tables if table.topic not in self._bare):
            with suppress(Fenced):  # Another follower is at work, and the next turn tries again.
                is_behind |= self._update(table, [k for k in wanted if k.table == table.topic])
                self._bare |= {table.topic} - topics
        if not is_behind:
            self.close()
        return is_behind

    def close(self) -> None:
        self._rereader.close()

    def _update(self, table: FollowedTable, keys: list[Key]) -> bool:
        # These are read before the state, so what is made of it is no older than they are.
        earlier = self._domains.domains()
        state, parts = table.state(), parts_for(keys)
        if state.head.is_unfollowed:
            withdraw_keys(self._store, table.topic, UNFOLLOWED)
        if not state.head.topic_id:
            return False
        if state.head.key_parts.keys() != parts.keys():
            change(table, partial(keep_parts, wanted=parts))
            for index in table.indexes.values():
                index.projected.clear()
            state = table.state()
        catch_up = CatchUp(table, self._store.definition, self._rereader.read)
        if is_behind := catch_up.step(state):
            state = table.state()
        if state.head.key_parts.keys() != parts.keys():
            raise Fenced("The table's keys changed while they were being read.")
        sign, before = _sign(state.head), self._written.get(table.topic, {})
        written = self._written[table.topic] = {
            k.digest: before.get(k.digest, (None, None)) for k in keys
        }
        for key in keys:
            if written[id := key.digest] != (sign, earlier.get(id)):
                found = key_tally(state, key, self._store.definition.hasher())
                if self._domains.domains().get(id) == earlier.get(id):
                    written[id] = sign, self._domains.put(key, found, None)
        return is_behind


def _sign(head: Head) -> object:
    """All that a tally depends on. Rows change only with the positions."""
    columns = [(column.name, column.type) for column in head.columns]
    parts = {id: (part.is_new, bool(part.behind)) for id, part in head.key_parts.items()}
    return head.topic_id, head.positions, head.rows, columns, parts
