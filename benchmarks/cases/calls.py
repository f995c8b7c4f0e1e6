"""What a session times. Each function takes an index, and gives milliseconds and a plain answer.

An earlier release runs these too, so they use only public names. As a program, this is a session.
"""

import os
import pickle
import sys
import traceback
import warnings

import joinable
from timing import timed


def index_generated(index, make, count, seed):
    took, report = timed(index.index, make(count, seed))
    return took, report.columns


def relationships(index):
    took, links = timed(index.relationships)
    return took, [(link.child, link.child_columns, link.parent) for link in links]


def search_table(index, file):
    """The tables found, each with its bridge or None. Reading the file is not on the clock."""
    [read] = joinable.read_tables(file)
    columns = {column.name: column.values for column in read.columns}
    profiles = {column.name: column.profile for column in read.columns}
    own = {"table": read.name, "exclude_tables": [read.name]}
    took, found = timed(index.search_table, columns, profiles=profiles, **own)
    return took, [(one.table, getattr(one, "via", None)) for one in found.tables]


def foreign_keys(index):
    return timed(lambda: sum(1 for _ in index.foreign_keys()))


def ask(index, call, field):
    """Any call, and how much its reply has in that field."""
    took, reply = timed(call, index)
    return took, amount(reply if isinstance(reply, list) else getattr(reply, field))


def amount(listed):
    return listed if isinstance(listed, int) else len(listed)


def _serve(place):
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever else is printed stays out of the replies.
    warnings.simplefilter("ignore")
    with joinable.open(place) as index:
        while sys.stdin.buffer.peek(1):
            name, arguments = pickle.load(sys.stdin.buffer)
            try:
                reply = globals()[name](index, *arguments)
            except Exception:  # Other cases still need this session.
                reply = traceback.format_exc()
            pickle.dump(reply, replies)
            replies.flush()


if __name__ == "__main__":
    _serve(sys.argv[1])
