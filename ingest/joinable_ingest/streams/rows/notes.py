"""What a follower says once, where messages cannot tell it enough. `doctor` repeats each."""

_AGAIN = "Then have the connector take a snapshot."
_ANEW = "Run `joinable unfollow` on it, and follow a new snapshot in a new topic."

NOTES = {
    "no-schema": "Its messages have no schema, so any decimal, date or timestamp is read as "
    "Debezium encodes it and matches no other source. In the connector, set "
    "value.converter.schemas.enable=true.",
    "no-key": "It has no key, and a change came without the old row, whose values therefore stay. "
    f"Give the table a primary key or REPLICA IDENTITY FULL, or set message.key.columns. {_ANEW}",
    "no-key-flat": "Its rows are flattened and have no key, so an update counts as a new row. Set "
    "message.key.columns, or follow it with --append if its rows never change.",
    "no-key-order": "It has no key and several partitions, so a row's delete may be read before "
    "the row, and a second snapshot counts each row again. Set message.key.columns, or give its "
    "topic one partition.",
    "no-key-snapshot": "A snapshot sent one of its tables again, and rows without a key cannot be "
    f"told by their table, so they count twice. Set message.key.columns. {_ANEW}",
    "no-key-truncate": "One of its tables was truncated, and rows without a key cannot be told by "
    "their table, so they stay. Set message.key.columns.",
    "unmarked": "A table was truncated, and an earlier release did not note which of a topic's "
    f"tables each row is of. If this topic has several, the wrong rows may have gone. {_AGAIN}",
    "unlike": "Its tables have different columns, so one that they drop or rename may keep its old "
    "values. Give each table a topic of its own.",
    "parent": "It seems to carry a partitioned table as well as its partitions, whose copies of a "
    "row may be read in either order. A truncate may then leave rows. Name the partitioned table "
    f"in table.exclude.list. {_ANEW}",
    "new-key": f"Its key is now other columns, so rows from before that are not replaced. {_ANEW}",
    "lost-key": "Some changes came without their key, as happens just before a key is renamed, so "
    f"it was read from their rows. If the table has no key any more: {_ANEW}",
    "moved-key": "Its key was renamed, which sends rows to other partitions, and changes from "
    f"before that were read after later ones. Some rows may be stale. {_ANEW}",
    "renamed": "The column {column} may be an older one renamed, or a new one, and is taken to be "
    "renamed. If it is new, have the connector take a snapshot.",
    "replaced": "The column {column} may have been given the values of another by a rename, which "
    "no message tells. If so, have the connector take a snapshot.",
    "lost-cell": "The column {column} lacks a long value that an update left out, as the row's "
    f"earlier record was gone or in another partition. Set REPLICA IDENTITY FULL. {_AGAIN}",
    "new-default": "The column {column} was added with a default, and no message tells that to "
    "the rows that were there. Have the connector take a snapshot.",
    "new-type": "The column {column} has a new type, and no message tells what that made of its "
    "values. If it changed them, have the connector take a snapshot.",
    "default": "The column {column} has a default, which Connect sends in place of NULL unless "
    f"value.converter.replace.null.with.default=false. Set that. {_AGAIN}",
    "unsigned": "The column {column} may be a BIGINT UNSIGNED that came as a negative number. Set "
    f"bigint.unsigned.handling.mode=precise. {_AGAIN}",
    "zero-date": "The column {column} has the first moment of 1970, which is how Debezium sends "
    "MySQL's zero date in a NOT NULL column. Let the column be NULL, or use --exclude-column.",
    "months": "The column {column} has intervals that may count months, which come as seconds of "
    f"an average month. Set interval.handling.mode=string. {_AGAIN}",
}


def note_text(note: str) -> str:
    """A note is stored as its code, and then any column's name."""
    code, _, column = note.partition(" ")
    return NOTES.get(code, code).format(column=f"{column!r:.200}")
