"""`mysql://HOST:PORT/DATABASE`: the tables of MySQL or MariaDB, streamed row by row."""

import configparser
import math
import os
import re
import ssl
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

import pyarrow as pa

from joinable_index.errors import InvalidInput
from joinable_ingest.cleaning.arrays import TEXT
from joinable_ingest.cleaning.dialect import Selection
from joinable_ingest.columns.arrow_text import each_distinct, plain_numbers, typed_field
from joinable_ingest.columns.spelling import clock_text
from joinable_ingest.engines.mysql import MySQL as MySQLEngine
from joinable_ingest.engines.relations import ALWAYS, Field, Relation
from joinable_ingest.extras import required
from joinable_ingest.sources.database import TOO_SLOW
from joinable_ingest.sources.database_table import DatabaseSource
from joinable_ingest.sources.source import Source, sentence
from joinable_ingest.sources.url import DatabaseUrl, Url

_BATCH_ROWS = 4_096
_NO_SUCH_TABLE = 1146
_OPTIONS = {"user", "password", "unix_socket", "ssl_ca", "ssl_cert", "ssl_key", "charset"}
_OPTION_VALUE = re.compile(r"""(["'])(?P<quoted>.*?)\1\s*(#.*)?|(?P<bare>[^#]*?)\s*(#.*)?""")
_FIXES = {
    (1044, 1045, 1698): "Check the user, and the password in the URL, MYSQL_PWD or ~/.my.cnf.",
    # MySQL 8.4 also gives this one for some users that do not exist, which it picks at random.
    (1524,): "Check the user. If it exists, give it a login plugin that the server has loaded.",
    (1142, 1143): "Grant SELECT on it, or leave it out with --exclude-table.",
    (1205,): "Another session has locked it. Try again when that has ended.",
    (1969, 3024): TOO_SLOW,
    (1049, 2003, 2006, 2013): "Check the address, and that the server is up.",
}
# A server-wide limit on a query's rows would cut a table short, in silence.
_SETTINGS = f"""
    SET time_zone = '+00:00', net_write_timeout = 600, lock_wait_timeout = 30,
        sql_select_limit = {2**64 - 1}, sql_big_selects = 1
"""


def _time(text: str) -> str:
    hours, minutes, seconds = text.removeprefix("-").split(":")
    microseconds = int(10**6 * (3_600 * int(hours) + 60 * int(minutes) + Decimal(seconds)))
    return clock_text(-microseconds if text.startswith("-") else microseconds)


_REAL_DATE = "IF(DAYOFYEAR({0}) > 0 AND YEAR({0}) > 0, {0}, NULL)"  # Not 0000-00-00.
_Reading = tuple[str, Callable[[Any], Any]]
_KINDS: dict[str, _Reading] = {
    # Adding 0 takes off the zeros of ZEROFILL, and makes a number of bits.
    "tinyint smallint mediumint int bigint bit year": ("{} + 0", lambda cells: cells.cast(TEXT)),
    "decimal": ("{} + 0", lambda cells: plain_numbers(cells.cast(TEXT))),
    "double": ("{}", lambda cells: cells.cast(TEXT).cast(pa.float64())),
    # As it is, the server would send only six digits.
    "float": ("{} + 0e0", lambda cells: cells.cast(TEXT).cast(pa.float64()).cast(pa.float32())),
    "date": (_REAL_DATE, lambda cells: cells.cast(TEXT).cast(pa.date32())),
    "datetime": (_REAL_DATE, lambda cells: cells.cast(TEXT).cast(pa.timestamp("us"))),
    "timestamp": (
        _REAL_DATE,
        lambda cells: cells.cast(TEXT).cast(pa.timestamp("us")).cast(pa.timestamp("us", "UTC")),
    ),
    "time": ("{}", lambda cells: each_distinct(cells.cast(TEXT), _time)),
    "binary varbinary tinyblob blob mediumblob longblob vector geometry point linestring polygon "
    "multipoint multilinestring multipolygon geometrycollection geomcollection": (
        "{}",
        lambda cells: cells,
    ),
}
_BY_NAME = {name: reading for names, reading in _KINDS.items() for name in names.split()}
_AS_TEXT: _Reading = ("{}", lambda cells: cells.cast(TEXT))


def _to_read(field: Field) -> Field:
    """Every cell comes as bytes, and so may those of a group."""
    select, finish = reading = _BY_NAME.get(field.kind.lower(), _AS_TEXT)
    changed = ALWAYS if "zerofill" in field.type.lower() else ""
    if select == _REAL_DATE:
        changed = f"CAST({{0}} AS CHAR) IS NOT NULL AND {_REAL_DATE} IS NULL"
    elif field.kind.lower() == "decimal" and field.has_fraction:
        changed = ALWAYS
    return field._replace(
        select=select, ungrouped="", reading=(finish, reading is not _AS_TEXT), changed=changed
    )


def open_source(url: Url, selection: Selection) -> Source:
    return MySQL(DatabaseUrl.of(url), selection)


class MySQL(DatabaseSource):
    engine = MySQLEngine()
    count_field = _to_read(Field("n", "bigint", "bigint"))
    text_field = _to_read(Field(""))

    def __init__(self, url: DatabaseUrl, selection: Selection) -> None:
        super().__init__(url, selection)
        if not url.database:
            raise InvalidInput("Name the database, as in mysql://USER@HOST:PORT/DATABASE.")
        if not url.options.keys() <= _OPTIONS:
            raise InvalidInput(f"A MySQL URL takes only the options {', '.join(sorted(_OPTIONS))}.")
        self._driver = required("pymysql", "mysql")
        self.errors = self._driver.Error

    def connect(self) -> Any:
        url, usual = self.url, _client_settings()
        given = {"user": url.user, "password": url.password, "host": url.host, "port": url.port}
        settings = usual | {key: value for key, value in given.items() if value} | url.options
        tls = None
        if authority := settings.get("ssl_ca"):
            tls = ssl.create_default_context(cafile=authority)
            if certificate := settings.get("ssl_cert"):
                tls.load_cert_chain(certificate, settings.get("ssl_key"))
        connection = self._driver.connect(
            host=settings.get("host", "localhost"), port=int(settings.get("port", 3306)),
            user=settings.get("user"), password=settings.get("password", "").encode(),
            database=url.database, unix_socket=settings.get("unix_socket"), ssl=tls,
            connect_timeout=10, read_timeout=600, program_name="joinable", use_unicode=False,
            conv=self._driver.converters.encoders, cursorclass=self._driver.cursors.SSCursor,
        )  # fmt: skip
        self.prefix = url.shown(connection.host, connection.port)
        cursor = connection.cursor()
        cursor.execute(_SETTINGS)
        if seconds := self.scan.timeout_seconds:
            is_mariadb = "mariadb" in connection.get_server_info().lower()
            own = f"max_statement_time = {seconds:f}"
            cursor.execute(
                f"SET {own if is_mariadb else f'max_execution_time = {math.ceil(1e3 * seconds)}'}"
            )
        with suppress(self.errors):  # Only MySQL has it, and would keep a change's time for a day.
            cursor.execute("SET information_schema_stats_expiry = 0")
        return connection

    def id_of(self, relation: Relation) -> str:
        server = self.prefix.removesuffix(self.url.database)
        return f"{server}{relation.schema}/{relation.name}"

    def is_open(self, connection: Any) -> bool:
        return bool(connection.open)

    def cancel(self, connection: Any) -> None:
        with closing(self.connect()) as other:
            other.cursor().execute(self.engine.kill.format(session=connection.thread_id()))

    def begin(self, cursor: Any) -> None:
        cursor.execute(self.engine.read_only)

    def relations(self, cursor: Any) -> list[Relation]:
        found = self.catalogue(cursor).relations(self.url.database)
        return [one._replace(schema=self.url.database) for one in found]

    def is_gone(self, address: str) -> bool:
        """The listing also lacks the tables on which this user has no right."""
        if not super().is_gone(address):
            return False
        table = self.engine.quoted(address.removeprefix(f"{self.prefix}/"))
        with suppress(InvalidInput), self.transaction() as cursor:
            try:
                self.catalogue(cursor).run(f"SELECT 1 FROM {table} LIMIT 0")
            except self.errors as error:
                return bool(error.args[0] == _NO_SUCH_TABLE)
        return False

    def fields(self, cursor: Any, relation: Relation, warnings: list[str]) -> list[Field]:
        return list(map(_to_read, super().fields(cursor, relation, warnings)))

    def fetch(self, cursor: Any, query: str, fields: Sequence[Field]) -> Iterator[Any]:
        cursor.execute(query)
        yield _batch(fields, [])
        while rows := cursor.fetchmany(_BATCH_ROWS):
            yield _batch(fields, rows)

    def explain(self, error: Any) -> str:
        code, said = (0, *error.args)[-2:] if error.args else (0, "the connection is closed")
        fix = next((fix for codes, fix in _FIXES.items() if code in codes), "")
        return f"MySQL says: {sentence(said)} {fix}".strip()


def _batch(fields: Sequence[Field], rows: list[tuple[bytes | None, ...]]) -> Any:
    schema, arrays = [], []
    by_column = list(zip(*rows, strict=True)) or [()] * len(fields)
    for field, cells in zip(fields, by_column, strict=True):
        name, (finish, is_spelled), collation = field.name, field.reading, field.collation
        try:
            arrays.append(finish(pa.array(cells, pa.large_binary())))
        except pa.ArrowException:
            raise InvalidInput(f"A cell of {name!r} is not what its type says.") from None
        kind = arrays[-1].type
        schema.append(
            typed_field(name, kind, field.type, is_spelled=is_spelled, collation=collation)
        )
    return pa.record_batch(arrays, schema=pa.schema(schema))


def _client_settings() -> dict[str, str]:
    """The login as the mysql command finds it: from its variables, and over those from its option
    file.
    """
    variables = {"password": "MYSQL_PWD", "host": "MYSQL_HOST", "port": "MYSQL_TCP_PORT"}
    found = {key: os.environ[name] for key, name in variables.items() if name in os.environ}
    parser = configparser.RawConfigParser(allow_no_value=True, strict=False)
    try:
        with suppress(OSError), Path("~/.my.cnf").expanduser().open(encoding="utf-8-sig") as file:
            # An indent means nothing there, and files that it includes are not read.
            parser.read_file(line for line in map(str.strip, file) if not line.startswith("!"))
    except (configparser.Error, UnicodeError):  # Its words would quote a line of the file.
        raise InvalidInput("~/.my.cnf cannot be parsed. Mend it.") from None
    for key, text in parser.items("client") if parser.has_section("client") else ():
        if text and (value := _OPTION_VALUE.fullmatch(text)):
            found[key.replace("-", "_")] = value["quoted"] or value["bare"] or ""
    if not found.get("port", "0").isdecimal():
        raise InvalidInput("The port in ~/.my.cnf or MYSQL_TCP_PORT is not a number. Mend it.")
    return found
