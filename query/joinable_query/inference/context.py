"""The clues that a candidate gets from the others, once each has had a first look.

Columns of one name tend to have one parent, a key that many refer to will have more children, and
a column that itself refers to a key is seldom the parent beside that key.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping

from joinable_query.inference.candidates import Candidate
from joinable_query.inference.clues import Clues
from joinable_query.inference.names import SHORTENED
from joinable_query.inference.rows import determines
from joinable_query.inference.tables import Column, Table

_LIKELY = 0.5
_MANY_CHILDREN = 20
_MANY_CROSSINGS = 3
_MARKS_OF_REFERENCES = frozenset({"role", "doer_name", "hierarchy_name", "tree"})
_NAMED = _MARKS_OF_REFERENCES | {"names", "all_names"}


class Context:
    """`shares` are the probabilities that the first look gave."""

    def __init__(self, shares: Mapping[Candidate, float]) -> None:
        self._shares = shares
        self._names = _numbered_names({one.child.original for one in shares})
        self._parents: defaultdict[Column, dict[Column, float]] = defaultdict(dict)
        self._children: defaultdict[Column, float] = defaultdict(float)
        self._votes: defaultdict[tuple[int, Column], float] = defaultdict(float)
        self._voted: defaultdict[int, float] = defaultdict(float)
        self._between: defaultdict[tuple[Table, Table], list[Candidate]] = defaultdict(list)
        self._namesakes: defaultdict[int, set[Column]] = defaultdict(set)
        self._fitting: defaultdict[tuple[int, Column], int] = defaultdict(int)
        self._tables: defaultdict[str, set[Table]] = defaultdict(set)
        self._combined: dict[tuple[Column, Column], float] = {}
        self._links, self._keyed_links = Counter[str](), Counter[str]()
        self._crossings: defaultdict[frozenset[str], float] = defaultdict(float)
        for one, share in shares.items():
            self._tables[one.child.table.home].update((one.child.table, one.parent.table))
            if "other_source" in one.clues and "table_name" in one.clues:
                self._crossings[_homes_of(one)] += share
            if one.combination:
                for pair in zip(one.children, one.parents, strict=True):
                    self._combined[pair] = max(self._combined.get(pair, 0), share)
            elif not one.filter:
                self._count(one, share)
            if share >= _LIKELY:
                self._between[one.child.table, one.parent.table].append(one)

    def _count(self, one: Candidate, share: float) -> None:
        child, parent = one.child.original, one.parent.original
        self._parents[child][parent] = share
        self._children[parent] += share
        name = self._names[child]
        self._votes[name, parent] += share
        self._voted[name] += share
        self._namesakes[name].add(child)
        self._fitting[name, parent] += 1
        if share >= _LIKELY:
            self._links[child.table.home] += 1
            self._keyed_links[child.table.home] += child.words.keyed

    def clues_of(self, candidate: Candidate) -> Clues:
        clues: Clues = {}
        if not candidate.filter:
            clues = (self._of_combination if candidate.combination else self._of_column)(candidate)
        if candidate.child.words.keyed or not _NAMED.isdisjoint(candidate.clues):
            # With fewer tables, fewer keys fit by chance.
            tables = len(self._tables[candidate.child.table.home])
            clues["few_tables"] = math.sqrt(2 / max(tables, 2))
        if far := candidate.clues.get("other_source"):
            others = self._crossings.get(_homes_of(candidate), 0) - self._shares[candidate]
            # Strangers share a table's name or two, and the parts of one system share many.
            clues["sources_join"] = far * others**2 / (others**2 + _MANY_CROSSINGS**2)
            # However small its own source is, numbers fit some key in another.
            if far > 1 and "few_tables" in clues and not candidate.combination:
                clues["few_tables"] *= candidate.clues.get("rare_values", 0)
        return {name: float(value) for name, value in clues.items() if value > 1e-3}

    def _of_column(self, candidate: Candidate) -> Clues:
        child, parent, own = candidate.child.original, candidate.parent.original, candidate.clues
        rivals, above = self._parents[child], self._parents.get(parent, {})
        share, back, home = rivals[parent], above.get(child, 0), child.table.home
        # A subtype's key refers on, and shares its name with the keys of the other subtypes.
        is_subtype = "subtype_name" in own
        clues: Clues = {}
        if child.words.stem:
            name = self._names[child]
            namesakes = self._namesakes[name]
            misfits = len(namesakes) - self._fitting[name, parent] - (parent in namesakes)
            clues["namesakes_misfit"] = misfits / (len(namesakes) + 1)
            own_votes = sum(rivals.values()) + (back and (self._names[parent] == name) * back)
            voted = max(self._voted[name] - own_votes, 0)
            agreeing = self._votes[name, parent] - share
            clues["namesakes_agree"] = agreeing / (voted + 1)
            clues["namesakes_differ"] = (voted - agreeing) / (voted + 1) * (not is_subtype)
        clues["popular_parent"] = _saturated(self._children[parent] - share)
        if child in self._children:
            clues["popular_child"] = _saturated(self._children[child] - back)
        if above and not is_subtype:
            larger = (p for key, p in above.items() if key.size > parent.size and key is not child)
            clues["parent_is_subset"] = sum(larger)
            clues["parent_refers"] = sum(p for key, p in above.items() if key in rivals)
        if back:
            # Of two columns, the one with fewer values is the likelier child.
            clues["reverse"] = back * min(child.size / (parent.size or 1), 1) ** 4
        if between := self._between.get((child.table, parent.table)):
            siblings = [
                one
                for one in between[:_MANY_CHILDREN]
                if one.child.original is not child and not one.combination
            ]
            clues["sibling_refers"] = any(one.parent.original is parent for one in siblings)
            clues["copied_attribute"] = any(_is_copied(candidate, one) for one in siblings)
        if parent.unique is False:
            clues["part_of_key"] = self._combined.get((child, parent), 0)
        if not child.words.keyed:
            links, keyed = self._links[home], self._keyed_links[home]
            if candidate.parent.is_primary:
                clues["like_references"] = (links - keyed) / (links + _MANY_CHILDREN)
            if _MARKS_OF_REFERENCES.isdisjoint(own):
                clues["unlike_references"] = (1 - own.get("rare_values", 0)) * (keyed / (links + 1))
        return clues

    def _of_combination(self, candidate: Candidate) -> Clues:
        pairs = list(zip(candidate.children, candidate.parents, strict=True))
        roots = [(self._root(child), self._root(parent), child, parent) for child, parent in pairs]
        tables = candidate.child.table, candidate.parent.table
        keys = (self._parents.get(child, {}).items() for child, _ in pairs)
        back = self._between.get(tables[::-1], [])
        return {
            "one_column_suffices": max(
                (p for own in keys for key, p in own if key.table is tables[1] and key.unique),
                default=0,
            ),
            "parts_agree": sum(ours is theirs for ours, theirs, *_ in roots) / len(pairs),
            "parts_differ": any(ours not in (child, theirs) for ours, theirs, child, _ in roots),
            "reverse": max((self._shares[one] for one in back if one.combination), default=0),
            "other_combination": any(
                one.combination and set(one.parents) != set(candidate.parents)
                for one in self._between.get(tables, [])
            ),
        }

    def _root(self, column: Column) -> Column:
        """The key that a column refers to in the end, by likely links."""
        seen = {column}
        while likely := [key for key, p in self._parents.get(column, {}).items() if p >= _LIKELY]:
            if likely[0] in seen:
                break
            seen.add(column := likely[0])
        return column


def _numbered_names(columns: Iterable[Column]) -> dict[Column, int]:
    """Columns get one number if they have one name, in one group of one source."""
    numbers: dict[Hashable, int] = {}
    return {
        column: numbers.setdefault(
            (column.table.home, column.table.group, column.words), len(numbers)
        )
        for column in columns
    }


def _homes_of(link: Candidate) -> frozenset[str]:
    return frozenset((link.child.table.home, link.parent.table.home))


def _saturated(children: float) -> float:
    return min(math.log1p(max(children, 0)) / math.log1p(_MANY_CHILDREN), 1)


def _is_copied(candidate: Candidate, sibling: Candidate) -> bool:
    """Beside `customer_id`, a `customer_name` is a copy and no second link, unless rows differ."""
    key, other = candidate.parent, sibling.parent
    is_lesser = (key.is_primary, key.own >= SHORTENED) < (other.is_primary, other.own >= SHORTENED)
    return is_lesser and determines(sibling.child, candidate.child) is not False
