"""Measures links where their tables lie: in their database, or by reading their files again."""

from collections.abc import Mapping, Sequence
from functools import partial

from joinable.counting.counter import DatabaseCounter
from joinable.counting.locating import Holder, Sources, gone
from joinable.counting.neighbours import holders_beside
from joinable.counting.rereading import as_inferred, measurements_of
from joinable_index import progress
from joinable_index.decisions import Decision, Ends
from joinable_ingest.sources.database import Database
from joinable_query.model.evidence import Fault
from joinable_query.model.figures import Figures, Obstacle
from joinable_query.relationships.given import GivenLink
from joinable_query.relationships.health.checking import checked
from joinable_query.relationships.health.judging import Outcome

# Under this share of matches, a link with no terms may have its keys inside lists or JSON.
_MOST_LOST_UNPACKED = 0.3


class AtSource:
    """Measures the links whose tables are among some `sources`.

    `portable` has the ids that a joins file gave the tables. If it `wants_values`, it remembers
    which keys of each link are most at fault.
    """

    def __init__(
        self,
        sources: Sources,
        portable: Mapping[str, str] | None = None,
        *,
        dry_run: bool = False,
        wants_values: bool = False,
    ) -> None:
        self.sources, self._portable, self._dry_run = sources, portable or {}, dry_run
        self.counters: dict[Database, DatabaseCounter] = {}
        self.wants_values = wants_values
        self.offenders: dict[tuple[Ends, Fault], dict[int, int]] = {}
        self._obstacles: set[Obstacle] = set()
        self._beside: dict[str, Holder] = {}

    def holder_of(self, table: str) -> Holder | Obstacle | None:
        return self._beside.get(table) or self.sources.holder_of(table, self._portable.get(table))

    def is_gone(self, table: str) -> bool:
        return isinstance(self.holder_of(table), Obstacle) or gone(table) in self._obstacles

    def beside(self, table: str) -> list[str]:
        """The tables next to where one was that is gone. They can be measured from now on."""
        self._beside |= (found := holders_beside(self.sources, table, self._portable.get(table)))
        return list(found)

    def counter_of(self, link: Decision) -> DatabaseCounter | None:
        """The counter of the database that has both of a link's tables, if one does."""
        ours, theirs = self.holder_of(link.child), self.holder_of(link.parent)
        if isinstance(ours, Holder) and isinstance(theirs, Holder) and ours.database:
            return self.counter(ours.database) if ours.database is theirs.database else None
        return None

    def figures(self, links: Sequence[Decision]) -> dict[Ends, Figures | Obstacle]:
        """The figures of each link whose tables are both within reach, or of which one is gone."""
        found: dict[Ends, Figures | Obstacle] = {}
        holders, unread = dict[str, Holder](), []
        for link in progress.counted(links, "Counting links", "links"):
            ours, theirs = self.holder_of(link.child), self.holder_of(link.parent)
            if obstacles := [one for one in (ours, theirs) if isinstance(one, Obstacle)]:
                found[link.ends] = obstacles[0]
            elif isinstance(ours, Holder) and isinstance(theirs, Holder):
                if counter := self.counter_of(link):
                    found[link.ends] = counter.figures(link)
                elif not self._dry_run:
                    holders |= {link.child: ours, link.parent: theirs}
                    unread.append(link)
        for link, one in zip(unread, measurements_of(unread, holders), strict=True):
            found[link.ends] = one if isinstance(one, Obstacle) else one.figures()
            if self.wants_values and not isinstance(one, Obstacle):
                self.offenders |= {
                    (link.ends, fault): own for fault, own in one.commonest().items()
                }
        self._obstacles.update(one for one in found.values() if isinstance(one, Obstacle))
        return found

    def outcomes(self, links: Sequence[Decision]) -> dict[Ends, Outcome]:
        found = self.figures(links)

        def measure(link: Decision, again: Decision) -> tuple[Figures | Obstacle, str]:
            return (found if again is link else self.figures([again]))[link.ends], ""

        return {
            link.ends: checked(link, partial(measure, link), partial(self._look, link, own))
            for link in links
            if (own := found.get(link.ends))
        }

    def has_changed(self, link: Decision) -> Outcome | None:
        """An index that is behind one of a link's files must not speak for it."""
        for table in (link.child, link.parent):
            holder = self.holder_of(table)
            if isinstance(holder, Holder) and not self.sources.is_as_indexed(holder):
                return Outcome(
                    unchecked=f"{table} has changed since it was indexed. Index it again"
                )
        return None

    @property
    def warnings(self) -> list[str]:
        return [warning for counter in self.counters.values() for warning in counter.warnings]

    def counter(self, database: Database) -> DatabaseCounter:
        if database not in self.counters:
            self.counters[database] = DatabaseCounter(database, dry_run=self._dry_run)
        return self.counters[database]

    def _look(self, link: Decision, found: Figures | Obstacle) -> GivenLink | None:
        """A database's key columns are copied only for a link with no terms that may need steps."""
        tables = link.child, link.parent
        holders = {t: one for t in tables if isinstance(one := self.holder_of(t), Holder)}
        if any(holder.database for holder in holders.values()):
            is_misread = isinstance(found, Figures) and found.lost_share > _MOST_LOST_UNPACKED
            may_need_steps = is_misread or (link.tolerance and link.tolerance.respelled)
            if link.terms or not may_need_steps or self._dry_run:
                return None
        return as_inferred(link, holders)
