"""What a process remembers of segments. They never change, so nothing in it goes stale."""

import threading
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from joinable_index.errors import JoinableError
from joinable_index.limits import CACHE_BYTES
from joinable_index.threads import started

# A segment's name, and a page's number or the name of a whole, decoded part.
Key = tuple[str, int | str]

_ITEM_BYTES = 200


class Cache:
    """Drops what was used longest ago, to stay within its budget."""

    def __init__(self, budget_bytes: int = CACHE_BYTES) -> None:
        self.budget_bytes, self.used_bytes = budget_bytes, 0
        self._items: OrderedDict[Key, Any] = OrderedDict()
        self._sizes: defaultdict[str, dict[int | str, int]] = defaultdict(dict)
        self._lock = threading.Lock()
        self._loader: threading.Thread | None = None
        self._reserved: dict[str, int] = {}

    def get(self, key: Key) -> Any:
        try:
            self._items.move_to_end(key)
            return self._items[key]
        except KeyError:
            return None

    def put(self, key: Key, item: object, size_bytes: int) -> None:
        if (size_bytes := size_bytes + _ITEM_BYTES) > self.unreserved_bytes():
            return
        with self._lock:
            self._remove(key)
            self._items[key], self._sizes[key[0]][key[1]] = item, size_bytes
            self.used_bytes += size_bytes
            self._make_room()

    def reserve(self, purpose: str, size_bytes: int) -> None:
        """Set so much of the budget aside, in place of what this purpose had before."""
        with self._lock:
            self.used_bytes += size_bytes - self._reserved.get(purpose, 0)
            self._reserved = self._reserved | {purpose: size_bytes}
            self._make_room()

    def unreserved_bytes(self, but_for: str = "") -> int:
        """What is left of the budget beside all that is set aside, or all but one purpose's."""
        reserved = self._reserved
        return self.budget_bytes - sum(reserved.values()) + reserved.get(but_for, 0)

    def has_room(self, size_bytes: int) -> bool:
        return self.used_bytes + size_bytes <= self.budget_bytes

    def discard(self, segment: str, parts: Iterable[int | str] | None = None) -> None:
        with self._lock:
            for part in list(self._sizes.get(segment, ())) if parts is None else parts:
                self._remove((segment, part))

    def load_later(self, load: Callable[[], object]) -> None:
        """Run a load in the background, unless another is under way. A failure costs only time."""

        def quietly() -> None:
            with suppress(JoinableError):
                load()

        with self._lock:
            if not (self._loader and self._loader.is_alive()):
                self._loader = started(quietly, "joinable-cache")

    def wait(self) -> None:
        if loader := self._loader:
            loader.join()

    def _make_room(self) -> None:
        while self.used_bytes > self.budget_bytes and self._items:
            self._remove(self._items.popitem(last=False)[0])

    def _remove(self, key: Key) -> None:
        self._items.pop(key, None)
        if sizes := self._sizes.get(key[0]):
            self.used_bytes -= sizes.pop(key[1], 0)
            if not sizes:
                del self._sizes[key[0]]
