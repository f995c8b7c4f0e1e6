"""A mapping that never changes, and whose next version costs little more than its changes."""

from collections import defaultdict
from collections.abc import ItemsView, Iterable, Iterator, KeysView, Mapping, ValuesView
from typing import Any, TypeVar, overload

K = TypeVar("K")
V = TypeVar("V")
T = TypeVar("T")

_MOST_STEPS = 256
_BASE_PER_RECENT = 16


class VersionedMap(Mapping[K, V]):
    """Versions share a large dict, and each has a small one of recent changes. No value is None.

    Going through all of it copies the large one, so work that follows changes only looks up keys.
    """

    __slots__ = ("_layers", "_length", "_steps", "_version")

    def __init__(self) -> None:
        self._layers: tuple[dict[K, V], dict[K, V | None]] = {}, {}
        self._length, self._version = 0, object()
        # The latest versions before this one, each with the keys that were changed in it.
        self._steps: tuple[tuple[object, tuple[K, ...]], ...] = ()

    def updated(self, changes: Mapping[K, V | None]) -> "VersionedMap[K, V]":
        """The next version, in which None removes a key. It is this one if nothing changes."""
        new, changed = VersionedMap[K, V](), {}
        new._length = self._length
        for key, value in changes.items():
            if (old := self.get(key)) is not value:
                changed[key] = value
                new._length += (old is None) - (value is None)
        if not changed:
            return self
        base, recent = self._layers
        new._layers = base, (recent := recent | changed)
        new._steps = *self._steps[1 - _MOST_STEPS :], (self._version, tuple(changed))
        if _BASE_PER_RECENT * len(recent) > len(base):
            new._merged()
        return new

    def changed_since(self, other: "VersionedMap[K, V]") -> set[K]:
        """All keys whose values differ in another version, and perhaps some that changed back."""
        if other is self:
            return set()
        for at, (version, _) in enumerate(self._steps):
            if version is other._version:
                return {key for _, keys in self._steps[at:] for key in keys}
        ours, theirs = self._merged(), other._merged()
        return {key for key in {*ours, *theirs} if ours.get(key) != theirs.get(key)}

    @overload
    def get(self, key: K, /) -> V | None: ...
    @overload
    def get(self, key: K, default: V | T, /) -> V | T: ...
    def get(self, key: Any, default: Any = None, /) -> Any:
        base, recent = self._layers
        found = recent[key] if key in recent else base.get(key)
        return default if found is None else found

    def __getitem__(self, key: K) -> V:
        if (found := self.get(key)) is None:
            raise KeyError(key)
        return found

    def __contains__(self, key: Any) -> bool:
        return self.get(key) is not None

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[K]:
        return iter(self._merged())

    def keys(self) -> KeysView[K]:
        return self._merged().keys()

    def values(self) -> ValuesView[V]:
        return self._merged().values()

    def items(self) -> ItemsView[K, V]:
        return self._merged().items()

    def _merged(self) -> dict[K, V]:
        base, recent = self._layers
        if recent:
            base = base.copy()
            for key, value in recent.items():
                if value is None:
                    base.pop(key, None)
                else:
                    base[key] = value
            self._layers = base, {}
        return base


def regrouped(
    groups: VersionedMap[K, tuple[V, ...]],
    before: Iterable[tuple[K, V]],
    after: Iterable[tuple[K, V]],
) -> VersionedMap[K, tuple[V, ...]]:
    """Sorted groups, in which some pairs of a key and a member have been replaced by others."""
    left = set(before)
    added: defaultdict[K, set[V]] = defaultdict(set)
    for key, member in (now := set(after)) - left:
        added[key].add(member)
    left -= now
    changes: dict[K, tuple[V, ...] | None] = {}
    for key in {*added, *(key for key, _ in left)}:
        kept: list[Any] = [one for one in groups.get(key, ()) if (key, one) not in left]
        changes[key] = tuple(sorted([*kept, *added.get(key, ())])) or None
    return groups.updated(changes)
