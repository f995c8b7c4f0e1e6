"""What decisions and declared keys settle, and what they teach about other columns."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

from joinable_index.decisions import Decision
from joinable_query.inference.candidates import Candidate, candidates_of, may_be_child
from joinable_query.inference.choice import rivals_among
from joinable_query.inference.clues import Clues, with_clues
from joinable_query.inference.groups import by_id_alone, may_refer
from joinable_query.inference.names import SHORTENED, column_name
from joinable_query.inference.tables import Column, Table

# The clue of a link that is settled. It stays among the candidates, as context for the others.
SETTLED = "settled"
# A No about a table's own key says nothing against a child that has one of these clues.
_NAMING = frozenset({"names", "role", "doer_name", "hierarchy_name"})


class Lessons:
    """A declared key comes as a decision that confirms it."""

    def __init__(self, columns: Sequence[Column], decisions: Sequence[Decision]) -> None:
        self._columns = {(column.table.id, column.name): column for column in columns}
        self._confirmed = {one.ends: one for one in decisions if one.verdict == "confirm"}
        self._excluded = {one.ends for one in decisions if one.verdict == "reject"}
        self._excluded |= {ends.backwards for ends in self._confirmed} - self._confirmed.keys()
        self._settled = {
            (one.child, frozenset(one.child_columns), one.filter)
            for one in self._confirmed.values()
        }
        # For each name of a child, how often each target was confirmed, and how often rejected.
        self._for: defaultdict[Hashable, Counter[Hashable]] = defaultdict(Counter)
        self._against: defaultdict[Hashable, Counter[Hashable]] = defaultdict(Counter)
        self._parents: defaultdict[Hashable, dict[Column, None]] = defaultdict(dict)
        # The keys that roles in each source are known to refer to, and the answers about each key.
        self._people: defaultdict[str, Counter[Column]] = defaultdict(Counter)
        self._taken, self._refused = Counter[Column](), Counter[Column]()
        for decision in decisions:
            if decision.verdict != "forget" and not (decision.child_columns[1:] or decision.filter):
                self._learn(decision)

    def applied_to(self, candidates: Sequence[Candidate]) -> Iterator[Candidate]:
        """The candidates that are not ruled out, and those that the lessons suggest."""
        if not (self._confirmed or self._excluded):
            yield from candidates
            return
        known = {one.ends for one in candidates}
        further = (one for one in self._suggested() if one.ends not in known)
        for rivals in rivals_among(chain(candidates, further)):
            # A `role_id` that its own table completes to `rack_role` is like no other `role_id`.
            is_own = any("completed_name" in one.clues for one in rivals)
            for one in rivals:
                if one.ends in self._confirmed:
                    yield replace(one, clues={SETTLED: 1.0})
                elif one.ends not in self._excluded and not self._is_settled(one):
                    yield one if is_own else one.with_clues(self._clues_of(one))

    def _learn(self, decision: Decision) -> None:
        [name], [key] = decision.child_columns, decision.parent_columns
        child = self._columns.get((decision.child, name))
        table = child.table if child else by_id_alone(decision.child)
        words = child.words if child else column_name(name)
        if words.stem and (parent := self._columns.get((decision.parent, key))):
            is_confirmed = decision.verdict == "confirm"
            votes = self._for if is_confirmed else self._against
            votes[table.home, words][_target(table, parent)] += 1
            if is_confirmed and parent.table is not table:
                self._parents[table.home, words][parent] = None
                if child and child.role:
                    self._people[table.home][parent] += 1
            (self._taken if is_confirmed else self._refused)[parent] += 1

    def _suggested(self) -> Iterator[Candidate]:
        for child, names, parent, keys in self._confirmed:
            ends = self._columns.get((child, names[0])), self._columns.get((parent, keys[0]))
            if ends[0] and ends[1] and not names[1:]:
                yield Candidate(ends[0], ends[1], ends[0].size, 0, True)
        pairs = []
        for column in filter(may_be_child, self._columns.values()):
            people = self._people.get(column.table.home, ()) if column.role else ()
            named = self._parents.get((column.table.home, column.words), ())
            for key in dict.fromkeys((*named, *people)):
                if key is not column and may_refer(column.table, key.table):
                    pairs.append((column, key))
        yield from with_clues(candidates_of(pairs))

    def _is_settled(self, one: Candidate) -> bool:
        """Each field of a JSON column may have a parent of its own."""
        is_whole = one.combination or one.filter or one.subject is one.child.original
        columns = frozenset(column.name for column in one.children)
        subjects = {(one.child.table.id, columns, kind) for kind in (one.filter, None)}
        return bool(is_whole) and not self._settled.isdisjoint(subjects)

    def _clues_of(self, one: Candidate) -> Clues:
        if one.combination or one.filter:
            return {}
        name, target = (one.child.table.home, one.child.words), _target(one.child.table, one.parent)
        confirmed, rejected = self._for.get(name, Counter()), self._against.get(name, Counter())
        if not (answers := confirmed.total() + rejected[target]):
            return self._further_clues(one, is_name_rejected=bool(rejected))
        clues = {
            "namesake_confirmed": confirmed[target],
            "namesake_elsewhere": confirmed.total() * (not confirmed[target]),
            "namesake_rejected": rejected[target],
        }
        return {name: count / answers for name, count in clues.items() if count}

    def _further_clues(self, one: Candidate, *, is_name_rejected: bool) -> Clues:
        """What answers about other names, or about other parents of this name, say."""
        parent, clues = one.parent.original, Clues()
        # Otherwise a column of codes is asked about once for each table whose ids hold them.
        clues["name_rejected"] = is_name_rejected and _NAMING.isdisjoint(one.clues)
        if one.child.role and (people := self._people.get(one.child.table.home)):
            clues["role_confirmed"] = people[parent] / people.total()
        if self._refused[parent] and not self._taken[parent]:
            is_sound = parent.own >= SHORTENED and not parent.table.is_replica
            clues["parent_rejected"] = not is_sound or _NAMING.isdisjoint(one.clues)
        return {name: float(strength) for name, strength in clues.items() if strength}


def _target(child: Table, parent: Column) -> Hashable:
    """What namesakes have in common: a key of their own table, or of any edition of another."""
    table = parent.table
    if table is child:
        return "itself"
    return id(table.editions) if table.editions else table, parent.name
