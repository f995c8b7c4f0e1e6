"""Bringing a followed table's domains in step with its state.

The table's commits form a log, in which each shard of the index has a position. A commit's
differences are written only where that position is just before it. Wherever it is anything
else, after a crash or a failover, the columns are written whole from their counts.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

from joinable_index.arrays import Hashes
from joinable_index.sketches.signature import Signature
from joinable_index.store import Span, Store
from joinable_index.store.catalogue import stored_table
from joinable_index.store.changes import Change, Labels, Op, Origin, now_ms
from joinable_index.store.faults import Fenced
from joinable_index.store.key_domains import KeyDomains
from joinable_index.values.profiles import Profile
from joinable_ingest.streams.rows.counting import Difference
from joinable_ingest.streams.rows.facts import table_facts
from joinable_ingest.streams.rows.state import TableState

UNFOLLOWED = "{topic} is no longer followed. Follow it again, or reject the link"
_REBUILT = "the follower of {topic} has yet to count its changed rows. Keep it running"


class Domains:
    def __init__(self, store: Store, state: TableState) -> None:
        self._store, self._state, self._head = store, state, state.head
        self._definition, self._log = store.definition, f"rows:{state.topic}"

    def positions(self) -> set[int]:
        found = self._store.each(lambda shard: shard.command("HGET", "positions", self._log))
        return {int(position or 0) for position in found}

    def are_in_step(self) -> bool:
        return self.positions() == {self._head.commits}

    def mark_stale(self, differences: Mapping[int, Difference]) -> None:
        """The index keeps a sample of a long column, to which no difference can be applied."""
        for place, (entered, left, _) in differences.items():
            column = self._head.columns[place]
            most = column.values + len(left)
            column.stale |= bool(len(entered) + len(left)) and most > self._definition.keep

    def write(self, differences: Mapping[int, Difference]) -> None:
        """The differences of the commit that was just made."""
        changes = [
            self._amendment(place, difference)
            for place, difference in differences.items()
            if not (column := self._head.columns[place]).stale
            and (column.values or len(difference.left))
        ]
        if not all(self._write(changes, self._head.commits - 1)):
            self.rebuild(anew=True)  # Another history of the table has been there.

    def rebuild(self, *, anew: bool = False) -> None:
        """Write every column whole. A shard that has the last commit passes over that."""
        head = self._head
        stored = [column.id for column in stored_table(self._store, self._state.topic).columns]
        known = [f"{self._state.topic}#{column.name}" for column in head.columns if column.name]
        withdraw_keys(self._store, self._state.topic, _REBUILT)
        if anew or max(self.positions()) > head.commits:
            head.commits = max(head.commits, *self.positions(), *self._written({*stored, *known}))
            self._state.commit()
        changes = [self._whole(place) for place, column in enumerate(head.columns) if column.name]
        changes += [self._deletion(id) for id in set(stored).difference(known)]
        self._write_if_current(changes, 0)

    def refresh(self) -> None:
        """Write what differences cannot carry: long columns, and each column's facts."""
        head = self._head
        sizes = {
            one.column: one.size for one in stored_table(self._store, self._state.topic).columns
        }
        facts, changes = table_facts(self._state, self._definition.hasher()), []
        head.commits += 1  # The changes are those of the commit that follows.
        for place, column in enumerate(head.columns):
            if not column.name:
                continue
            # A column may also have been deleted by hand, and then have had values added.
            if column.stale or sizes.get(column.name, 0) != column.values:
                changes.append(self._whole(place, facts.get(place)))
            elif column.values:
                changes.append(self._amendment(place, Difference(), facts.get(place)))
            column.stale = False
        head.commits -= 1
        self._state.commit()
        self._write(changes, head.commits - 1)

    def _written(self, ids: Iterable[str]) -> list[int]:
        """An import may bring columns that are newer than the position that came with them."""
        origins = (e.history.origin for id in ids for e in self._store.shard_of(id).entries([id]))
        return [origin.offset + 1 for origin in origins if origin.log == self._log]

    def _amendment(
        self, place: int, difference: Difference, facts: Profile | None = None
    ) -> Change:
        entered = self._definition.with_meaning(
            self._signature(difference.entered), difference.texts
        )
        left = self._signature(difference.left) if len(difference.left) else None
        return self._described(place, "add", entered, facts, left)

    def _whole(self, place: int, facts: Profile | None = None) -> Change:
        name = self._head.columns[place].name
        id, signature = f"{self._state.topic}#{name}", self._signature(self._state.values(place))
        if not signature.size:
            return self._deletion(id)
        if self._definition.semantic:  # The values' text is gone, so their vector is kept.
            stored = self._store.domain(id)
            signature = self._definition.with_meaning(signature, [name])
            signature = replace(signature, vector=stored.signature.vector) if stored else signature
        return self._described(place, "upsert", signature, facts)

    def _described(
        self,
        place: int,
        op: Op,
        signature: Signature,
        facts: Profile | None,
        removed: Signature | None = None,
    ) -> Change:
        topic, name = self._state.topic, self._head.columns[place].name
        profile = facts or self._head.profile(place)
        return Change(
            f"{topic}#{name}",
            op,
            signature,
            labels=Labels(topic, name, profile.distinct == profile.rows - profile.nulls),
            origin=self._origin(),
            profile=profile,
            removed=removed,
            keeps_rows=facts is None,
        )

    def _deletion(self, id: str) -> Change:
        return Change(id, "delete", origin=self._origin())

    def _origin(self) -> Origin:
        return Origin(now_ms(), self._log, self._head.commits - 1)

    def _signature(self, hashes: Hashes) -> Signature:
        return Signature(len(hashes), hashes, hashing=self._definition.hashing)

    def _write_if_current(self, changes: Iterable[Change], start: int) -> None:
        if not self._state.is_current():
            raise Fenced("The table changed while it was being read.")
        self._write(changes, start)

    def _write(self, changes: Iterable[Change], start: int) -> list[bool]:
        checked = [change.checked(self._definition) for change in changes]
        return self._store.write(checked, Span(self._log, start, self._head.commits))


def withdraw_keys(store: Store, topic: str, why: str) -> None:
    """Put a reason in the place of each stored tally of a table's keys."""
    domains = store.companion(KeyDomains)
    for id, key in domains.wanted().items():
        if key.table == topic and id in domains.domains():
            with suppress(Fenced):
                domains.put(key, why.format(topic=topic), None)
