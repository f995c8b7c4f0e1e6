"""Reading one stored segment: page by page at first, and whole parts once those pay and fit."""

import threading
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from xxhash import xxh3_64_intdigest

from joinable_index.arrays import NO_COUNTS, Counts, Hashes, distinct, ranges
from joinable_index.errors import Unavailable
from joinable_index.store.cache import Cache
from joinable_index.store.contents import BLOBS, TABLES, Contents, Directory, weights_of
from joinable_index.store.filters import PAGE_WORDS
from joinable_index.store.names import name_rows
from joinable_index.store.postings import NO_POSTINGS, PAGE_BYTES, Guide, Postings, pages_of

Fetch = Callable[[str, Sequence[int]], list[bytes]]

_SMALL_PAGES = 16
_DECODED_GROWTH = 1.5
_OBJECT_BYTES = 48
_SCANS_BEFORE_INVERTING = 8


class Damaged(Unavailable):
    def __init__(self, segment: str) -> None:
        super().__init__("A part of the stored index is damaged. Run joinable check --repair.")
        self.segment = segment


class Segment:
    """A stored batch of domains, which never changes.

    Its `name` ends in the number of its pages.
    """

    def __init__(self, name: str, fetch: Fetch, cache: Cache, pages: Sequence[bytes] = ()) -> None:
        """Whoever has just written the segment gives its pages."""
        self.name, self._fetch, self._cache = name, fetch, cache
        count = page_count(name)
        known = list(pages) or fetch(name, range(count if count <= _SMALL_PAGES else 1))
        self._first = min(Directory.page_count(known[0]), count)
        if len(known) < self._first:
            known += fetch(name, range(len(known), self._first))
        try:
            self._directory = directory = Directory.from_pages(known[: self._first])
        except ValueError:
            raise Damaged(name) from None
        if not pages:
            self._keep(range(self._first, len(known)), known[self._first :])
        self.pieces, self.kills = directory.pieces, directory.kills
        self.sizes: Counts = np.ascontiguousarray(self.pieces["size"])
        self.weight = int(weights_of(self.pieces).sum()) + len(self.kills)
        self.amended: Counts = self.pieces["serial"][self.pieces["amends"]]
        self.filter_words = PAGE_WORDS * len(directory.pages["filter"])
        self._reads = dict.fromkeys(directory.pages, 0)
        self._scans = self._named = 0
        self._loading = threading.Lock()

    def remember(self, contents: Contents) -> None:
        for part in TABLES + BLOBS:
            if self._directory.pages[part]:
                self._keep_whole(part, getattr(contents, part))

    def has(self, part: str) -> bool:
        return bool(self._directory.pages[part])

    def places_of(self, serials: Counts) -> Counts:
        """The places at which this segment has pieces of these domains."""
        if not len(self.pieces):
            return NO_COUNTS
        order, ordered = self._by_serial
        starts = ordered.searchsorted(serials)
        if not (held := ordered.take(starts, mode="clip") == serials).any():
            return NO_COUNTS
        return order[ranges(starts[held], ordered.searchsorted(serials[held], "right"))]

    def postings(self, table: str, keys: Hashes) -> Postings:
        """Postings that have the whole run of each of these keys."""
        if (whole := self._cache.get((self.name, table))) is not None:
            return whole  # type: ignore[no-any-return]
        if not (pages := self._directory.pages[table]):
            return NO_POSTINGS
        wanted = pages_of(keys, self._directory.fences[table])
        if self._pays_to_read_whole(table, len(wanted)):
            return self.whole(table)  # type: ignore[no-any-return]
        return Postings.from_pages(self._pages((wanted + pages.start).tolist()))

    def filter(self) -> Hashes:
        return np.frombuffer(
            b"".join(self._pages(self._directory.pages["filter"], keep=False)), "<u8"
        )

    def blobs(self, part: str, places: Counts) -> list[bytes]:
        """The names, profiles or sketches of these pieces."""
        if (whole := self._cache.get((self.name, part))) is not None:
            return whole[places].tolist()  # type: ignore[no-any-return]
        if not (pages := self._directory.pages[part]):
            return [b""] * len(places)
        lengths = self.pieces[part][places]
        starts = self._ends[part][places] - lengths
        firsts, stops = starts // PAGE_BYTES, -(-(starts + lengths) // PAGE_BYTES)
        wanted = distinct(ranges(firsts, np.where(lengths, stops, firsts)))
        if self._pays_to_read_whole(part, len(wanted)):
            return self.whole(part)[places].tolist()  # type: ignore[no-any-return]
        data = b"".join(self._pages((wanted + pages.start).tolist()))
        starts += (wanted.searchsorted(firsts) - firsts) * PAGE_BYTES
        return [data[at : at + n] for at, n in zip(starts.tolist(), lengths.tolist(), strict=True)]

    def names(self, places: Counts) -> np.ndarray:
        """A row for each piece: its id, table, column, and whether it is unique."""
        if (rows := self._cache.get((self.name, "decoded names"))) is not None:
            return rows.take(places, axis=0)  # type: ignore[no-any-return]
        self._named += len(places)
        size = (
            int(self.pieces["names"].sum()) + 4 * _OBJECT_BYTES * len(self.pieces)
            if self._named >= len(self.pieces)
            else 0
        )
        if not size or not self._cache.has_room(size):
            return name_rows(self.blobs("names", places))
        rows = name_rows(self.whole("names").tolist())
        self._cache.put((self.name, "decoded names"), rows, size)
        return rows[places]

    def whole(self, part: str) -> Any:
        """All of a part: `Postings`, or an array of bytes."""
        if (found := self._cache.get((self.name, part))) is not None:
            return found
        with self._loading:  # Waiting for another thread's load is quicker than repeating it.
            found = self._cache.get((self.name, part))
            return self._load(part) if found is None else found

    def hashes(self, places: Counts) -> list[Hashes]:
        """The value hashes of these pieces, in order, which only the buckets hold."""
        lengths = self.pieces["values"][places].astype(np.int64)
        if not lengths.any():
            return [NO_POSTINGS.keys] * len(places)
        values, stops = self.whole("values"), self._ends["values"][places]
        self._scans += len(places)
        if (runs := self._cache.get((self.name, "inverted"))) is None and (
            self._scans > _SCANS_BEFORE_INVERTING and self._cache.has_room(4 * len(values.places))
        ):
            runs = np.arange(len(values.keys), dtype=np.int32).repeat(np.diff(values.starts))
            runs = runs[values.places.argsort(kind="stable")]
            self._cache.put((self.name, "inverted"), runs, runs.nbytes)
        if runs is None:
            wanted = np.zeros(len(self.pieces), bool)
            wanted[places] = True
            found = values.places == int(places[0]) if len(places) == 1 else wanted[values.places]
            at = found.nonzero()[0]
            runs = values.starts.searchsorted(at.astype(np.int32), "right") - 1
            runs = runs[values.places[at].argsort(kind="stable")]
            stops = (self.pieces["values"] * wanted).cumsum(dtype=np.int64)[places]
        bounds = zip((stops - lengths).tolist(), stops.tolist(), strict=True)
        return [values.keys[runs[start:stop]] for start, stop in bounds]

    def derived(self, part: str, make: Callable[[], Postings]) -> Postings:
        """Buckets that are not stored, since they can be made from the rest when needed."""
        if (postings := self._cache.get((self.name, part))) is None:
            self._cache.put((self.name, part), postings := make(), postings.nbytes)
        return postings  # type: ignore[no-any-return]

    def verify(self) -> None:
        """Raise `Damaged` unless every page is there and has its checksum."""
        for numbers in self._directory.pages.values():
            self._pages(numbers, keep=False)

    @cached_property
    def _by_serial(self) -> tuple[Counts, Counts]:
        order = self.pieces["serial"].argsort()
        return order, self.pieces["serial"][order]

    @cached_property
    def _ends(self) -> dict[str, Counts]:
        return {part: self.pieces[part].cumsum(dtype=np.int64) for part in ("values", *BLOBS)}

    def _pays_to_read_whole(self, part: str, wanted: int) -> bool:
        """Now, if most of it is needed anyway. A part that is asked often follows later."""
        pages = len(self._directory.pages[part])
        if not self._cache.has_room(int(_DECODED_GROWTH * pages * PAGE_BYTES)):
            return False
        if pages <= _SMALL_PAGES or wanted > pages / 2:
            return True
        if self._reads[part] > pages / 4:
            self._cache.load_later(lambda: self.whole(part))
        self._reads[part] += wanted
        return False

    def _load(self, part: str) -> Any:
        pages = self._pages(self._directory.pages[part], keep=False)
        if part in TABLES:
            return self._keep_whole(part, Postings.from_pages(pages) if pages else NO_POSTINGS)
        data, ends = b"".join(pages), [0, *self._ends[part].tolist()]
        return self._keep_whole(part, [data[start:stop] for start, stop in pairwise(ends)])

    def _keep_whole(self, part: str, whole: Any) -> Any:
        pages = self._directory.pages[part]
        if part in TABLES:
            whole.guide = whole.guide or Guide.of(whole.keys)
            size = whole.nbytes
        else:
            size = int(self.pieces[part].sum()) + _OBJECT_BYTES * len(whole)
            listed, whole = whole, np.empty(len(whole), object)
            whole[:] = listed
        if size < self._cache.budget_bytes / 2 or self._cache.has_room(size):
            self._cache.discard(self.name, pages)
            self._cache.put((self.name, part), whole, size)
        return whole

    def _pages(self, numbers: Sequence[int], *, keep: bool = True) -> list[bytes]:
        pages = {number: self._cache.get((self.name, number)) for number in numbers}
        if missing := [number for number, page in pages.items() if page is None]:
            fetched = self._fetch(self.name, missing)
            (self._keep if keep else self._checked)(missing, fetched)
            pages.update(zip(missing, fetched, strict=True))
        return list(pages.values())

    def _keep(self, numbers: Sequence[int], pages: Sequence[bytes]) -> None:
        self._checked(numbers, pages)
        for number, page in zip(numbers, pages, strict=True):
            self._cache.put((self.name, number), page, len(page))

    def _checked(self, numbers: Sequence[int], pages: Sequence[bytes]) -> None:
        due = self._directory.checksums[np.array(numbers, np.int64) - self._first]
        if list(map(xxh3_64_intdigest, pages)) != due.tolist():
            raise Damaged(self.name)


def page_count(name: str) -> int:
    return int(name.rpartition("-")[2])
