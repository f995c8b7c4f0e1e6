"""Step 1: learn how each source names things, and so what its tables and columns are about."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import chain, islice

from joinable_query.inference import lexicon
from joinable_query.inference.copies import replicas_among
from joinable_query.inference.groups import find_groups
from joinable_query.inference.keys import MOST_REPEATS, mark_keys
from joinable_query.inference.names import (
    MENTIONED,
    SAME,
    Name,
    Words,
    abbreviates,
    is_among,
    lemmas,
    name_from,
    own_agreement,
    words_of,
)
from joinable_query.inference.tables import Column, Group, Table
from joinable_query.inference.wording import SHORTEST_WORD, Split, expander, splitter

_GLUED_PREFIX_CHARS = range(6, 1, -1)
_PREFIXED_SHARE = 0.6
_FEWEST_PREFIXED = 3
_MOST_NAMED_TABLES = 4
_ROW_ID_SHARE, _FEWEST_ROW_IDS = 0.4, 5
_OUTSIZED = 3


def learn(tables: Sequence[Table]) -> list[Column]:
    """Fills in the tables and their columns. Gives the columns with each group's together."""
    find_groups(tables)
    homes: defaultdict[str, list[Table]] = defaultdict(list)
    for table in sorted(tables, key=lambda table: (table.home, table.group, table.name, table.id)):
        homes[table.home].append(table)
    for own in homes.values():
        _learn_names(own)
        mark_keys(own)
    columns = [column for own in homes.values() for table in own for column in table.columns]
    for order, column in enumerate(columns):
        column.order = order
    return columns


def _learn_names(tables: list[Table]) -> None:
    prefixes = {table: _column_prefix(table) for table in tables}
    modules, split = _module_prefixes(tables), splitter(tables, prefixes)
    row_ids = _row_ids(tables)
    for table in replicas_among(tables):
        table.is_replica = True
    named: defaultdict[str, dict[Group, list[Table]]] = defaultdict(dict)
    for table in tables:
        if table.words[1:] and table.words[0] in modules and not table.is_replica:
            table.prefix, table.words = table.words[0], table.words[1:]
        table.words = split(table.words)
        titles = [table.words, *map(split, table.titles)]
        titles += [tuple(word for word in table.words if word not in lexicon.HISTORY_WORDS)]
        table.titles = tuple(filter(None, dict.fromkeys(titles)))
        for column in table.columns:
            if column.words in row_ids:
                column.words, column.stems, column.own = Name((), True), (), SAME
            else:
                _name(column, prefixes[table], split)
        _mark_people(table)
        _mark_typed_ids(table)
        for lemma in {lemma for title in table.titles for lemma in lemmas("".join(title))}:
            named[lemma].setdefault(table.group, []).append(table)
    expand = expander(tables)
    for table in tables:
        # What a table's columns begin with is what others call it, unless that is another's name.
        prefix = prefixes[table]
        is_taken = prefix in lexicon.THING_WORDS or any(map(named.__contains__, lemmas(prefix)))
        if len(prefix) >= SHORTEST_WORD and not is_taken:
            table.titles += ((prefix,),)
        for column in table.columns:
            _find_named_tables(column, named, split)
            if column.words.keyed and not column.named_tables:
                column.expansions = expand(column.words.stem)


def _find_named_tables(
    column: Column, named: Mapping[str, dict[Group, list[Table]]], split: Split
) -> None:
    def tables_named(words: Words) -> list[Table]:
        found = filter(None, map(named.get, lemmas("".join(words))))
        return [one for own in found for one in _nearest(own, column.table.group)]

    column.named_tables = tables_named(column.words.stem)
    # A key word may be a part of a table's name, as in `code_reviews`, or all of it.
    if not column.named_tables and column.words.keyed and (words := words_of(column.name))[1:]:
        stem = words if column.words.stem else words[:-1]
        column.named_tables = tables_named(stem)
        if column.named_tables:
            column.stems += (split(stem),)
    if all(table is column.table for table in column.named_tables):
        column.role = column.words.role
    # In `user_alerts`, a `user_id` is no short way to write `user_alert_id`, if there are users.
    is_another = any(t.group == column.table.group for t in column.named_tables)
    if is_another and column.table not in column.named_tables:
        column.own = min(column.own, MENTIONED)


def _row_ids(tables: list[Table]) -> set[Name]:
    """The names, such as `rowid`, that the source gives to the numbers of any table's rows.

    Tables that share a real key, as a survey's waves do, have about as many rows, or repeat it.
    """
    firsts: defaultdict[Name, list[Column]] = defaultdict(list)
    others = Counter[Name]()
    for column in (column for table in tables for column in table.columns):
        if column.profile.kind == "integer" and column.repeats <= MOST_REPEATS:
            firsts[column.words].append(column)
        else:
            others[column.words] += 1
    subjects = {lemma for table in tables for lemma in lemmas("".join(table.words[-1:]))}
    least = max(_ROW_ID_SHARE * len(tables), _FEWEST_ROW_IDS)
    return {
        name
        for name, own in firsts.items()
        if name.keyed and name.stem and name.stem[-1] not in subjects
        if sum(column.is_first for column in own) >= max(least, 10 * others[name])
        if sum(_OUTSIZED * one.size < max(c.size for c in own) for one in own[:50]) > 1
        and sum(column.is_counter for column in own) >= len(own) / 4
    }


def _nearest(namesakes: dict[Group, list[Table]], group: Group) -> Iterator[Table]:
    tables = namesakes.get(group) or chain.from_iterable(namesakes.values())
    return islice(tables, _MOST_NAMED_TABLES)


def _name(column: Column, prefix: str, split: Split) -> None:
    table, words = column.table, words_of(column.name)
    whole = short = _split_name(words, split)
    if words and prefix and words[0].startswith(prefix):
        short = _split_name(tuple(filter(None, (words[0][len(prefix) :], *words[1:]))), split)
    elif len(whole.stem) > 1 and len(initials := whole.stem[0]) < SHORTEST_WORD:
        short = Name(whole.stem[1:], whole.keyed) if _is_own(initials, table) else whole
    column.words = short if short.stem else whole
    stems = [column.words.stem, whole.stem]
    if words and words[0] in lexicon.KEY_WORDS:
        # What begins with its key word puts the thing next: `fk_user_author` is an author user.
        stems.append(whole.stem[::-1])
    column.stems = tuple(filter(None, dict.fromkeys(stems)))
    if not column.stems or (not short.stem and len(prefix) < SHORTEST_WORD):
        column.own = SAME
    else:
        column.own = _own_agreement(column.stems, table.titles)


@lru_cache(2**16)
def _own_agreement(stems: tuple[Words, ...], titles: tuple[Words, ...]) -> float:
    return max((own_agreement(stem, title) for stem in stems for title in titles), default=0.0)


def _split_name(words: Words, split: Split) -> Name:
    stem, keyed = name_from(words)
    return Name(split(stem), keyed)


def _is_own(prefix: str, table: Table) -> bool:
    return any(abbreviates(prefix, "".join(table.words[at:])) for at in range(len(table.words)))


def _column_prefix(table: Table) -> str:
    """The word or the letters that most of a table's columns begin with, as `post_` or `agg`."""
    prefix, count = _commonest_start(tuple([c.name for c in table.columns if c.words.stem]))
    return prefix if count >= _FEWEST_PREFIXED or (count and _is_own(prefix, table)) else ""


@lru_cache(2**14)
def _commonest_start(names: tuple[str, ...]) -> tuple[str, int]:
    """With how many of these names begin with it. That is 0 unless most do."""
    named = list(filter(None, map(words_of, names)))
    least = max(_PREFIXED_SHARE * len(named), 2)
    glued = [words[0] for words in named if len(words) == 1]
    starts = [Counter(words[0] for words in named if words[1:] and not words[1].isdigit())]
    starts += [
        Counter(word[:chars] for word in set(glued) if len(word) > chars + 1)
        for chars in _GLUED_PREFIX_CHARS
    ]
    found = [counts.most_common(1)[0] for counts in starts if counts]
    prefix, count = max(found, key=lambda one: one[1], default=("", 0))
    return (prefix, count) if count >= least else ("", 0)


def _module_prefixes(tables: list[Table]) -> set[str]:
    """The words that several tables begin with, and that no table or key is about."""
    firsts = Counter(words[0] for words in {table.words for table in tables} if words[1:])
    subjects = {table.words[0] for table in tables if len(table.words) == 1}
    keyed = (c.words.stem for table in tables for c in table.columns if c.words.keyed)
    subjects |= {stem[0] for stem in keyed if stem}
    return {word for word, count in firsts.items() if count > 1} - subjects


def _mark_people(table: Table) -> None:
    words = name_from(table.words).stem
    # A `bank_account` is nobody's login.
    subject = () if words[1:] and "account" in lemmas(words[-1]) else words[-1:]
    columns = {"".join(words_of(column.name)) for column in table.columns}
    table.has_accounts = not lexicon.ACCOUNT_COLUMNS.isdisjoint(columns) or any(
        is_among(word, lexicon.ACCOUNTS) for word in subject
    )
    table.has_people = (
        table.has_accounts
        or any(is_among(word, lexicon.PEOPLE) for word in subject)
        or not lexicon.PERSON_COLUMNS.isdisjoint(columns)
    )


def _mark_typed_ids(table: Table) -> None:
    """`commentable_id` goes with `commentable_type`, and `object_id` with any type."""
    types = {
        stem[:-1]: column
        for column in table.columns
        if (stem := column.words.stem) and stem[-1] in lexicon.TYPE_WORDS
        if not (column.words.keyed and stem[-1] in lexicon.THING_WORDS)
    }
    for column in table.columns if types else ():
        stem, keyed = column.words
        if keyed and stem and column.own < SAME and column not in types.values():
            vague = next(iter(types.values())) if stem[-1] in lexicon.THING_WORDS else None
            column.type_column = types.get(stem) or (vague and types.get(stem[:-1], vague))
