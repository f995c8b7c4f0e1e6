"""A link's clues as short sentences."""

from collections.abc import Iterator

from joinable_query.clues.names import short_name
from joinable_query.joins.columns import Column
from joinable_query.joins.composite import CompositeLink
from joinable_query.joins.evidence import Link


def reasons_of(link: Link) -> Iterator[str]:
    child, parent, clues = link.child, link.parent, link.clues
    yield _coverage(link)
    yield _uniqueness(parent)
    if clues["names"] >= 0.7:
        yield f"The name {child.name} agrees with {_named(parent)}."
    elif clues["names"]:
        yield f"The name {child.name} is like {_named(parent)}."
    elif clues["key_name"]:
        yield f"{child.name} is named like a key, but not after {_named(parent)}."
    else:
        yield "The names do not agree."
    if clues["range"] > 0.3:
        yield "The values spread over the key's range."
    elif clues["range"] < -0.3:
        yield "The values keep to the low end of the key's range."
    if clues.get("hierarchy", 0) > 0:
        yield "The rows look like a hierarchy: each points to another row of its table."
    if clues["own_key"]:
        yield f"{child.name} looks like its own table's key, which seldom refers to another."
    yield from _shared_reasons(clues, "values")


def composite_reasons(link: CompositeLink) -> Iterator[str]:
    found = "All" if link.shared == link.sampled else f"{link.shared:,} of"
    table = short_name(link.parents[0].table.id)
    sampled = "" if link.coverage.is_exact else " in a sample of rows"
    yield f"{found} {link.sampled:,} combinations{sampled} are in {table}."
    yield f"{' and '.join(column.name for column in link.parents)} are unique together."
    names = link.clues["names"]
    yield "The names agree." if names >= 0.7 else "The names do not all agree."
    yield from _shared_reasons(link.clues, "combinations")


def _shared_reasons(clues: dict[str, float], what: str) -> Iterator[str]:
    if clues["rare_values"] >= 0.5:
        yield f"Such {what} are unlikely to be shared by chance."
    if clues["other_source"]:
        yield "The tables are in different folders or databases."
    if clues["same_layout"]:
        yield "The tables have the same columns, so they may be parts or copies of one."


def _coverage(link: Link) -> str:
    size, shared, where = link.child.size, round(link.shared), _named(link.parent)
    if shared >= size and link.exact:
        return (
            f"Its one value is in {where}." if size == 1 else f"All {size:,} values are in {where}."
        )
    about = "" if link.exact else "About "
    counted = f"{about}{shared:,} of {size:,} values are in {where}"
    if not link.exact:
        return f"{counted}."
    if not (orphans := round(link.missing)):
        return f"{counted}; the rest stand for no value, as 0 or N/A do."
    if blanks := size - shared - orphans:
        return f"{counted}; {size - shared:,} are orphans, of which {blanks:,} may mean no value."
    return f"{counted}; {orphans:,} {'is an orphan' if orphans == 1 else 'are orphans'}."


def _uniqueness(parent: Column) -> str:
    if parent.unique is None and parent.may_be_key:
        return f"Whether {parent.name} is unique is not known."
    if not parent.may_be_key:
        return f"{parent.name} is no key, so a join may repeat rows."
    if not parent.unique:
        repeats = parent.filled_rows - parent.size
        return f"{parent.name} is nearly unique: a join repeats rows for {repeats:,} of its rows."
    if (repeats := parent.filled_rows - parent.size) > 0 and not parent.loose:
        return (
            f"{parent.name} is unique as written, but in {repeats:,} of its rows it is another "
            "row's value in another spelling."
        )
    return f"{parent.name} is unique{' and looks like the key' if parent.is_primary else ''}."


def _named(column: Column) -> str:
    return f"{short_name(column.table.id)}.{column.name}" if column.table.id else column.name
