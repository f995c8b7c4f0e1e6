"""The request for the tables that a question is about."""

from dataclasses import dataclass

from joinable_index.errors import InvalidInput, LimitExceeded
from joinable_index.limits import checked_integer
from joinable_index.store import Store
from joinable_query.keywords.finder import Finder
from joinable_query.keywords.question import all_words
from joinable_query.keywords.results import FoundTables
from joinable_query.requests.request import Request, described

_MOST_CHARS, _MOST_TABLES = 2_000, 100


@dataclass(frozen=True)
class FindRequest(Request[FoundTables]):
    """Find the tables that a question or some words are about, and the links among them."""

    op, reply = "find", FoundTables

    words: str
    limit: int = described(10, "The most tables to return.")
    links: bool = described(True, "Without links it goes by words alone, and never has to wait.")

    def __post_init__(self) -> None:
        if isinstance(self.words, str) and len(self.words) > _MOST_CHARS:
            raise LimitExceeded(f"A question may have {_MOST_CHARS:,} characters. Shorten it.")
        if not isinstance(self.words, str) or not all_words(self.words):
            raise InvalidInput("Give some words to look for, such as 'late orders by carrier'.")
        self._settle(limit=checked_integer(self.limit, "limit", 1, _MOST_TABLES))

    def answer(self, store: Store) -> FoundTables:
        return store.companion(Finder).find(self.words, self.limit, with_links=self.links)
