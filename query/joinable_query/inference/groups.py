"""Groups: the tenants, days, layers and backups that repeat one set of tables.

Each group joins within itself, so of a table's editions a child may refer only to its nearest.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from joinable_index.values.profiles import Place
from joinable_query.inference import lexicon
from joinable_query.inference.names import Words, alike, lemmas, telling, words_of
from joinable_query.inference.tables import LAST_LAYER, Editions, Group, Table

_DATED = re.compile(
    r"(?<!\d)(?:19|20)\d\d(?:[-_.]?\d\d){0,2}(?:[T_ -]?\d\d(?:[-_:.]?\d\d){1,2})?(?!\d)"
)
_NUMBERED = re.compile(r"(?:[-_ ]v|[-_ ]?\(?)\d+\)?$")
_LAYER_OF = {word: layer for layer, words in enumerate(lexicon.LAYERS) for word in words}
# Editions share this much of the wider one's columns. Layers rename and add columns.
_LEAST_SHARED, _LEAST_SHARED_BY_LAYERS = 0.6, 0.5
_SAME_LAYOUT = 0.8
_WIDE = 50  # From so many columns on, what two tables share is worth remembering.
_MOST_LAYOUTS = 8  # Of one name. Further tables of that name stay alone.
_FEWEST_REPEATED = 2  # One repeated table does not make a set.


class _Reading(NamedTuple):
    """A table's name, parted into what it is about and what may only tell its group."""

    base: Words
    group: Group


def find_groups(tables: Sequence[Table]) -> None:
    """Sets each table's home, group, editions and words."""
    homes: defaultdict[str, dict[Table, _Reading]] = defaultdict(dict)
    for table in tables:
        table.home, table.words, reading = _read_id(table.id, table.place)
        homes[table.home][table] = reading
    for readings in homes.values():
        readings |= _with_tenants(readings)
        for members in _families(readings):
            editions = Editions()
            for table in members:
                table.words, table.editions = readings[table].base, editions
                editions.setdefault(readings[table].group, []).append(table)
        repeating = {readings[table].group for table in readings if table.editions}
        for table, (base, group) in readings.items():
            table.is_grouped = group in repeating
            table.group = group if table.is_grouped else Group(group.schema)
            table.titles = (table.words, base) if not group.is_backup else (table.words,)


@lru_cache(2**15)
def _read_id(id: str, place: Place | None) -> tuple[str, Words, _Reading]:
    """A table's home, the words of its name, and what they tell of its group."""
    home, name, group = _located(Table(id, place=place))
    return home, telling(words_of(name)), _read(name, group)


@lru_cache(2**17)
def by_id_alone(id: str) -> Table:
    """A table without columns, whose home, group and words are what its id tells."""
    table = Table(id)
    table.home, name, group = _located(table)
    table.words, table.group = _read(name, group)
    return table


def may_refer(child: Table, parent: Table) -> bool:
    """Whether no other edition of the parent is nearer to the child."""
    if not (editions := parent.editions) or child is parent:
        return True
    if editions is child.editions:
        return False
    own = child.group if child.home == parent.home else Group()
    if own in editions:
        return parent.group == own
    if own not in editions.nearest:
        editions.nearest[own] = min(_remoteness(own, group) for group in editions)
    return _remoteness(own, parent.group) == editions.nearest[own]


def seniority(table: Table) -> tuple[object, ...]:
    """Orders the editions of a table so that the original comes first."""
    return table.group.is_backup, bool(table.group.tag), table.group.layer


def distance(one: Table, other: Table) -> float:
    """0 within a folder or database. A folder above is near, and another database is far."""
    if not one.placed or not other.placed or one.home == other.home:
        return 0.0
    if one.in_database or other.in_database:
        return 2.0
    return 0.5 if one.home.startswith(f"{other.source}/") or not other.source else 1.0


def same_layout(one: Table, other: Table) -> bool:
    """Tables with the same columns are parts or versions of one table."""
    widest, narrowest = sorted((len(one.names), len(other.names)), reverse=True)
    if one is other or widest < 2 or narrowest < _SAME_LAYOUT * widest:
        return False
    shared = one.shared_names.get(other)
    if shared is None:
        shared = len(one.names & other.names)
        if narrowest >= _WIDE:
            one.shared_names[other] = shared
    return shared >= _SAME_LAYOUT * widest


def have_like_columns(one: set[str], other: set[str]) -> bool:
    """Whether tables with these columns may be editions of one."""
    return len(one & other) >= _LEAST_SHARED * max(len(one), len(other))


@lru_cache(2**14)
def _remoteness(own: Group, other: Group) -> tuple[object, ...]:
    """Orders a group's tables by their distance from one.

    Of dated editions, the latest is nearest to a table that has no date among them.
    """
    is_other_tag = bool(other.tag) and other.tag != own.tag
    age = [-int(digit) for digit in other.tag if digit.isdecimal()] * is_other_tag
    layers = abs(own.layer - other.layer), other.layer > own.layer
    return (
        other.is_backup,
        is_other_tag,
        other.tag != own.tag,
        layers,
        own.schema != other.schema,
        age,
    )


def _located(table: Table) -> tuple[str, str, Group]:
    """A table's home and name, and the group that its schema or its folders tell."""
    if table.in_database:
        return table.source, table.name, _read_place(table.schema, Group(table.schema))
    home, name, group = table.source, table.name, Group()
    if home and not any(map(str.isalpha, _DATED.sub("", name))):  # `orders/2024-01-01.csv`
        group, (home, _, name) = Group(tag=name), home.rpartition("/")
    above, _, folder = home.rpartition("/")
    if _DATED.fullmatch(folder):
        return above, name, group._replace(tag=folder + group.tag)
    if folder.casefold() in _LAYER_OF or folder.casefold() in ("backup", "backups", "archive"):
        return above, name, _read_place(folder.removesuffix("s"), group)
    return home, name, group


def _read_place(place: str, group: Group) -> Group:
    words = words_of(place)
    layer = next((_LAYER_OF[word] for word in words if word in _LAYER_OF), LAST_LAYER)
    return group._replace(layer=layer, is_backup=not lexicon.BACKUP_WORDS.isdisjoint(words))


def _read(name: str, group: Group) -> _Reading:
    tag = "".join(_DATED.findall(name))
    rest = _DATED.sub(" ", name).rstrip(" _-")
    if numbered := _NUMBERED.search(rest):
        rest, tag = rest[: numbered.start()], tag + numbered[0].strip("-_ ")
    words = words_of(rest) or words_of(name)
    if words[1:] and words[0] in _LAYER_OF:
        group = group._replace(layer=_LAYER_OF[words[0]])
        # dbt names a staged table after its source, too: `stg_shop__orders`.
        words = (words_of(rest.rpartition("__")[2]) if "__" in rest else ()) or words[1:]
    elif words[1:] and words[-1] in _LAYER_OF:
        group, words = group._replace(layer=_LAYER_OF[words[-1]]), words[:-1]
    if (
        kept := tuple(word for word in words if word not in lexicon.BACKUP_WORDS)
    ) and kept != words:
        group, words = group._replace(is_backup=True), kept
    return _Reading(telling(words), group._replace(tag=group.tag + tag))


def _with_tenants(readings: dict[Table, _Reading]) -> dict[Table, _Reading]:
    """A first or last word names a tenant if it tells apart several sets of like tables."""
    subjects = {base for base, _ in readings.values()}
    subjects |= {c.words.stem[:1] for table in readings for c in table.columns if c.words.keyed}
    repeats: defaultdict[tuple[Words, frozenset[str]], dict[str, Table]] = defaultdict(dict)
    for table, (base, _) in readings.items():
        for word, rest in ((base[0], base[1:]), (base[-1], base[:-1])) if base[1:] else ():
            if (word,) not in subjects:
                repeats[rest, frozenset(table.names)][word] = table
    repeats = defaultdict(dict, {key: found for key, found in repeats.items() if len(found) > 1})
    layouts = Counter(word for word, _ in {(w, key[1]) for key in repeats for w in repeats[key]})
    return {
        table: _Reading(rest, readings[table].group._replace(tag=word + readings[table].group.tag))
        for (rest, _), found in repeats.items()
        for word, table in found.items()
        if layouts[word] >= _FEWEST_REPEATED
    }


def _families(readings: dict[Table, _Reading]) -> Iterator[list[Table]]:
    """The tables of one name and of like columns, where they lie in several groups."""
    named: defaultdict[str, list[Table]] = defaultdict(list)
    for table, (base, _) in readings.items():
        named[min(lemmas("".join(base)), key=lambda lemma: (len(lemma), lemma))].append(table)
    layered = sum(len({readings[t].group.layer for t in own}) > 1 for own in named.values())

    def repeats(one: Table, other: Table) -> bool:
        if readings[one].group.layer == readings[other].group.layer:
            return have_like_columns(one.names, other.names)
        ours, theirs = (_topics(table, readings[table].base) for table in (one, other))
        is_like = len(ours & theirs) > _LEAST_SHARED_BY_LAYERS * min(len(ours), len(theirs))
        return is_like or layered >= _FEWEST_REPEATED

    for namesakes in named.values():
        families: list[list[Table]] = []
        for table in namesakes:
            if family := next((f for f in families[:_MOST_LAYOUTS] if repeats(f[0], table)), None):
                family.append(table)
            else:
                families.append([table])
        yield from (one for one in families if len({readings[table].group for table in one}) > 1)


def _topics(table: Table, base: Collection[str]) -> set[Words]:
    """A table's columns' stems without its own name, so that `id` and `customer_id` are one."""
    stems = (column.words.stem for column in table.columns)
    return {tuple(w for w in stem if not any(alike(w, own) for own in base)) for stem in stems}
