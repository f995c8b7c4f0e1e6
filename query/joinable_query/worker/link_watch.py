"""The monitor's watch over links: it measures them as tables change, and reports their health."""

import logging
import time
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import NamedTuple, get_args

from joinable_index.decisions import Ends
from joinable_index.errors import Unavailable
from joinable_index.limits import GRACE_SECONDS, checked_number
from joinable_index.operations import metrics
from joinable_index.operations.lease import Lease
from joinable_index.printable import clipped, plain
from joinable_index.store import Store, keys
from joinable_index.store.changes import now_ms
from joinable_query.model.figures import Problem
from joinable_query.relationships.health.causes import Cause, causes_of
from joinable_query.relationships.health.grace import Grace
from joinable_query.relationships.health.watches import Watched, WatchList
from joinable_query.relationships.link import Status
from joinable_query.relationships.outline import Outline
from joinable_query.worker.slow_lane import KEEP_LINKS, SlowLane

logger = logging.getLogger(__name__)

_TURN_SECONDS, _LONGEST_REST_SECONDS = 0.1, 0.5
_RESTS_PER_TURN = 10  # It shares its process with searches and with ingest.
_LEASE_SECONDS = 1.0
# Links are found again once writes have paused, and at the latest after the longer time.
_QUIET_SECONDS, _LONGEST_DELAY_SECONDS = 1.0, 10.0
_RESTS_PER_FINDING = 3
_MOST_WAITING_REPORTS = 100
_MOST_NAMED_LINKS, _LABEL_CHARACTERS = 20, 240


class Report(NamedTuple):
    """`problems` has those that have outlasted the grace period, or None where that still runs.

    `causes` groups the links that count as broken.
    """

    watched: Watched
    problems: Mapping[Ends, tuple[Problem, ...] | None]
    causes: Sequence[Cause]

    def undecided(self) -> set[Ends]:
        """The links of which nothing new can be told: unchecked ones, and those in their grace."""
        return {
            link.ends
            for link in self.watched.links()
            if (lasting := self.problems.get(link.ends, ())) is None
            or (link.unchecked and not lasting)
        }


class LinkWatch:
    """Any number may run for one index, and one acts. It adds to `reports` whenever there is news.

    Its slow lane finds the links of changed tables, so that readers find them stored.
    """

    def __init__(self, store: Store, grace_seconds: float = GRACE_SECONDS) -> None:
        self.reports: deque[Report] = deque(maxlen=_MOST_WAITING_REPORTS)
        self.is_leading = False
        self._store, self._lease, self._leased_at = (
            store,
            Lease(store, "link_watch"),
            -_LEASE_SECONDS,
        )
        self._grace_seconds = checked_number(grace_seconds, "The grace period", 0, 86_400)
        self._grace, self._finder = Grace(self._grace_seconds), _Finder(store)
        self._last: Report | None = None
        self._broken: dict[Ends, tuple[Problem, ...]] = {}
        self._named: dict[Ends, tuple[str, ...]] = {}  # The labels of each link's own series.

    @property
    def latest(self) -> Report | None:
        """The state of the links, while this watch leads."""
        return self._last

    def turn(self) -> float:
        """Look once, and give the seconds to rest."""
        if (started := time.monotonic()) - self._leased_at >= _LEASE_SECONDS:
            self._lead(self._lease.take())
            self._leased_at = started
        if not self.is_leading:
            return _LONGEST_REST_SECONDS
        watched = self._store.companion(WatchList).current()
        behind = self._behind() if watched.failing else ()
        self._report(watched, self._grace.lasting(watched, time.monotonic(), behind))
        metrics.LINKS_CHECKED.labels(self._store.name).set_to_current_time()
        self._finder.keep_up(watched.outline)
        rest = _RESTS_PER_TURN * (time.monotonic() - started)
        return min(max(rest, _TURN_SECONDS), _LONGEST_REST_SECONDS)

    def close(self) -> None:
        self._lead(False)
        with suppress(Unavailable):
            self._lease.give_up()

    def _behind(self) -> set[str]:
        marked = self._store.shards[0].whole_hash(keys.BEHIND).items()
        return {table.decode() for table, until_ms in marked if int(until_ms) > now_ms()}

    def _lead(self, is_leading: bool) -> None:
        if self.is_leading and not is_leading:
            self._finder.cancel()
            self._grace, self._last, self._broken = Grace(self._grace_seconds), None, {}
            self._count(Counter())
            self._name({})
        self.is_leading = is_leading

    def _report(
        self, watched: Watched, problems: Mapping[Ends, tuple[Problem, ...] | None]
    ) -> None:
        last, before = self._last, self._broken
        if last and last.watched is watched and last.problems == problems:
            return
        judged = ((e, before.get(e) if own is None else own) for e, own in problems.items())
        self._broken = {ends: own for ends, own in judged if own}
        broken = [link for link in watched.links() if link.ends in self._broken]
        upstream = watched.leading_to(link.child for link in broken)
        report = self._last = Report(watched, problems, causes_of(broken, upstream))
        if (
            not last
            or last.problems != problems
            or last.watched.by_table is not watched.by_table
            or last.undecided() != report.undecided()
        ):
            self.reports.append(report)
        causes = {ends: cause for cause in report.causes for ends in cause.links}
        for ends, own in self._broken.items() - before.items():
            said = f"{', '.join(own)}. {plain(causes[ends].summary)}"
            logger.warning("The link from %a is broken: %s", str(ends), said)
        self._name(causes)
        counts = watched.statuses.copy()
        counts["unchecked"] = sum(bool(link.unchecked) for link in watched.links())
        self._count(counts + Counter(name for own in self._broken.values() for name in own))

    def _name(self, causes: Mapping[Ends, Cause]) -> None:
        """Give some broken links a series each. A link keeps its place, or its alert would end."""
        index, before = self._store.name, self._named
        chosen = sorted(causes, key=lambda ends: ends not in before)[:_MOST_NAMED_LINKS]
        self._named = {}
        for ends in chosen:
            texts = str(ends), self._broken[ends][0], causes[ends].table
            self._named[ends] = tuple(clipped(text, _LABEL_CHARACTERS) for text in texts)
            metrics.NAMED_BROKEN_LINKS.labels(index, *self._named[ends]).set(1)
        for labels in {*before.values()} - {*self._named.values()}:
            metrics.NAMED_BROKEN_LINKS.remove(index, *labels)
        metrics.UNNAMED_BROKEN_LINKS.labels(index).set(len(causes) - len(chosen))

    def _count(self, counts: Counter[str]) -> None:
        for status in get_args(Status):
            metrics.WATCHED_LINKS.labels(self._store.name, status).set(counts[status])
        metrics.UNCHECKED_LINKS.labels(self._store.name).set(counts["unchecked"])
        for problem in get_args(Problem):
            metrics.BROKEN_LINKS.labels(self._store.name, problem).set(counts[problem])


class _Finder:
    """Has the slow lane find links again after a change, round by round until none is due."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._seen: Outline | None = None
        self._found: Outline | None = None
        self._work: Future[bytes] | None = None
        self._waiting_parts = 0
        self._changed_at = self._started_at = self._due_at = self._rested_at = 0.0

    def keep_up(self, outline: Outline) -> None:
        now = time.monotonic()
        if outline is not self._seen:
            if self._seen is self._found:
                self._due_at = now + _LONGEST_DELAY_SECONDS
            self._seen, self._changed_at = outline, now
        if self._work and self._work.done():
            if error := self._work.exception():
                logger.info("Links could not be found, and will be tried again: %s", error)
                self._found = None
            self._waiting_parts = 0 if error else int(self._work.result())
            self._work, self._rested_at = None, now + _RESTS_PER_FINDING * (now - self._started_at)
        is_ripe = now - self._changed_at >= _QUIET_SECONDS or now >= max(
            self._due_at, self._rested_at
        )
        is_due = self._waiting_parts or (is_ripe and outline is not self._found)
        if is_due and outline.stamps and not self._work:
            self._found, self._started_at, self._changed_at = outline, now, now
            self._work = self._store.companion(SlowLane).ask(b"", KEEP_LINKS)

    def cancel(self) -> None:
        if self._work:
            self._work.cancel()
        self._work = self._found = None
        self._waiting_parts = 0
