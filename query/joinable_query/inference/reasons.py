"""A link's reasons in plain words: what was counted, and then the clues that weighed most."""

from collections.abc import Iterator

from joinable_index.keys.table_ids import short_name
from joinable_query.inference.candidates import Candidate
from joinable_query.inference.coverage import UNKNOWN
from joinable_query.inference.names import SHORTENED
from joinable_query.inference.near_misses import change_of
from joinable_query.inference.tables import Column
from joinable_query.inference.weights import Weights

_MOST_CLUES = 4
# A weaker clue, or one that moves the log-odds by less, is not worth a sentence.
_LEAST_STRENGTH, _LEAST_ODDS = 0.4, 0.5
_SENTENCES = {
    "completed_name": "Its own table's name supplies the rest of the parent's.",
    "subtype_name": "Its own table is named after {table}.",
    "other_table_name": "{child} is named after another table.",
    "role": "{child} names a role, and {table} holds people.",
    "hierarchy_name": "{child} is named like a step in a hierarchy.",
    "measure_name": "{child} is named like a count or a measure.",
    "beside_type": "A type column beside it may point each row to another table.",
    "second_key": "{parent} is not its table's main key.",
    "whole_range": "The values spread over the key's range.",
    "low_end": "The values keep to the low end of the key's range.",
    "rare_values": "Such values are unlikely to be shared by chance.",
    "rare_combinations": "Such combinations are unlikely to be shared by chance.",
    "unnamed_numbers": "Unrelated columns often share such numbers.",
    "same_codes": "Both hold codes of the same length and case.",
    "only_blanks": "Its values may all stand for no value.",
    "plain_dates": "Unrelated tables share dates, and {table} is no calendar.",
    "own_key": "{child} looks like its own table's key, which seldom refers to another.",
    "own_combination": "These columns are their own table's key.",
    "tree": "The rows look like a hierarchy: each points to another row of its table.",
    "same_row": "It mostly repeats the key of its own row.",
    "same_layout": "The tables have the same columns, so they may be parts or copies of one.",
    "other_source": "The tables are in different folders or databases.",
    "other_group": "The tables belong to different tenants, days or layers.",
    "namesakes_agree": "Other columns named {child} refer to the same key.",
    "namesakes_differ": "Other columns named {child} refer to another key.",
    "namesake_confirmed": "Another column named {child} is known to refer to this key.",
    "namesake_elsewhere": "Another column named {child} is known to refer to another key.",
    "namesake_rejected": "This key was rejected for another column named {child}.",
    "popular_parent": "Many other columns refer to this key.",
    "popular_child": "Other columns refer to {child} itself.",
    "parent_refers": "{parent} itself refers to a key that also has these values.",
    "reverse": "The link may run the other way.",
    "copied_attribute": "It goes with another link to {table}, so it may be only a copy.",
    "part_of_key": "It is part of a link of several columns.",
    "series": "{table} has one row for each thing and time.",
    "one_column_suffices": "One of these columns joins the two tables by itself.",
    "single_key_exists": "{table} has a key of one column.",
    "parts_agree": "The paired columns refer to the same keys.",
    "parts_differ": "Some paired columns refer to different keys.",
}


def reasons_of(link: Candidate, weights: Weights) -> Iterator[str]:
    yield from figures_of(link)
    yield from _of_combination(link) if link.combination else _of_column(link)
    odds = {
        name: abs(weights[name] * strength)
        for name, strength in link.clues.items()
        if name in _SENTENCES and strength >= _LEAST_STRENGTH
    }
    table = short_name(link.parent.table.id) or "its table"
    for name in sorted(odds, key=lambda name: -odds[name])[:_MOST_CLUES]:
        if odds[name] >= _LEAST_ODDS:
            yield _SENTENCES[name].format(
                child=link.child.name, parent=link.parent.name, table=table
            )


def figures_of(link: Candidate) -> Iterator[str]:
    """The sentences that give a link's figures, as far as they were counted."""
    if link.is_near_miss:
        yield (
            f"A near miss: {link.written:.0%} of the values match as written, and more after "
            f"{change_of(link)}."
        )
    if link.has_partial_parent and link.coverage is UNKNOWN:
        where = short_name(link.parent.table.id)
        yield f"Only a part of {where} was read, so no value counts as an orphan."
        if link.unseen and link.shared:
            share = link.shared / (link.shared + link.unseen)
            yield f"About {share:.1%} of the values are in that part."
    elif link.is_sampled:
        share, where = min(link.share, 1 if not link.missing else 0.99), _named(link.parent)
        yield f"In the rows that were read, {share:.0%} of the values are in {where}."
    elif link.measured is UNKNOWN and not link.filter:
        yield "Its orphans could not be counted."
    elif link.combination:
        yield _sampled_coverage(link, "combinations", short_name(link.parent.table.id))
    else:
        yield _typed_coverage(link) if link.filter else _coverage(link)
    if not link.combination:
        yield _uniqueness(link.parent)


def _of_column(link: Candidate) -> Iterator[str]:
    child, parent, names = link.child.name, _named(link.parent), link.clues.get("names", 0)
    if link.filter:
        yield f"The type {link.filter.value} in {link.filter.column} names the parent's table."
    elif names:
        yield f"The name {child} {'agrees with' if names >= SHORTENED else 'is like'} {parent}."
    elif "key_name" in link.clues:
        yield f"{child} is named like a key, but not after {parent}."
    else:
        yield "The names do not agree."


def _of_combination(link: Candidate) -> Iterator[str]:
    yield f"{' and '.join(column.name for column in link.parents)} are unique together."
    is_named = link.clues.get("all_names", 0) >= SHORTENED
    yield "The names agree." if is_named else "The names do not all agree."


def _typed_coverage(link: Candidate) -> str:
    where = _named(link.parent)
    if link.coverage.rows is None:
        return f"Some values are in {where}, but those of this type could not be told apart."
    return _sampled_coverage(link, "values of this type", where)


def _sampled_coverage(link: Candidate, what: str, where: str) -> str:
    found = f"{link.shared:,.0f} of" if link.missing else "All"
    sampled = "" if link.exact else " in a sample of rows"
    return f"{found} {link.shared + link.missing:,.0f} {what}{sampled} are in {where}."


def _coverage(link: Candidate) -> str:
    size, shared, where = link.child.size, round(link.shared), _named(link.parent)
    what = "values inside its cells" if link.child.is_unpacked else "values"
    if shared >= size and link.exact:
        return (
            f"All {size:,} {what} are in {where}." if size > 1 else f"Its one value is in {where}."
        )
    counted = f"{shared:,} of {size:,} {what} are in {where}"
    if not link.exact:
        return f"About {counted}."
    if not (orphans := round(link.missing)):
        return f"{counted}; the rest stand for no value, as 0 or N/A do."
    if blanks := size - shared - orphans:
        return f"{counted}; {size - shared:,} are orphans, of which {blanks:,} may mean no value."
    return f"{counted}; {orphans:,} {'is an orphan' if orphans == 1 else 'are orphans'}."


def _uniqueness(parent: Column) -> str:
    repeats = parent.filled_rows - parent.size
    if parent.is_versioned and (dates := parent.table.validity):
        return f"{parent.name} has a row for each period from {dates[0].name} to {dates[1].name}."
    if not parent.may_be_key:
        return f"{parent.name} is no key, so a join may repeat rows."
    if parent.unique is None:
        return f"Whether {parent.name} is unique is not known."
    if parent.unique and parent.extent.sampled:
        return f"{parent.name} is unique in the rows that were read."
    if not parent.unique:
        return f"{parent.name} is nearly unique: a join repeats rows for {repeats:,} of its rows."
    if repeats > 0 and not parent.change:
        return (
            f"{parent.name} is unique as written, but in {repeats:,} of its rows it is another "
            "row's value in another spelling."
        )
    return f"{parent.name} is unique{' and looks like the key' if parent.is_primary else ''}."


def _named(column: Column) -> str:
    return f"{short_name(column.table.id)}.{column.name}" if column.table.id else column.name
