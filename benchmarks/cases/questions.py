"""The questions about a lake whose links are stored, through each interface.

A command, a request or a message is set beside the same call in Python, plus what the interface
costs at the least. It must give as many results as that call. Each interface has its own share of
the lake's tables, so no process is timed on a table that it was asked about before.
"""

import json
import warnings
from collections.abc import Callable
from contextlib import chdir
from dataclasses import dataclass
from operator import methodcaller
from statistics import median
from typing import NamedTuple

from cases import calls
from cases.case import NO_SLOWER, Row, case, require
from cases.floors import command_floor_ms, http_floor_ms, kafka_floor_ms
from timing import timed

INTERFACES = ("python", "command", "http", "kafka")
WARMING = 3


class Subject(NamedTuple):
    """What a question may be about: a table with its longest column, and two linked tables."""

    table: str
    column: str
    values: list
    words: str
    start: str
    end: str


@dataclass(frozen=True)
class Question:
    name: str
    field: str  # The part of the reply that is counted.
    call: Callable  # These three take a subject.
    route: str
    body: Callable | None  # With none, the subject's file is sent.
    words: Callable | None
    count: int = 20  # How many subjects it is timed on.


QUESTIONS = [
    Question(
        "search", "hits", lambda s: methodcaller("search", s.values),
        "search", lambda s: {"values": s.values},
        lambda s: ["search", s.table, "--column", s.column, "--include-self"],
    ),
    Question(
        "search_table", "tables", lambda s: methodcaller("search_table", s.table),
        "search/table", None, lambda s: ["search", s.table], 12,
    ),
    Question(
        "similar", "tables", lambda s: methodcaller("similar", table=s.table),
        "similar", None, lambda s: ["similar", s.table], 12,
    ),
    Question(
        "relationships, warm", "relationships", lambda s: methodcaller("relationship_report"),
        "relationships", lambda s: {}, lambda s: ["relationships"], 2,
    ),
    Question(
        "relationships around a table", "relationships",
        lambda s: methodcaller("relationship_report", around=s.start),
        "relationships", lambda s: {"around": s.start},
        lambda s: ["relationships", "--around", s.start],
    ),
    Question(
        "path", "paths", lambda s: methodcaller("join_paths", s.start, s.end),
        "join-paths", lambda s: {"start": s.start, "end": s.end},
        lambda s: ["path", s.start, s.end], 12,
    ),
    Question(
        "find", "tables", lambda s: methodcaller("find", s.words),
        "find", lambda s: {"words": s.words}, lambda s: ["find", s.words],
    ),
    Question(
        "describe", "tables", lambda s: methodcaller("describe", s.table),
        "describe", lambda s: {"tables": [s.table]}, None,
    ),
    Question(
        "questions of a review", "relationships", lambda s: methodcaller("questions"),
        "questions", lambda s: {}, None, 2,
    ),
    # Python and the command also look at the links' files, which a server does not.
    Question(
        "verify of the watched links", "checked", lambda s: methodcaller("verification"),
        "verify", lambda s: {}, lambda s: ["verify"], 2,
    ),
]  # fmt: skip


def subjects_for(bench, interface):
    count = WARMING + max(question.count for question in QUESTIONS)
    share, shares = INTERFACES.index(interface), len(INTERFACES)
    tables = bench.query_tables(count, share, shares)
    links = bench.draw(bench.lake.links(bench.now))
    require(links, "The lake has no link.")
    children = {parent: child for child, _, parent in links}
    subjects = []
    for turn, table in enumerate(tables):
        column = max(table.columns, key=lambda one: len(one.values))
        start, _, parent = links[(turn * shares + share) % len(links)]
        end = parent if children[parent] == start else children[parent]
        words = " ".join([table.name.rpartition("/")[2].partition(".")[0], column.name])
        values = sorted(map(str, column.values))
        subjects.append(Subject(table.name, column.name, values, words, start, end))
    return subjects


def in_turns(bench, question, interface, *askers):
    """Each asker's median time and its counts, after it has been warmed on other subjects."""
    subjects = bench.once(subjects_for, bench, interface)
    count = (
        bench.pick(2, 3)
        if interface == "command"
        else bench.count(question.count / 2, question.count)
    )
    warming = 0 if interface == "command" else min(WARMING, count // 2, len(subjects) // 2)
    with chdir(bench.lake.folder), warnings.catch_warnings(action="ignore"):
        runs = [[ask(one)[:2] for ask in askers] for one in subjects[: warming + count]][warming:]
    sides = [list(zip(*side, strict=True)) for side in zip(*runs, strict=True)]
    require(any(sides[0][1]), "Every answer is empty.")
    return [(median(times), counts) for times, counts in sides]


def asker(target, question):
    return lambda subject: calls.ask(target, question.call(subject), question.field)


def beside_python(bench, question, interface, ask):
    direct = asker(bench.lake.direct, question)
    (ours, counts), (theirs, expected) = in_turns(bench, question, interface, ask, direct)
    # A file that is uploaded, or read again, is not quite the indexed table of that name.
    require(not question.body or counts == expected, f"{counts} results, in Python {expected}.")
    return ours, theirs


def counted(reply, question):
    return calls.amount(reply if isinstance(reply, list) else reply[question.field])


def in_python(bench, question):
    """Beside the earlier commit, or for `find`, which that lacks, beside a column search."""
    earlier = bench.shared.earlier

    def ask(release, question):
        call = bench.once(_session, bench, release)
        return lambda subject: call(calls.ask, question.call(subject), question.field)

    if question.name == "find":
        name, peer, target = "a column search", ask(bench.now, QUESTIONS[0]), 10
    else:
        name, peer, target = earlier.name, ask(earlier, question), NO_SLOWER
    (ours, _), (theirs, _) = in_turns(bench, question, "python", ask(bench.now, question), peer)
    yield Row(ours, name, theirs, target)


def _session(bench, release):
    return bench.keep(release.session(bench.lake.linked(release), bench.lake.folder))


def as_command(bench, question):
    def ask(subject):
        words = *question.words(subject), "--json", "--index", bench.lake.idle
        run = bench.now.command(*words)
        return run.ms, counted(json.loads(run.answer), question)

    ours, direct = beside_python(bench, question, "command", ask)
    yield Row(ours, "Python and its start", direct + bench.once(command_floor_ms, bench), 3)


def over_http(bench, question):
    http = bench.lake.http

    def ask(subject):
        if question.body:
            sent = {"json": question.body(subject)}
        else:
            content = (bench.lake.folder / subject.table).read_bytes()
            sent = {"content": content, "params": {"filename": subject.table}}
        took, reply = timed(http.post, f"/v1/{question.route}", **sent)
        require(reply.is_success, reply.text)
        return took, counted(reply.json(), question)

    ours, direct = beside_python(bench, question, "http", ask)
    yield Row(ours, "Python and a bare request", direct + http_floor_ms(http), 2)


def over_kafka(bench, question):
    floor = bench.once(kafka_floor_ms, bench)
    ours, direct = beside_python(bench, question, "kafka", asker(bench.lake.kafka, question))
    yield Row(ours, "Python and an echo", direct + floor, 2)


_RUNS = in_python, as_command, over_http, over_kafka
for _interface, _run in zip(INTERFACES, _RUNS, strict=True):
    for _question in QUESTIONS:
        # In Python, searching and verifying have cases of their own. Some have no command.
        is_elsewhere = _run is in_python and _question.name.startswith(("search", "verify"))
        if not is_elsewhere and (_question.words or _run is not as_command):
            case(_question.name, _interface, question=_question)(_run)
