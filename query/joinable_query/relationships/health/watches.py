"""The watched links: those that are confirmed or declared, or that inference was once sure of.

A *watch* remembers a link's terms and what it tolerates. It lasts while the decision on the link,
or the lack of one, does, whatever becomes of its tables. Its *check* is the link's latest
measurement, which is made again when a table or the domain of a key changes.
"""

import json
import secrets
import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime
from functools import cached_property, partial

from joinable_index.decisions import Decision, Ends
from joinable_index.errors import Unavailable
from joinable_index.store import Store, keys
from joinable_index.store.absences import tables_written
from joinable_index.store.commit import Commit
from joinable_index.store.faults import Fenced
from joinable_index.store.key_domains import KeyDomains
from joinable_query.cancellation import holding
from joinable_query.relationships.given import given_links
from joinable_query.relationships.health.accepting import accepted
from joinable_query.relationships.health.changes import Baseline
from joinable_query.relationships.health.explaining import IndexScene
from joinable_query.relationships.health.indexed import IndexedLinks
from joinable_query.relationships.health.recounts import Recounts
from joinable_query.relationships.health.resuming import resumed
from joinable_query.relationships.health.watch import Check, Watch, check_of
from joinable_query.relationships.link import SURE, Relationship, Status
from joinable_query.relationships.memos import Memos, digest_of
from joinable_query.relationships.outline import Outline, outline_of
from joinable_query.relationships.versioned import VersionedMap, regrouped
from joinable_query.search.garbage import collector_paused

_KEY = "watched"  # The field of this name in `state` gets a new value whenever the hash changes.
_LOG = "watched_log"  # The latest of those values, each with the ids that it changed.
_LOGGED_COMMITS, _FEW_COMMITS = 512, 8
_COMMIT_WATCHES = 500


@dataclass(frozen=True, eq=False)
class Watched:
    """The watched links as of one outline. `checks` has those with something to say.

    `by_table` has the links from and to each table, and `statuses` counts the watches.
    """

    outline: Outline
    watches: Mapping[Ends, Watch]
    checks: Mapping[Ends, Check]
    baselines: Mapping[Ends, Baseline] = field(default_factory=dict)
    by_table: VersionedMap[str, tuple[Ends, ...]] = field(default_factory=VersionedMap)
    statuses: Counter[str] = field(default_factory=Counter)

    def links(self, table: str | None = None) -> list[Relationship]:
        """The links that are confirmed, broken or unchecked: all, or those of one table."""
        return self._by_table.get(table, [])

    @cached_property
    def failing(self) -> set[tuple[str, frozenset[str]]]:
        """The child's table and columns of each broken link."""
        return {(x.child, frozenset(x.child_columns)) for x in self.links() if x.problems}

    def is_watching(self, ends: Ends) -> bool:
        """A column whose name has only changed its case is still its watch's."""
        if ends in self.watches:
            return True
        alike = (one for one in self.by_table.get(ends.child, ()) if one.parent == ends.parent)
        return any(one.folded == ends.folded for one in alike)

    def leading_to(self, tables: Iterable[str]) -> Iterator[Ends]:
        """The links by which other tables refer to these, directly or through others."""
        reached = list(seen := set(tables))
        for table in reached:
            for ends in self.by_table.get(table, ()):
                if ends.parent == table:
                    yield ends
                    if ends.child not in seen:
                        seen.add(ends.child)
                        reached.append(ends.child)

    @cached_property
    def _by_table(self) -> dict[str | None, list[Relationship]]:
        found: defaultdict[str | None, list[Relationship]] = defaultdict(list)
        for ends, check in self.checks.items():
            for table in {None, ends.child, ends.parent}:
                found[table] += [check.link] if check.link else []
        return dict(found)


def has_watches(store: Store) -> bool:
    """Whether any link is watched or decided, which is known without reading the index."""
    has_decisions = any(store.each(lambda shard: shard.state_fields(keys.DECISIONS)[0]))
    return has_decisions or bool(store.shards[0].command("HLEN", _KEY))


class WatchList:
    """Makes each `Watched` from the one before, and looks only at the links that a change touches.

    A process that may not write to Redis keeps its own watches, until it ends.
    """

    def __init__(self, store: Store) -> None:
        self._store, self._shard, self._lock = store, store.shards[0], threading.Lock()
        self._checks = Memos(store, "link_checks", Check)
        self._stored: dict[str, tuple[bytes, Watch]] = {}
        self._unstored: dict[Ends, Watch] = {}
        self._sign: bytes | None = None
        self._unconfirmed: set[str] = set()  # Written since the last read. Redis may lose them.
        self._touched: set[Ends] = set()  # The watches that were read or written since `_latest`.
        self._watches = VersionedMap[Ends, Watch]()
        self._said, self._baselines = VersionedMap[Ends, Check](), VersionedMap[Ends, Baseline]()
        self._latest = Watched(Outline(), self._watches, self._said, self._baselines)
        self._checked: dict[Ends, tuple[Watch, Hashable, Check]] = {}
        self._needing_keys: set[Ends] = set()
        self._domains, self._recounts = store.companion(KeyDomains), store.companion(Recounts)
        self._day: date | None = None
        self._evidence: Hashable = None  # Changes with the keys' domains and the recounts.

    def current(self) -> Watched:
        """Every watched link, measured on the tables as they are now."""
        with holding(self._lock):
            while True:
                # The watches come first, so that none is newer than the outline that may end it.
                self._read()
                # A tolerance may lapse with the day.
                outline, day = outline_of(self._store), datetime.now(UTC).date()
                evidence = self._evidence_now()
                if day != self._day:
                    self._touched.update(self._watches)
                elif evidence != self._evidence:
                    self._touched |= self._needing_keys
                self._day, self._evidence = day, evidence
                if self._latest.outline is outline and not self._touched:
                    return self._latest
                with suppress(Fenced):
                    self._advance(outline)
                    return self._latest

    def begin(self, watched: Watched, links: Iterable[Relationship]) -> None:
        """Watch those of these links that are sure and not yet watched, as they are now.

        While a link is broken, inference may offer its child another parent. That is not watched.
        """
        outline = watched.outline
        new = {
            link.ends: replace(
                _watch_of(accepted(link), link.status, outline.decisions.get(link.ends)),
                confidence=link.confidence,
                stamp=outline.stamp_of((link.child, link.parent)),
                baseline=Baseline.of(
                    link.ends, link.planned().child, link.planned().parent, outline
                ),
            )
            for link in links
            if link.confidence >= SURE
            and not link.is_unused
            and outline.absent.keys().isdisjoint((link.child, link.parent))
            and not watched.is_watching(link.ends)
            and (
                link.declared or (link.child, frozenset(link.child_columns)) not in watched.failing
            )
        }
        while new:
            with holding(self._lock), suppress(Fenced):
                self._read()
                self._write({ends: one for ends, one in new.items() if not self._known(ends)})
                self._touched.update(new)
                break
        if any(watch.tolerance and watch.tolerance.is_estimate for watch in new.values()):
            self.current()  # Their figures are taken before their tables can change.

    def _evidence_now(self) -> Hashable:
        return (self._domains.sign(), self._recounts.sign()) if self._needing_keys else None

    def _in_redis(self, ends: Ends) -> Watch | None:
        return stored[1] if (stored := self._stored.get(ends.digest)) else None

    def _known(self, ends: Ends) -> Watch | None:
        return self._in_redis(ends) or self._unstored.get(ends)

    def _read(self) -> None:
        """Read the watches that have changed, or all if the log does not reach back far enough."""
        if (sign := self._shard.state_fields(_KEY)[0]) == self._sign and not self._unconfirmed:
            return
        for count in (_FEW_COMMITS, _LOGGED_COMMITS) if self._sign else ():
            log = [one.decode().split() for one in self._shard.command("LRANGE", _LOG, -count, -1)]
            signs = [one[0].encode() for one in log]
            if self._sign in signs and sign in signs[(at := signs.index(self._sign)) :]:
                self._read_again(self._unconfirmed.union(*(one[1:] for one in log[at + 1 :])))
                break
        else:
            stored = {id.decode(): data for id, data in self._shard.whole_hash(_KEY).items()}
            self._take(dict.fromkeys(self._stored) | stored)
        self._sign, self._unconfirmed = sign, set()

    def _read_again(self, ids: Iterable[str]) -> None:
        ids = sorted(ids)
        self._take(dict(zip(ids, self._shard.fields(_KEY, ids), strict=True)))

    @collector_paused()
    def _take(self, stored: Mapping[str, bytes | None]) -> None:
        for id, data in stored.items():
            before = self._stored.get(id)
            if data and not (before and before[0] == data):
                self._stored[id] = data, (watch := Watch.from_dict(json.loads(data)))
                self._touched.add(watch.ends)
            elif before and not data:
                self._touched.add(self._stored.pop(id)[1].ends)

    def _touched_by(self, outline: Outline) -> set[Ends]:
        """The links whose watch or check may not be as in the latest."""
        last, touched = self._latest, self._touched.union(self._unstored)
        if outline.decisions is not (before := last.outline.decisions):
            decided = {*before, *outline.decisions}
            touched.update(x for x in decided if before.get(x) != outline.decisions.get(x))
        if changed := outline.changed_since(last.outline):
            touched.update(ends for table in changed for ends in last.by_table.get(table, ()))
            # Any table may be the new name of one that is gone.
            touched.update(x for x in last.checks if _lacks(outline, x.child, x.parent))
        return touched

    def _advance(self, outline: Outline) -> None:
        watches: dict[Ends, Watch | None] = {}
        for ends in sorted(self._touched_by(outline)):
            watch, decision = self._known(ends), outline.decisions.get(ends)
            if watch and watch.decided == _name(decision):
                watches[ends] = watch
            else:
                watches[ends] = self._begun_by(decision, outline) if decision else None
        checks = self._measure(watches, outline)
        changes = {ends: one for ends, one in watches.items() if one != self._in_redis(ends)}
        self._write(changes)
        for memos in (self._checks, self._recounts):
            memos.drop([ends.digest for ends, watch in changes.items() if not watch])
        needing = {ends for ends, watch in watches.items() if watch and watch.needs_keys}
        self._needing_keys = self._needing_keys.difference(watches) | needing
        self._publish(outline, watches, checks)
        if not self._unstored:
            with suppress(Unavailable):
                self._domains.want([k for x in self._needing_keys for k in self._watches[x].keys])

    def _measure(self, watches: dict[Ends, Watch | None], outline: Outline) -> dict[Ends, Check]:
        """The checks of those that need one. A watch is replaced if its check has settled it."""
        domains, recounted = self._domains.domains(), self._recounts.sign()

        def inputs(watch: Watch) -> Hashable:
            """All that a watch's check depends on."""
            tables = [watch.child, watch.parent]
            for key in watch.keys if _lacks(outline, *tables) else ():
                if _lacks(outline, key.table):
                    tables += outline.tables_with(one.name for one in key.columns)  # Its new name?
            stamp = outline.stamp_of(tables), bool(watch.tolerance and watch.tolerance.has_lapsed)
            if not watch.needs_keys:
                return stamp
            return stamp, recounted, *(domains.get(key.digest) for key in watch.keys)

        due = []
        for ends, watch in watches.items():
            last = self._checked.get(ends)
            if not (watch and last and last[:2] == (watch, inputs(watch))):
                self._checked.pop(ends, None)
                if watch and not watch.is_known_sound(outline):
                    due.append(watch)
        for watch, check in self._checks_of(due, outline, inputs):
            watches[watch.ends], self._checked[watch.ends] = watch, (watch, inputs(watch), check)
        return {ends: self._checked[ends][2] for ends in watches if ends in self._checked}

    def _publish(
        self, outline: Outline, watches: Mapping[Ends, Watch | None], checks: Mapping[Ends, Check]
    ) -> None:
        """Make the next `Watched`, in which these watches and their checks are new."""
        last, said, baselines = self._latest, {}, {}
        for ends, watch in watches.items():
            check = checks.get(ends)
            said[ends] = check if check and (check.link or check.warnings) else None
            baselines[ends] = (check and check.baseline) or (watch.baseline if watch else None)
        old, new = (
            [watch for ends in watches if (watch := own.get(ends))]
            for own in (self._watches, watches)
        )
        before, after = (
            [(t, x.ends) for x in own for t in (x.child, x.parent)] for own in (old, new)
        )
        statuses = last.statuses + Counter(x.status for x in new) - Counter(x.status for x in old)
        self._watches, self._said = self._watches.updated(watches), self._said.updated(said)
        self._baselines, self._touched = self._baselines.updated(baselines), set()
        by_table = regrouped(last.by_table, before, after)
        self._latest = Watched(
            outline, self._watches, self._said, self._baselines, by_table, statuses
        )

    def _begun_by(self, decision: Decision, outline: Outline) -> Watch | None:
        """The watch that a decision resumes, or that a confirmation begins.

        On the tables that it was accepted on, a count replaces an estimated tolerance.
        """
        if (saved := decision.watch) and decision.verdict != "reject":
            watch = resumed(_watch_of(decision, saved.status, decision), saved)
            # The link's last check was under the terms that are being undone.
            self._checks.put({watch.id: (digest_of(), Check(baseline=watch.baseline))})
            return watch
        if decision.verdict != "confirm":
            return None
        watch, tables = (
            _watch_of(decision, "confirmed", decision),
            [decision.child, decision.parent],
        )
        if decision.tolerance and decision.tolerance.is_estimate:
            written = tables_written(self._store, tables).values()
            if written and max(written) <= decision.decided_ms:
                return replace(watch, stamp=outline.stamp_of(tables))
        return watch

    def _checks_of(
        self, due: Sequence[Watch], outline: Outline, inputs: Callable[[Watch], Hashable]
    ) -> list[tuple[Watch, Check]]:
        """Each check with its watch, whose terms and tolerance the measurement may have settled."""
        stored = self._checks.get({watch.id: digest_of(watch, inputs(watch)) for watch in due})
        unknown = [watch for watch in due if watch.id not in stored]
        scene = IndexScene(self._store, IndexedLinks(self._store, outline))
        made = [
            check_of(watch, given, scene, partial(self._checks.last_seen, watch.id))
            for watch, given in zip(
                unknown, given_links(self._store, [watch.link for watch in unknown]), strict=True
            )
        ]
        self._checks.put({one.id: (digest_of(one, inputs(one)), check) for one, check in made})
        return made + [(watch, stored[watch.id]) for watch in due if watch.id in stored]

    def _write(self, changes: Mapping[Ends, Watch | None]) -> None:
        """Store some watches, of which None ends one.

        Raises `Fenced` if another process has changed one meanwhile.
        """
        listed = list(changes.items())
        for ends in changes:
            self._unstored.pop(ends, None)
        for start in range(0, len(listed), _COMMIT_WATCHES):
            commit, sign = Commit(), secrets.token_hex(8)
            batch = {ends.digest: watch for ends, watch in listed[start : start + _COMMIT_WATCHES]}
            written = {id: (json.dumps(x.to_dict()).encode(), x) for id, x in batch.items() if x}
            for id in batch:
                commit.expect(_KEY, id, self._stored.get(id, (b"",))[0])
                if id in written:
                    commit.do("HSET", _KEY, id, written[id][0])
                else:
                    commit.do("HDEL", _KEY, id)
            commit.do("HSET", "state", _KEY, sign)
            commit.do("RPUSH", _LOG, " ".join([sign, *batch]))
            commit.do("LTRIM", _LOG, -_LOGGED_COMMITS, -1)
            try:
                commit.run(self._shard)
            except Fenced:
                self._read_again(batch)
                raise
            except Unavailable:
                self._unstored |= {ends: watch for ends, watch in listed[start:] if watch}
                return
            for id in batch.keys() - written.keys():
                self._stored.pop(id, None)
            self._stored |= written
            self._unconfirmed.update(batch)


def _lacks(outline: Outline, *tables: str) -> bool:
    return any(table in outline.absent or table not in outline.stamps for table in tables)


def _watch_of(link: Decision, status: Status, decision: Decision | None) -> Watch:
    ends = link.child, link.child_columns, link.parent, link.parent_columns
    return Watch(
        *ends, status, filter=link.filter, tolerance=link.tolerance, decided=_name(decision),
        terms=link.terms,
    )  # fmt: skip


def _name(decision: Decision | None) -> str:
    return decision.digest if decision else ""
