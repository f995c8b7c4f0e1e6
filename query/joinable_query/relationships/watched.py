"""The watched links: those that are confirmed or declared, or that inference was once sure of.

A *watch* remembers what a link tolerates, and lasts while the decision on the link, or the lack of
one, does. Its *check* is the link's latest measurement, which is made again when a table changes.
"""

import base64
import json
import secrets
import threading
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

from joinable_index.decisions import Decision, Ends
from joinable_index.errors import Unavailable
from joinable_index.keys.key import Filter
from joinable_index.keys.terms import Tolerance
from joinable_index.serialisation import Serialisable, sparse
from joinable_index.store import Store
from joinable_index.store.changes import now_ms
from joinable_index.store.commit import Commit
from joinable_index.store.faults import Fenced
from joinable_query.cancellation import holding
from joinable_query.relationships.health import judged, tightened, tolerance_for
from joinable_query.relationships.link import SURE, Relationship, Status
from joinable_query.relationships.measuring import Measurement, measurements
from joinable_query.relationships.memos import Memos, digest_of
from joinable_query.relationships.outline import Outline, outline_of

_KEY = "watched"  # The field of this name in `state` gets a new value whenever the hash changes.
_COMMIT_WATCHES = 500


@dataclass(frozen=True)
class Watch(Serialisable):
    """`decided` names the decision that it began under. At `stamp` the link was seen sound."""

    child: str
    child_columns: tuple[str, ...]
    parent: str
    parent_columns: tuple[str, ...]
    status: Status
    confidence: float = 1.0
    filter: Filter | None = sparse()
    tolerance: Tolerance | None = sparse()
    decided: str = sparse("")
    stamp: int = sparse(0)

    @cached_property
    def ends(self) -> Ends:
        return Ends.of(self)

    @cached_property
    def id(self) -> str:
        return self.ends.digest


@dataclass(frozen=True)
class Check(Serialisable):
    """A watched link's last measurement.

    It has the `link` if that is confirmed or broken, and `orphans` in base64 if it is broken.
    """

    link: Relationship | None = sparse()
    orphans: str = sparse("")


@dataclass(frozen=True, eq=False)
class Watched:
    """The watched links as of one outline. `checks` has only those with a link."""

    outline: Outline
    watches: Mapping[Ends, Watch]
    checks: Mapping[Ends, Check]

    def links(self, table: str | None = None) -> list[Relationship]:
        """The links that are confirmed or broken: all, or those from and to one table."""
        return self._by_table.get(table, [])

    @cached_property
    def ailing(self) -> set[tuple[str, frozenset[str]]]:
        """The child's table and columns of each broken link."""
        return {(x.child, frozenset(x.child_columns)) for x in self.links() if x.problems}

    @cached_property
    def _by_table(self) -> dict[str | None, list[Relationship]]:
        found: defaultdict[str | None, list[Relationship]] = defaultdict(list)
        for ends, check in self.checks.items():
            for table in {None, ends.child, ends.parent}:
                found[table] += [check.link] if check.link else []
        return dict(found)


class WatchList:
    """A process that may not write to Redis keeps its own watches, until it ends."""

    def __init__(self, store: Store) -> None:
        self._store, self._shard, self._lock = store, store.shards[0], threading.Lock()
        self._checks = Memos(store, "link_checks", Check)
        self._stored: dict[bytes, tuple[bytes, Watch]] = {}
        self._unstored: dict[Ends, Watch] = {}
        self._sign: bytes | None = None
        self._latest: Watched | None = None
        self._checked: dict[Ends, tuple[Watch, int, Check]] = {}

    def current(self) -> Watched:
        """Every watched link, measured on the tables as they are now."""
        with holding(self._lock):
            while True:
                # The watches come first, so that none is newer than the outline that may end it.
                self._read()
                outline = outline_of(self._store)
                if self._latest and self._latest.outline is outline:
                    return self._latest
                with suppress(Fenced):
                    self._latest = self._checked_at(outline)
                    return self._latest

    def begin(self, watched: Watched, links: Iterable[Relationship]) -> None:
        """Watch those of these links that are sure and not yet watched, as they are now.

        While a link is broken, inference may offer its child another parent. That is not watched.
        """
        outline = watched.outline
        new = {
            link.ends: replace(
                _watch_of(link, link.status, outline.decisions.get(link.ends)),
                confidence=link.confidence,
                tolerance=tolerance_for(link),
                stamp=outline.stamp_of((link.child, link.parent)),
            )
            for link in links
            if link.confidence >= SURE
            and not link.is_unused
            and link.ends not in watched.watches
            and (link.declared or (link.child, frozenset(link.child_columns)) not in watched.ailing)
        }
        while new:
            with holding(self._lock), suppress(Fenced):
                self._read()
                known = self._watches()
                self._write({ends: watch for ends, watch in new.items() if ends not in known})
                self._latest, new = None, {}

    def _watches(self) -> dict[Ends, Watch]:
        return self._unstored | {watch.ends: watch for _, watch in self._stored.values()}

    def _read(self) -> None:
        if (sign := self._shard.state_fields(_KEY)[0]) == self._sign:
            return
        known = self._stored
        self._stored = {
            id: known[id]
            if id in known and known[id][0] == data
            else (data, Watch.from_dict(json.loads(data)))
            for id, data in self._shard.whole_hash(_KEY).items()
        }
        self._sign, self._latest = sign, None

    def _checked_at(self, outline: Outline) -> Watched:
        watches = {
            ends: watch
            for ends, watch in self._watches().items()
            if ends.child in outline.stamps and watch.decided == _name(outline.decisions.get(ends))
        }
        for ends, decision in outline.decisions.items():
            if (
                decision.verdict == "confirm"
                and ends.child in outline.stamps
                and ends not in watches
            ):
                watch = _watch_of(decision, "confirmed", decision)
                watches[ends] = replace(watch, tolerance=decision.tolerance)
        checked, due = {}, []
        for ends, watch in watches.items():
            stamp, last = outline.stamp_of((ends.child, ends.parent)), self._checked.get(ends)
            if last and last[1] == stamp and last[0] == watch:
                checked[ends] = last
            elif stamp != watch.stamp:
                due.append(watch)
        for watch, check in self._checks_of(due, outline):
            watches[watch.ends] = watch
            checked[watch.ends] = watch, outline.stamp_of((watch.child, watch.parent)), check
        self._checked = checked
        stored = {watch.ends: watch for _, watch in self._stored.values()}
        ended: dict[Ends, Watch | None] = dict.fromkeys(stored.keys() - watches.keys())
        self._write(ended | {e: one for e, one in watches.items() if one != stored.get(e)})
        if ended:
            self._checks.keep_only({watch.id for watch in watches.values()})
        return Watched(outline, watches, {e: one for e, (_, _, one) in checked.items() if one.link})

    def _checks_of(self, due: Sequence[Watch], outline: Outline) -> list[tuple[Watch, Check]]:
        """Each check with its watch, whose tolerance the measurement may have settled."""

        def digest(watch: Watch) -> str:
            return digest_of(watch, outline.stamp_of((watch.child, watch.parent)))

        stored = self._checks.get({watch.id: digest(watch) for watch in due})
        unknown = [watch for watch in due if watch.id not in stored]
        made = [
            self._check(watch, found, outline.decisions.get(watch.ends))
            for watch, found in zip(unknown, measurements(self._store, unknown), strict=True)
        ]
        self._checks.put({watch.id: (digest(watch), check) for watch, check in made})
        return made + [(watch, stored[watch.id]) for watch in due if watch.id in stored]

    def _check(
        self, watch: Watch, found: Measurement, decision: Decision | None
    ) -> tuple[Watch, Check]:
        is_confirmed, tolerance = watch.status == "confirmed", watch.tolerance
        if not tolerance and not found.link.problems and not found.is_pending:
            tolerance = tolerance_for(found.link, is_key=bool(found.is_unique))
        elif tolerance and not is_confirmed:
            tolerance = tightened(tolerance, found)
        watch = replace(watch, tolerance=tolerance)
        link = judged(found, tolerance or Tolerance())
        link = replace(link, status=watch.status, confidence=watch.confidence)
        if is_confirmed and decision:
            reason = f"{'An' if decision.by == 'assistant' else 'A'} {decision.by} confirmed this."
            link = replace(link, confirmed_by=decision.by, reasons=(reason, *link.reasons))
        last = self._checks.last_seen(watch.id) if link.problems or found.is_pending else None
        if not link.problems:
            is_still_broken = last and last.link and last.link.problems
            return watch, last if last and is_still_broken else Check(
                link if is_confirmed else None
            )
        since_ms = (last and last.link and last.link.broken_since_ms) or now_ms()
        orphans = base64.b64encode(found.orphans.tobytes()).decode()
        return watch, Check(replace(link, broken_since_ms=since_ms), orphans)

    def _write(self, changes: Mapping[Ends, Watch | None]) -> None:
        """Store some watches, of which None ends one.

        Raises `Fenced` if another process has changed one meanwhile.
        """
        listed = list(changes.items())
        for start in range(0, len(listed), _COMMIT_WATCHES):
            commit = Commit()
            for ends, watch in listed[start : start + _COMMIT_WATCHES]:
                id = ends.digest
                commit.expect(_KEY, id, self._stored.get(id.encode(), (b"",))[0])
                if watch:
                    commit.do("HSET", _KEY, id, json.dumps(watch.to_dict()))
                else:
                    commit.do("HDEL", _KEY, id)
                self._unstored.pop(ends, None)
            commit.do("HSET", "state", _KEY, secrets.token_hex(8))
            try:
                commit.run(self._shard)
            except Fenced:
                self._sign = b""
                raise
            except Unavailable:
                self._unstored |= {ends: watch for ends, watch in listed[start:] if watch}
                return


def _watch_of(link: Relationship | Decision, status: Status, decision: Decision | None) -> Watch:
    ends = link.child, link.child_columns, link.parent, link.parent_columns
    return Watch(*ends, status, filter=link.filter, decided=_name(decision))


def _name(decision: Decision | None) -> str:
    return decision.digest if decision else ""
