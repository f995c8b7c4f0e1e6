"""The "json" forms: the values at each path of cells that are JSON arrays or objects."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator

from joinable_index.values.cells import Hasher
from joinable_index.values.forms import Form, Steps
from joinable_index.values.packed import Packed
from joinable_index.values.profiles import Profile
from joinable_ingest.columns.forms.run import Run, nearly_all
from joinable_ingest.columns.forms.sample import KEY_KINDS, Sample

MOST_PATHS = 16

# More are followed than kept, since some turn out to be rare, or to hold dates.
_FOLLOWED_PATHS = 3 * MOST_PATHS
_DEEPEST = 8
_VALUE_CHARS = 64
_UNFIT_SHARE = 0.05
# The keys of an object are data if there are more of them, and so is a key that few cells have.
_MOST_FIELDS = 100
_RARE_SHARE = 0.01
_MOST_OBJECTS = 200

_is_field_name = re.compile(r"(?!.*\d{3})[$@]?[^\W\d][\w -]{0,63}").fullmatch
_is_key_name = re.compile(
    r"(?i:(?:^|[\W_])(?:id|key|ref|code|sku|uuid|guid|no|number)s?)$|[a-z](?:Id|ID|Key|Ref|Code)s?$"
).search


class Documents:
    """Parses every cell of a column whose glance shows JSON, and skips those that are none."""

    def __init__(self, hasher: Hasher) -> None:
        self._hasher, self._documents = hasher, 0
        self._samples: dict[Steps, Sample] = {}
        self._fields: dict[Steps, set[str]] = {}
        self._holders: dict[Steps, int] = defaultdict(int)
        self._values: dict[Steps, int] = defaultdict(int)
        self._unfit: dict[Steps, int] = defaultdict(int)

    def add(self, run: Run) -> bool:
        """Tell whether the column may still have such forms."""
        if b"{" not in run.cells.data and b"[" not in run.cells.data:
            return not run.is_only
        if not nearly_all(_may_be_json, run.glance) or not any(map(_parsed, run.glance)):
            return False
        found: defaultdict[Steps, set[str]] = defaultdict(set)
        for document in filter(None, map(_parsed, run.cells)):
            self._documents += 1
            for path in self._take(document, found):
                self._holders[path] += 1
        for path in sorted(found, key=self._rank):
            is_followed = path in self._samples
            if is_followed or (len(self._samples) < _FOLLOWED_PATHS and self._is_wanted(path)):
                sample = self._samples.setdefault(path, Sample())
                sample.add(self._hasher.cells(Packed.of(found[path])))
        return True

    def forms(self, profile: Profile) -> list[Form]:
        paths = sorted(filter(self._is_wanted, self._samples), key=self._rank)
        found = filter(None, (self._samples[path].form("json", path=path) for path in paths))
        return [one for one in found if one.shape["kind"] in KEY_KINDS][:MOST_PATHS]

    def _take(self, document: object, found: defaultdict[Steps, set[str]]) -> set[Steps]:
        """Add a document's values to those found, and give their paths."""
        paths = set()
        for path, value in self._leaves(document, ()):
            paths.add(path)
            self._values[path] += 1
            text = str(value).strip() if type(value) in (int, str) else None
            if text is None or len(text) > _VALUE_CHARS or not text.isprintable():
                self._unfit[path] += 1
            elif text:
                found[path].add(text)
        return paths

    def _leaves(self, value: object, path: Steps) -> Iterator[tuple[Steps, object]]:
        if not isinstance(value, list | dict):
            if value is not None:
                yield path, value
        elif len(path) >= _DEEPEST:
            return
        elif isinstance(value, list):
            for item in value:
                yield from self._leaves(item, (*path, None))
        elif path in self._fields or len(self._fields) < _MOST_OBJECTS:
            fields = self._fields.setdefault(path, set())
            for key, item in value.items():
                if key not in fields and len(fields) <= _MOST_FIELDS and _is_field_name(key):
                    fields.add(key)
                if key in fields and len(fields) <= _MOST_FIELDS:
                    yield from self._leaves(item, (*path, key))

    def _is_wanted(self, path: Steps) -> bool:
        """Whether its steps are the names of fields, and its values could be keys."""
        objects = (self._fields[path[:at]] for at, step in enumerate(path) if step is not None)
        return (
            self._holders[path] >= max(_RARE_SHARE * self._documents, min(2, self._documents))
            and self._unfit[path] <= _UNFIT_SHARE * self._values[path]
            and all(len(fields) <= _MOST_FIELDS for fields in objects)
        )

    def _rank(self, path: Steps) -> tuple[bool, int, str]:
        """Names like a key's come first, and then the paths that most cells have."""
        names = [step for step in path if step is not None]
        return bool(names and not _is_key_name(names[-1])), -self._holders[path], repr(path)


def _may_be_json(cell: str) -> bool:
    return cell[:1] + cell[-1:] in ("{}", "[]") or cell == "null"


def _parsed(cell: str) -> object:
    """A cell's JSON, or None unless it is an array or an object."""
    try:
        return json.loads(cell) if cell.startswith(("{", "[")) else None
    except (ValueError, RecursionError):
        return None
