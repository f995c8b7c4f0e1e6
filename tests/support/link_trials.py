"""Accepts links, changes their tables, and sets each verdict beside what the accepted SQL does."""

import csv
import json
import re
import sqlite3
import uuid
from contextlib import closing, contextmanager
from functools import partial
from typing import NamedTuple

import duckdb
import psycopg
import pyarrow as pa
import pyarrow.parquet as pq
import pymysql
import sqlglot
import yaml
from sqlglot import exp

import joinable
from accepted_sql import Accepted, Refused, fault_of
from followed import Partition, envelope, refreshed
from joinable_query.relationships.health.watches import WatchList
from joinable_query.requests.review import VerifyRequest
from random_links import ROW, Case

_ARROW_TYPES = {"integer": pa.int64(), "float": pa.float64()}
_POSTGRESQL_TYPES = {"integer": "bigint", "float": "float8"}
_MARIADB_TYPES = {
    "integer": "bigint",
    "float": "double",
    "text": "varchar(200)",
    "uuid": "char(36)",
}
_SQLITE_TYPES = {"float": "real", "uuid": "text", "date": "text"}


class Verdict(NamedTuple):
    """`fault` is the oracle's word, and `link` is there if the product did not call it sound."""

    place: str
    case: Case
    accepted: Accepted
    fault: str | None
    link: joinable.Relationship | None
    storage: "Storage"

    @property
    def outcome(self):
        if self.link and not self.link.problems:
            return "unchecked"
        if self.fault:
            return "broken" if self.link else "false pass"
        return "false alarm" if self.link else "holds"

    def __str__(self):
        said = self.link and (self.link.findings or self.link.unchecked)
        return (
            f"{self.outcome} from {self.place}: {self.case.kind}, {'; '.join(self.case.changes)}\n"
            f"  The SQL: {self.fault or 'holds'}\n  The check: {said or 'holds'}\n"
            f"  {self.accepted.sql.rpartition(' ON ')[2]}\n  {self.accepted.entry}"
        )


class Trial:
    """Some links in one `storage`, accepted as they are now. `file` becomes their joins file."""

    def __init__(self, storage, cases, file):
        self._storage, self._file, index = storage, file, storage.index
        storage.put([table for case in cases for table in case.tables])
        decided = index.decide([joinable.Decision("confirm", **self._ends(x)) for x in cases])
        if stated := [
            self._ends(case) | _as_written(link) | case.terms
            for case, link in zip(cases, decided, strict=True)
            if case.terms and not (case.child.wrappers and storage.finds_nested_keys)
        ]:
            file.write_text(json.dumps({"version": 2, "links": stated}))
            index.confirm_file(file)
        storage.catch_up()
        # The file keeps its text, without the links that inference has added.
        head, *texts = re.split(r"(?m)^(?=  - child:)", index.joins_file().split("rejected:")[0])
        entries = {text: yaml.load(text, yaml.BaseLoader)[0] for text in texts}
        texts = {_names(entry.get): text for text, entry in entries.items()}
        links = {_names_of(link): link for link in index.relationship_report().relationships}
        self.accepted = {
            names: Accepted(links[names].sql, entries[texts[names]])
            for names in map(_names_in, cases)
        }
        file.write_text(head + "".join(texts[names] for names in self.accepted), encoding="utf-8")

    def verdicts(self, cases, *, values=False):
        """Store the tables of these cases, and ask each place that can check their links."""
        storage = self._storage
        watches = storage.index.store.companion(WatchList).current().watches.values()
        tolerances = {_names_of(watch): watch.tolerance for watch in watches}
        storage.put([table for case in cases for table in case.tables])
        found = {storage.watched_place: VerifyRequest(None).answer(storage.index.store)}
        if storage.location:
            found[storage.place] = joinable.verify(self._file, storage.location, values=values)
        failing = {
            place: {_names_of(link): link for link in (*one.broken, *one.unchecked)}
            for place, one in found.items()
        }
        with storage.runner() as run:
            for case in cases:
                accepted = self.accepted[names := _names_in(case)]
                fault, watched = fault_of(case, accepted, run), accepted.within(tolerances[names])
                for place, links in failing.items():
                    own = watched if place == storage.watched_place else accepted
                    said = fault if own == accepted else fault_of(case, own, run)
                    yield Verdict(place, case, own, said, links.get(names), storage)

    def _ends(self, case):
        return {
            "child": self._storage.id_of(case.child),
            "child_columns": case.child_columns,
            "parent": self._storage.id_of(case.parent),
            "parent_columns": case.parent_columns,
        }


def _names_in(case):
    pairs = frozenset(zip(case.child_columns, case.parent_columns, strict=True))
    return case.child.name, case.parent.name, pairs


def _names_of(link):
    return _names(partial(getattr, link))


def _names(field):
    """What tells a link from the others, with its tables' own names in place of their ids."""
    names = (re.search(r"(\w+)(\.csv|\.parquet)?$", field(end))[1] for end in ("child", "parent"))
    return *names, frozenset(zip(field("child_columns"), field("parent_columns"), strict=True))


class Storage:
    """Where tables lie. `joinable.verify` reads its `location`, and `index` watches it."""

    location, finds_nested_keys = None, True

    def catch_up(self):
        """Give the index what it has come to need since its tables were stored."""
        self.index.index(self.location, jobs=1)


class Files(Storage):
    def __init__(self, index, folder, format):
        self.index, self.location, self._format = index, folder, format
        self.place, self.watched_place = f"{format} files", f"the index of {format} files"
        folder.mkdir()

    def id_of(self, table):
        return f"{table.name}.{self._format}"

    def put(self, tables):
        for table in tables:
            path = self.location / self.id_of(table)
            if table.is_dropped:
                path.unlink(missing_ok=True)
            elif self._format == "parquet":
                pq.write_table(_arrow(table), path)
            else:
                with path.open("w", newline="", encoding="utf-8") as file:
                    csv.writer(file).writerows([table.header, *table.records()])
        self.catch_up()

    def catch_up(self):
        self.index.index(self.location, root=self.location, jobs=1)

    @contextmanager
    def runner(self, *, is_strict=True):
        with duckdb.connect(config={"threads": 1}) as database:
            database.execute("SET file_search_path = ?", [str(self.location)])
            yield partial(_run_in_duckdb if is_strict else _run, database)


class _DatabaseFile(Files):
    def __init__(self, index, folder):
        super().__init__(index, folder, self.ending)
        self._path = folder / f"shop.{self.ending}"

    def put(self, tables):
        with closing(self.connect(self._path)) as database:
            for table in tables:
                database.execute(f"DROP TABLE IF EXISTS {table.name}")
                if not table.is_dropped:
                    self._create(database, table)
            database.commit()
        self.catch_up()


class DuckDB(_DatabaseFile):
    ending, connect = "duckdb", staticmethod(duckdb.connect)

    def id_of(self, table):
        return table.name

    def _create(self, database, table):
        database.from_arrow(_arrow(table)).create(table.name)

    @contextmanager
    def runner(self, *, is_strict=True):
        with duckdb.connect(self._path, read_only=True) as database:
            yield partial(_run_in_duckdb if is_strict else _run, database)


class SQLite(_DatabaseFile):
    ending, connect = "sqlite", staticmethod(sqlite3.connect)

    def id_of(self, table):
        return table.name

    def _create(self, database, table):
        database.execute(_creation(table, _SQLITE_TYPES, '"'))
        marks = ", ".join("?" * len(table.types))
        database.executemany(f"INSERT INTO {table.name} VALUES ({marks})", table.records())

    @contextmanager
    def runner(self, *, is_strict=True):
        with closing(sqlite3.connect(self._path)) as database:
            yield partial(_run, database, errors=sqlite3.Error)


class PostgreSQL(Storage):
    place, watched_place = "PostgreSQL", "the index of PostgreSQL"

    def __init__(self, index, url, connection):
        self.index, self.location, self._connection = index, url, connection

    def id_of(self, table):
        return table.name

    def put(self, tables):
        with self._connection.transaction(), self._connection.cursor() as cursor:
            for table in tables:
                cursor.execute(f"DROP TABLE IF EXISTS {table.name}")
                if table.is_dropped:
                    continue
                cursor.execute(_creation(table, _POSTGRESQL_TYPES, '"'))
                with cursor.copy(f"COPY {table.name} FROM STDIN") as copy:
                    for record in table.records():
                        copy.write_row(record)
        self.catch_up()

    @contextmanager
    def runner(self, *, is_strict=True):
        def run(sql):
            try:
                return self._connection.execute(sql, prepare=False).fetchall()
            except (psycopg.ProgrammingError, psycopg.DataError) as error:
                raise Refused(str(error).splitlines()[0]) from None

        yield run


class MariaDB(PostgreSQL):
    place, watched_place = "MariaDB", "the index of MariaDB"

    def put(self, tables):
        with self._connection.cursor() as cursor:
            for table in tables:
                cursor.execute(f"DROP TABLE IF EXISTS {table.name}")
                if not table.is_dropped:
                    cursor.execute(_creation(table, _MARIADB_TYPES, "`"))
                    marks = ", ".join(["%s"] * len(table.types))
                    cursor.executemany(
                        f"INSERT INTO {table.name} VALUES ({marks})", table.records()
                    )
        self.catch_up()

    @contextmanager
    def runner(self, *, is_strict=True):
        with self._connection.cursor() as cursor:
            yield partial(_run, cursor, errors=pymysql.Error)


class Topics(Storage):
    """A topic of Debezium's changes for each table. One that is dropped loses all its rows."""

    # A follower does not look for lists or JSON inside text, so such links are given their steps.
    watched_place, finds_nested_keys = "followed topics", False

    def __init__(self, index):
        self.index, self._logs, self._tables, self._sent = index, {}, {}, {}

    def id_of(self, table):
        return table.name

    def put(self, tables):
        for table in tables:
            if table.name not in self._logs:
                self._logs[table.name] = Partition(self.index, topic=table.name)
            log, sent = self._logs[table.name], self._sent.get(table.name, {})
            records = [] if table.is_dropped else table.records()
            rows = {r[ROW]: r for r in (dict(zip(table.header, x, strict=True)) for x in records)}
            for key in sent | rows:
                if repr(rows.get(key)) != repr(sent.get(key)):  # 1.0 is not sent as 1 is.
                    op = "c" if key not in sent else "u" if key in rows else "d"
                    source = {"table": table.name, "lsn": len(log.records) + 1}
                    log.add(key, envelope(op, rows.get(key)) | {"source": source})
            self._tables[table.name], self._sent[table.name] = table, rows
        self.catch_up()

    def catch_up(self):
        for log in self._logs.values():
            log.take()
            refreshed(log)
        VerifyRequest(None).answer(self.index.store)  # The monitor's look asks for the keys.
        for log in self._logs.values():
            log.keep_keys()

    @contextmanager
    def runner(self):
        with duckdb.connect(config={"threads": 1}) as database:
            for name, table in self._tables.items():
                database.register(name, _arrow(table, is_json=True))
            yield partial(_run_in_duckdb, database)


def _as_written(link):
    """What a person who edits a link's steps leaves of its entry."""
    types = {one.name: one.type for one in link.terms.parent.columns if one.type}
    return {"child": link.child, "parent": link.parent, "parent_types": types}


def _creation(table, types, quote):
    columns = (
        f"{quote}{name}{quote} {types.get(type, type)}" for name, type in table.header.items()
    )
    return f"CREATE TABLE {table.name} ({', '.join(columns)})"


def _run(cursor, sql, errors=duckdb.Error):
    try:
        result = cursor.execute(sql)
        return list((cursor if isinstance(result, int) else result).fetchall())
    except errors as error:
        raise Refused(str(error).splitlines()[0]) from None


def _arrow(table, *, is_json=False):
    def array(cells, type):
        if type == "uuid" and not is_json:
            return pa.array([cell and uuid.UUID(cell).bytes for cell in cells], pa.uuid())
        own = pa.array(cells, _ARROW_TYPES.get(type, pa.string()))
        return own.cast(pa.date32()) if type == "date" and not is_json else own

    arrays = map(array, map(table.cells, table.types), table.header.values())
    return pa.table(dict(zip(table.header, arrays, strict=True)))


def _run_in_duckdb(database, sql):
    """DuckDB casts text to whatever it is compared with. That is refused here, as by PostgreSQL."""
    query = sqlglot.parse_one(sql, "duckdb")
    join = query.args["joins"][-1]
    tests = [one for one in join.args["on"].find_all(exp.EQ) if one.parent_select is query]
    sides = [exp.func("TYPEOF", side.copy()) for one in tests for side in (one.left, one.right)]
    join.set("on", exp.true())
    try:
        rows = database.execute(sql).fetchall()
        types = database.execute(
            query.select(*sides, append=False).limit(1).sql("duckdb")
        ).fetchone()
    except duckdb.Error as error:
        raise Refused(str(error).splitlines()[0]) from None
    for pair in zip(types[::2], types[1::2], strict=True) if types else ():
        if pair.count("VARCHAR") == 1:
            raise Refused(f"it compares {pair[0]} with {pair[1]}")
    return rows
