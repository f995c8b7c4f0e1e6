"""The methods about links that an open index and a Kafka client share."""

import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

from joinable.api.deciding import store_drafts
from joinable_index.decisions import Decision, Ends, Verdict
from joinable_index.errors import InvalidInput
from joinable_index.limits import LEAST_CONFIDENCE
from joinable_ingest.writes import Write
from joinable_query.keywords.results import FoundTables
from joinable_query.output.formats import written
from joinable_query.output.schema_map import EVERYTHING
from joinable_query.relationships.catalogue import TableSchema
from joinable_query.relationships.health.verification import Verification
from joinable_query.relationships.link import SURE, Relationship, Relationships
from joinable_query.relationships.paths import JoinPath, JoinPaths
from joinable_query.requests.find import FindRequest
from joinable_query.requests.maps import MapRequest
from joinable_query.requests.relationships import (
    PathRequest,
    PathsRequest,
    RelationshipsRequest,
    SchemaRequest,
)
from joinable_query.requests.request import Reply, Request
from joinable_query.requests.review import (
    Decisions,
    DecisionsRequest,
    DraftRequest,
    JoinsRequest,
    QuestionsRequest,
    VerifyRequest,
)

Columns = str | Sequence[str]
File = str | os.PathLike[str]


class LinkQuestions(ABC):
    """A table goes by its id or by a short name, and a link's columns by one name or a list."""

    timeout_seconds: float = 30  # How long to wait for the outcome of a conditional decision.

    def find(self, words: str, limit: int = 10, *, links: bool = True) -> FoundTables:
        """The tables that a question is about, by their names, columns and comments.

        Their `links` bring the tables that it needs and does not name.
        """
        return self._ask(FindRequest(words, limit, links))

    def relationships(
        self,
        tables: Iterable[str] | None = None,
        least_confidence: float = LEAST_CONFIDENCE,
        *,
        around: str | None = None,
    ) -> list[Relationship]:
        """How tables join, best first: all, or among `tables`, or from and to the one `around`.

        A link that could not be tested, or that is broken and not listed, gives a RuntimeWarning.
        """
        found = self.relationship_report(tables, least_confidence, around=around)
        for warning in (*found.warnings, *(link.alarm for link in found.unlisted)):
            warnings.warn(warning, RuntimeWarning, stacklevel=2)
        return found.relationships

    def relationship_report(
        self,
        tables: Iterable[str] | None = None,
        least_confidence: float = LEAST_CONFIDENCE,
        *,
        around: str | None = None,
        copies: bool = False,
    ) -> Relationships:
        """The links of `relationships`, with the warnings and broken links, and on request the
        copies.
        """
        return self._ask(RelationshipsRequest(tables, around, least_confidence, copies))

    def join_path(
        self, start: str, end: str, least_confidence: float = LEAST_CONFIDENCE
    ) -> list[Relationship]:
        """The links that lead from one table to another, in order. Empty if none do."""
        return self._ask(PathRequest(start, end, least_confidence)).relationships

    def join_paths(
        self,
        start: str,
        end: str,
        via: str | Sequence[str] | None = None,
        limit: int = 5,
        *,
        least_confidence: float = LEAST_CONFIDENCE,
        dialect: str | None = None,
    ) -> list[JoinPath]:
        """The ways to join one table to another, best first, that cross the tables `via`."""
        return self._ask(PathsRequest(start, end, via, limit, least_confidence, dialect)).paths

    def path_report(
        self,
        start: str,
        end: str,
        via: str | Sequence[str] | None = None,
        limit: int = 5,
        *,
        least_confidence: float = LEAST_CONFIDENCE,
        dialect: str | None = None,
    ) -> JoinPaths:
        """The `paths` of `join_paths`, and where there is none, `no_link` to say why."""
        return self._ask(PathsRequest(start, end, via, limit, least_confidence, dialect))

    def describe(self, *tables: str) -> list[TableSchema]:
        """The rows, columns, types and keys of these tables, folders, schemas or databases."""
        return self._ask(SchemaRequest(tables)).tables

    def questions(
        self, tables: Iterable[str] | None = None, limit: int | None = 10
    ) -> list[Relationship]:
        """Undecided links, each with its `rivals`. The one whose answer settles most is first."""
        return self._ask(QuestionsRequest(tables, limit)).relationships

    def confirm(
        self, child: str, child_columns: Columns, parent: str, parent_columns: Columns
    ) -> Decision:
        """Say that a link holds, also one that was never proposed. It is watched as it is now."""
        return self._decide_on("confirm", child, child_columns, parent, parent_columns)

    def reject(
        self, child: str, child_columns: Columns, parent: str, parent_columns: Columns
    ) -> Decision:
        """Say that a link is wrong. No answer has it from now on."""
        return self._decide_on("reject", child, child_columns, parent, parent_columns)

    def forget(
        self, child: str, child_columns: Columns, parent: str, parent_columns: Columns
    ) -> Decision:
        """Take back a decision on a link, and stop watching it as it was."""
        return self._decide_on("forget", child, child_columns, parent, parent_columns)

    def decide(self, decisions: Iterable[Decision]) -> list[Decision]:
        """Make several decisions, or none if one is wrong. Gives them as they are stored.

        Raises Conflict if one `replaces` a decision that no longer stands.
        """
        return self.decision_report(decisions, conditional=False).decisions

    def decision_report(
        self,
        decisions: Iterable[Decision],
        *,
        undecided: Iterable[Ends] = (),
        conditional: bool = True,
    ) -> Decisions:
        """As `decide`, with any `warnings` and the decisions that would `undo` these.

        While it is `conditional`, a decision that states no expectation replaces what stands now.
        A decision on one of the `undecided` links is a Conflict too.
        """
        others = [Decision("forget", *ends) for ends in undecided] or None
        request = DraftRequest(list(decisions), undecided=others, conditional=conditional)
        return self._store_drafts(self._accepted(request))

    def confirm_file(self, file: File) -> list[Decision]:
        """Confirm a joins file's links with what they tolerate, and reject its rejections."""
        drafts = self._ask(DraftRequest(_joins_in(file), portable=True))
        for warning in drafts.warnings:
            warnings.warn(warning, RuntimeWarning, stacklevel=2)
        return self._store_drafts(drafts).decisions

    def decisions(self) -> list[Decision]:
        """The links that have been confirmed or rejected."""
        return self._ask(DecisionsRequest()).decisions

    def joins(self) -> list[Decision]:
        """The sure links with what each tolerates, and the rejections, under their whole ids."""
        return self._accepted(JoinsRequest(None, None, SURE)).decisions

    def joins_file(
        self,
        tables: Iterable[str] | None = None,
        least_confidence: float = LEAST_CONFIDENCE,
        *,
        around: str | None = None,
    ) -> str:
        """The text of a joins file, with the links that `relationships` gives."""
        found = self._accepted(JoinsRequest(tables, around, least_confidence))
        for link in (one for one in found.decisions if one.tolerance and one.tolerance.is_estimate):
            said = (
                f"The link from {link.ends} could not be counted on all rows, so what it tolerates "
                "is an estimate. Run `joinable verify` on the file to see whether that is enough."
            )
            warnings.warn(said, RuntimeWarning, stacklevel=2)
        return written(found, "yaml")

    def map_html(
        self,
        tables: Iterable[str] | None = None,
        least_confidence: float = LEAST_CONFIDENCE,
        *,
        around: str | None = None,
        dialect: str | None = None,
    ) -> str:
        """The text of an HTML file with the map of the links that `relationships` gives."""
        from joinable.api.standalone import html_of

        return html_of(self._ask(MapRequest(tables, around, least_confidence, EVERYTHING)), dialect)

    def verify(self, file: File | None = None) -> list[Relationship]:
        """The links that are broken: of those that are watched, or of a joins file.

        A link that could not be checked gives a RuntimeWarning.
        """
        found = self.verification(file)
        for link in found.unchecked:
            said = f"The link from {link.ends} is unchecked. {link.unchecked}"
            warnings.warn(said, RuntimeWarning, stacklevel=2)
        return found.broken

    def verification(self, file: File | None = None, *, values: bool = False) -> Verification:
        """The broken links of `verify`, with how many were checked, those that could not be,
        and the sure ones that a file lacks. `values` adds the commonest keys at fault, wherever
        their tables can be read from here.
        """
        return self._ask(VerifyRequest(None if file is None else _joins_in(file), sound=True))

    @abstractmethod
    def write(self, writes: Iterable[Write]) -> None:
        """Make a stream of writes of any kind, in order."""

    @abstractmethod
    def flush(self) -> None:
        """Wait until every write so far is safely stored."""

    @abstractmethod
    def _ask(self, request: Request[Reply]) -> Reply: ...

    def _accepted(self, request: Request[Decisions]) -> Decisions:
        """Ask for links whose terms are being fixed."""
        return self._ask(request)

    def _decide_on(
        self, verdict: Verdict, child: str, columns: Columns, parent: str, keys: Columns
    ) -> Decision:
        if not columns or not keys:
            raise InvalidInput("A link needs columns at both ends. Give one or more of each.")
        return self.decide([Decision(verdict, child, columns, parent, keys)])[0]  # type: ignore[arg-type]

    def _store_drafts(self, drafts: Decisions) -> Decisions:
        return store_drafts(drafts, self._store_decisions, self._ask, self.timeout_seconds)

    def _store_decisions(self, drafts: list[Decision]) -> list[Decision]:
        """Write them, without asking whether a conditional one took effect."""
        self.write(list(map(Write.deciding, drafts)))
        self.flush()
        return drafts


def _joins_in(file: File) -> list[Decision]:
    from joinable_query.output import joins_file

    return joins_file.read(file)
