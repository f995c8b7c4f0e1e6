"""A link's reasons in plain words: what was counted, and then the clues that weighed most.

A sentence states only what was measured. What inference merely believes "seems" or "looks" so.
"""

from collections.abc import Callable, Iterator, Sequence

from joinable_index.keys.table_ids import short_name
from joinable_query.inference import lexicon
from joinable_query.inference.candidates import Candidate
from joinable_query.inference.chance import number_at
from joinable_query.inference.coverage import UNKNOWN
from joinable_query.inference.names import SHORTENED, alike, words_of
from joinable_query.inference.near_misses import change_of
from joinable_query.inference.rows import repeats_of
from joinable_query.inference.tables import Column
from joinable_query.inference.weights import Weights

_MOST_CLUES = 4
# A weaker clue, or one that moves the log-odds by less, is not worth a sentence.
_LEAST_STRENGTH, _LEAST_ODDS = 0.4, 0.5
_NEARLY = 0.9  # The share of distinct values from which "nearly unique" is fair to say.
_ROUNDING = 0.005  # Of the magnitudes in a profile.
_SHORTEST_GLUED = 4

COMMON_NUMBERS = "Unrelated columns often share such numbers."


def _other_table(link: Candidate) -> str | None:
    own = (link.child.table, link.parent.table)
    if not (other := next((one for one in link.child.named_tables if one not in own), None)):
        return None
    is_namesake = short_name(other.id) == short_name(link.parent.table.id)
    name = other.id if is_namesake else short_name(other.id)
    return f"{link.child.name} is named like another table, {name}."


def _range(link: Candidate) -> str | None:
    """A profile's bounds are rounded, so in a narrow range they do not show where values end."""
    child, parent = link.child.profile, link.parent.profile

    def past_middle(error: float) -> float:
        middle = (number_at(parent.low - error) + number_at(parent.high - error)) / 2
        return number_at(child.high + error) - middle

    if "whole_range" in link.clues and past_middle(-_ROUNDING) > 0:
        return "The values reach past the middle of the key's range."
    if "low_end" in link.clues and past_middle(_ROUNDING) < 0:
        return "The values keep to the lower half of the key's range."
    return None


def _common_numbers(link: Candidate) -> str | None:
    is_rare = link.clues.get("rare_values", 0) >= _LEAST_STRENGTH
    return None if is_rare else COMMON_NUMBERS


def _layout(link: Candidate) -> str:
    same = "the same" if link.child.table.names == link.parent.table.names else "mostly the same"
    return f"The tables have {same} columns, so they may be parts or copies of one."


def _series(link: Candidate) -> str | None:
    table = short_name(link.parent.table.id)
    return None if _repeated_keys(link) else f"{table} has one row for each thing and time."


# A clue that is not here says nothing, and neither does a function that gives None.
SENTENCES: dict[str, str | Callable[[Candidate], str | None]] = {
    "completed_name": "Its own table's name supplies the rest of the parent's.",
    "subtype_name": "Its own table's name is like a longer form of {table}.",
    "other_table_name": _other_table,
    "role": "{child} is named like a role, and {table} seems to hold people or accounts.",
    "doer_name": "{child} is named like a doer, and {table} seems to hold people or accounts.",
    "abbreviated_name": "{child} looks like an abbreviation of {table}.",
    "attribute_name": "{child} may name an attribute, and not a row of {table}.",
    "flag_values": "It holds no number but 0 or 1, as a flag does.",
    "replica_parent": "{table} looks like a replica of another table.",
    "role_confirmed": "Another column that is named like a role is known to refer to this key.",
    "name_rejected": "Another parent was rejected for a column of this name.",
    "parent_rejected": "This key was rejected for another column, and confirmed for none.",
    "calendar": "{table} is named like a calendar.",
    "sources_join": "Other columns seem to join the same two sources.",
    "hierarchy_name": "{child} is named like a step in a hierarchy.",
    "measure_name": "{child} is named like a count, a measure or a flag.",
    "beside_type": "A type column beside it may point each row to another table.",
    "second_key": "{parent} does not look like its table's main key.",
    "whole_range": _range,
    "low_end": _range,
    "rare_values": "Such values are unlikely to be shared by chance.",
    "rare_combinations": "Such combinations are unlikely to be shared by chance.",
    "unnamed_numbers": _common_numbers,
    "same_codes": "Both hold mostly codes of the same length and case.",
    "only_blanks": "Its values may all stand for no value.",
    "plain_dates": "Unrelated tables share dates, and {table} is not named like a calendar.",
    "own_key": "{child} looks like its own table's key, which seldom refers to another.",
    "own_combination": "These columns include what looks like their own table's key.",
    "tree": "The rows look like a hierarchy.",
    "same_row": "In the rows that were compared, it mostly repeats the key of its own row.",
    "same_layout": _layout,
    "other_source": "The tables are in different folders, workbooks or databases.",
    "other_group": "The tables seem to belong to different tenants, days, layers or backups.",
    "namesakes_agree": "Another column named like {child} seems to refer to the same key.",
    "namesakes_differ": "Another column named like {child} seems to refer to another key.",
    "namesake_confirmed": "Another column named like {child} is known to refer to {target}.",
    "namesake_elsewhere": "Another column named like {child} is known to refer to another key.",
    "namesake_rejected": "A link to {target} was rejected for a column named like {child}.",
    "popular_parent": "Other columns seem to refer to this key too.",
    "popular_child": "Other columns seem to refer to {child} itself.",
    "parent_refers": "{parent} itself seems to refer to another key, which {child} may mean.",
    "reverse": "The link may run the other way.",
    "copied_attribute": "Another column seems to refer to {table}, so this may be only a copy.",
    "part_of_key": "It seems to be part of a link of several columns.",
    "series": _series,
    "one_column_suffices": "One of these columns seems to join the two tables by itself.",
    "single_key_exists": "{table} seems to have a key of one column.",
    "parts_agree": "At least one pair of the columns seems to lead to the same key.",
    "parts_differ": "At least one pair of the columns seems to lead to different keys.",
}


def reasons_of(link: Candidate, weights: Weights) -> Iterator[str]:
    yield from figures_of(link)
    if link.combination:
        yield _joint_uniqueness(link)
    yield names_of(link)
    yield from _weightiest(link, {name: abs(weights[name]) for name in link.clues})


def objections_to(link: Candidate, weights: Weights) -> list[str]:
    """The sentences of the clues that weigh most against a link."""
    return _weightiest(link, {name: -weights[name] for name in link.clues})


def _weightiest(link: Candidate, weights: Weights) -> list[str]:
    odds = {
        name: weights[name] * strength
        for name, strength in link.clues.items()
        if name in SENTENCES and strength >= _LEAST_STRENGTH
    }
    names = (name for name in sorted(odds, key=lambda n: -odds[n]) if odds[name] >= _LEAST_ODDS)
    return list(filter(None, (_sentence(name, link) for name in names)))[:_MOST_CLUES]


def _sentence(clue: str, link: Candidate) -> str | None:
    if callable(sentence := SENTENCES[clue]):
        return sentence(link)
    table = link.parent.table
    # A lesson holds for a link within any table, and for each edition of a parent.
    target = "this key or an edition of it" if table.editions else "this key"
    return sentence.format(
        child=link.child.name,
        parent=link.parent.name,
        table=short_name(table.id) or "its table",
        target="its own table" if table is link.child.table else target,
    )


def figures_of(link: Candidate) -> Iterator[str]:
    """The sentences that give a link's figures, as far as they were counted."""
    yield from coverage_in_words(link)
    if not link.combination:
        yield uniqueness_of(link.parent)


def coverage_in_words(link: Candidate) -> Iterator[str]:
    """How many of the child's values the parent has."""
    table = short_name(link.parent.table.id)
    what = "combinations" if link.combination else "values"
    if link.is_near_miss:
        is_whole = not (link.child.original.is_sampled or link.parent.original.is_sampled)
        written = _percent(link.written or 0)
        about = "" if is_whole or not written[0].isdigit() else "about "
        yield (
            f"A near miss: {about}{written} of the values match as written, "
            f"and more after {change_of(link)}."
        )
    if link.has_partial_parent and link.coverage is UNKNOWN:
        yield f"Only a part of {table} was read, so no value counts as an orphan."
        if link.unseen and link.shared:
            share = link.shared / (link.shared + link.unseen)
            yield f"About {share:.1%} of the {what} are in that part."
    elif link.filter and not link.combination and link.coverage.rows is None:
        some = "Some" if link.shared else "No"
        where = label_of([link.parent])
        yield f"{some} values were found in {where}. Those of this type could not be told apart."
    elif link.measured is UNKNOWN:
        yield "Its orphans could not be counted."
    elif link.is_sampled:
        share, where = min(link.share, 0.99 if link.missing else 1), label_of(link.parents)
        yield f"In the rows that were read, {_percent(share)} of the {what} are in {where}."
    elif link.combination:
        yield _sampled_coverage(link, what, table)
    elif link.filter:
        yield _sampled_coverage(link, "values of this type", label_of([link.parent]))
    elif link.is_near_miss:
        counted = _coverage(link)
        yield f"After that, {counted[0].lower()}{counted[1:]}"
    else:
        yield _coverage(link)


def names_of(link: Candidate) -> str:
    """What the names of a link's ends have in common."""
    pairs = zip(link.children, link.parents, strict=True)
    are_same = all(ours.name.casefold() == theirs.name.casefold() for ours, theirs in pairs)
    if link.combination:
        if are_same or link.clues.get("all_names", 0) >= SHORTENED:
            return "The names agree."
        return "Not all of the names are the same."
    child, parent, names = link.child.name, label_of([link.parent]), link.clues.get("names", 0)
    if link.filter:
        return f"The type {link.filter.value} in {link.filter.column} names the parent's table."
    if names >= SHORTENED and "measure_name" not in link.clues:
        return f"The name {child} agrees with {parent}."
    if are_same:
        return f"Both columns are named {child}."
    if names:
        return f"The name {child} is like {parent}."
    if word := _shared_word(link.child, link.parent):
        return f'The names share "{word}", which says little here.'
    if "key_name" in link.clues:
        return f"{child} is named like a key, but has no other word of {parent}."
    return "The names do not agree."


def _shared_word(child: Column, parent: Column) -> str | None:
    """A word in the names of both ends. One for "key" counts only if the name has no other."""
    table = set(words_of(parent.table.name))
    plain = lexicon.KEY_WORDS - table if child.words.stem else frozenset[str]()
    ours = {*words_of(child.name), *child.words.stem} - plain
    theirs = {*words_of(parent.name), *table} - plain
    for short, long in sorted(sorted((a, b), key=len) for a in ours for b in theirs):
        if alike(short, long) or (len(short) >= _SHORTEST_GLUED and short in long):
            return short
    return None


def _sampled_coverage(link: Candidate, what: str, where: str) -> str:
    sampled = "" if link.exact else " in a sample of rows"
    found = f"{link.shared:,.0f} of" if link.missing else "All"
    return f"{found} {link.shared + link.missing:,.0f} {what}{sampled} are in {where}."


def _coverage(link: Candidate) -> str:
    size, where = link.child.size, label_of([link.parent])
    shared = min(round(link.shared), size)
    what = "values inside its cells" if link.child.is_unpacked else "values"
    if shared == size and link.exact:
        return (
            f"All {size:,} {what} are in {where}." if size > 1 else f"Its one value is in {where}."
        )
    counted = f"{shared:,} of {size:,} {what} are in {where}"
    if not link.exact:
        return f"About {counted}."
    if not (orphans := round(link.missing)):
        return f"{counted}; the rest may stand for no value, as 0 or N/A do."
    if blanks := size - shared - orphans:
        return f"{counted}; {size - shared:,} are orphans, of which {blanks:,} may mean no value."
    return f"{counted}; {orphans:,} {'is an orphan' if orphans == 1 else 'are orphans'}."


def uniqueness_of(parent: Column) -> str:
    """Whether a parent's values repeat, and in how many rows."""
    name, original = parent.name, parent.original
    repeats = parent.filled_rows - parent.size
    read = " that were read" if parent.extent.sampled else ""
    if parent.is_versioned and (dates := parent.table.validity):
        return (
            f"{name} seems to have a row for each period from {dates[0].name} to {dates[1].name}."
        )
    if original.unique is None:
        return f"Whether {name} is unique is not known."
    if not original.unique:
        if (repeats := original.profile.repeats) <= 0:
            return f"{name} is not unique, so a join may repeat rows."
        if repeats <= (1 - _NEARLY) * parent.filled_rows:
            return (
                f"{name} is nearly unique: a join repeats rows for {repeats:,} of its rows{read}."
            )
        return (
            f"{name} is not unique: of its {parent.filled_rows:,} filled rows{read}, {repeats:,} "
            f"{'repeats' if repeats == 1 else 'repeat'} an earlier one, so a join may repeat rows."
        )
    if not parent.unique:
        return f"{name} is unique as written, but not after that change."
    if read:
        return f"{name} is unique in the rows that were read."
    if repeats > 0 and not parent.change:
        return (
            f"{name} is unique as written, but in {repeats:,} of its rows it is another "
            "row's value in another spelling."
        )
    return f"{name} is unique{' and looks like the key' if parent.is_primary else ''}."


def _joint_uniqueness(link: Candidate) -> str:
    names = " and ".join(column.name for column in link.parents)
    read = " that were read" if link.parent.extent.sampled else ""
    if repeats := _repeated_keys(link):
        return f"{names} are not unique together: they repeat in {repeats:,} of the rows{read}."
    return f"{names} are unique together{f' in the rows{read}' if read else ''}."


def _repeated_keys(link: Candidate) -> int:
    """How many of the parent's rows repeat a key of several columns."""
    return link.count.duplicates if link.count else repeats_of(link.parents)


def _percent(share: float) -> str:
    """Only none is 0%, and only all is 100%."""
    if 0 < share < 0.01:
        return "under 1%"
    return f"{share if share >= 1 else min(share, 0.99):.0%}"


def label_of(columns: Sequence[Column]) -> str:
    """One end of a link, as commands take it."""
    table, names = columns[0].table.id, ",".join(column.name for column in columns)
    return f"{short_name(table)}.{names}" if table else names
