"""The requests by which a team reviews its links, keeps them, and checks that they still hold."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from joinable_index import limits
from joinable_index.decisions import Decision
from joinable_index.errors import LimitExceeded
from joinable_index.store import Store
from joinable_index.store.table_names import tables_named
from joinable_query.relationships.drafting import Decisions as Decisions
from joinable_query.relationships.drafting import drafted, drafted_from_file
from joinable_query.relationships.health.verification import (
    Verification,
    joins_in,
    verify_joins,
    verify_watched,
)
from joinable_query.relationships.health.watches import WatchList
from joinable_query.relationships.link import LEAST_LIKELY, Relationships
from joinable_query.relationships.listing import Scope, links_in
from joinable_query.relationships.outline import outline_of
from joinable_query.relationships.questions import questions_among
from joinable_query.requests.relationships import Scoped
from joinable_query.requests.request import Request, described
from joinable_query.search.options import checked_names


@dataclass(frozen=True)
class QuestionsRequest(Request[Relationships]):
    """List the undecided links that are most worth a person's yes or no, each with its rivals."""

    op, reply = "questions", Relationships

    tables: Iterable[str] | None = described(None, "Both ends are among these; null for all.")
    limit: int | None = described(10, "The most questions; null for all.")

    def __post_init__(self) -> None:
        if self.limit is not None:
            self._settle(limit=limits.checked_integer(self.limit, "limit", 1, limits.HITS))
        if self.tables is not None:
            self._settle(tables=checked_names(self.tables, "tables"))

    def answer(self, store: Store) -> Relationships:
        tables = None if self.tables is None else set(tables_named(store, sorted(self.tables)))
        links = links_in(store, store.companion(WatchList).current(), Scope(tables), LEAST_LIKELY)
        return Relationships(questions_among(links.relationships, self.limit))


@dataclass(frozen=True)
class DecisionsRequest(Request[Decisions]):
    """List the links that have been confirmed or rejected, and who decided each."""

    op, reply = "decisions", Decisions

    def answer(self, store: Store) -> Decisions:
        decided = sorted(outline_of(store).decisions.items())
        return Decisions([replace(x, watch=None) for _, x in decided if x.verdict != "forget"])


@dataclass(frozen=True)
class LastDecisionsRequest(Request[Decisions]):
    """Give the last decision on each of these links, even a forget. Its time is 0 if none was."""

    op, reply, is_slow = "last-decisions", Decisions, False

    decisions: list[Decision]

    def __post_init__(self) -> None:
        self._settle(decisions=_checked(self.decisions))

    def answer(self, store: Store) -> Decisions:
        stored = store.each(lambda shard: shard.decisions())
        last = (
            stored[store.shard_of(one.id).number].get(one.id) or Decision("forget", *one.ends)
            for one in self.decisions
        )
        return Decisions([replace(one, watch=None) for one in last])


@dataclass(frozen=True)
class DraftRequest(Request[Decisions]):
    """Complete some decisions with whole table ids and tolerances. This stores none of them."""

    op, reply = "draft-decisions", Decisions

    decisions: list[Decision]
    portable: bool = described(False, "Whether the ids are those of a joins file.")
    undecided: list[Decision] | None = described(
        None, "Further links, such as rivals, on which a decision would be a conflict."
    )
    conditional: bool = described(
        False, "Whether a decision that states no expectation replaces just what stands now."
    )

    def __post_init__(self) -> None:
        self._settle(decisions=_checked(self.decisions))
        self._settle(undecided=self.undecided and _checked(self.undecided))

    def answer(self, store: Store) -> Decisions:
        watched = store.companion(WatchList).current()
        if self.portable:
            return drafted_from_file(watched, self.decisions, conditional=self.conditional)
        others = self.undecided or ()
        return drafted(store, watched, self.decisions, others, conditional=self.conditional)


@dataclass(frozen=True)
class JoinsRequest(Scoped[Decisions]):
    """List what a joins file would hold: the links with what each tolerates, and the rejections."""

    op, reply = "joins", Decisions

    def answer(self, store: Store) -> Decisions:
        watched = store.companion(WatchList).current()
        scope = self.scope(store, watched.outline)
        return Decisions(joins_in(store, watched, scope, self.least_confidence))


@dataclass(frozen=True)
class VerifyRequest(Request[Verification]):
    """List the links that are broken, with what is wrong and by how much."""

    op, reply = "verify", Verification

    joins: list[Decision] | None = described(
        None, "The entries of a joins file; null for the links that the index watches."
    )
    sound: bool = described(False, "Whether to name the links that hold too.")

    def __post_init__(self) -> None:
        if self.joins is not None:
            self._settle(joins=_checked(self.joins))

    def answer(self, store: Store) -> Verification:
        if self.joins is None:
            found = verify_watched(store)
        else:
            found = verify_joins(store, store.companion(WatchList).current(), self.joins)
        return found if self.sound else replace(found, sound=[])


def _checked(decisions: list[Decision]) -> list[Decision]:
    if len(decisions) > limits.DECISIONS:
        raise LimitExceeded(
            f"That is {len(decisions):,} links and the limit is {limits.DECISIONS:,}. Split them."
        )
    return [one.checked() for one in decisions]
