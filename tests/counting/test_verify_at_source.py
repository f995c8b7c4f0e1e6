"""`verify FILE --source URL`, after the changes to a database that break a join."""

import sqlite3
from contextlib import closing

import pytest

CODES = """
    CREATE TABLE customers AS SELECT 'C ' || 7 * n AS code FROM generate_series(1, 300) n;
    CREATE TABLE orders AS SELECT n AS id, 'C ' || 7 * (n % 300 + 1) AS customer_code
        FROM generate_series(1, 1000) n
"""
NUMBERS = CODES.replace("'C ' || ", "")
VERSION_1 = """\
version: 1
links:
  - child: {child}
    child_columns: [customer_code]
    parent: {parent}
    parent_columns: [code]
"""
LOWERED = "UPDATE orders SET customer_code = lower(customer_code)"
RETYPED = "ALTER TABLE orders ALTER customer_code TYPE text"
EMPTIED = "UPDATE orders SET customer_code = NULL WHERE id > 10"


@pytest.fixture
def accept(index, lake):
    """Writes the joins file of a database's one link, in either version, with any more lines."""

    def written(url, version, more=""):
        assert not index.index(url).skipped
        [link] = index.relationships()
        text = VERSION_1.format(child=link.child, parent=link.parent)
        if version == 2:
            text = index.joins_file().partition("rejected:")[0]
        (lake / "joins.yml").write_text(text + more)
        return link

    return written


def verified(cli, url):
    done = cli("verify", "joins.yml", "--source", url)
    return done.status, " ".join(done.out.split() + done.err.split())


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("tables", "change", "problem"),
    [(CODES, LOWERED, "respelled"), (NUMBERS, RETYPED, "retyped"), (CODES, EMPTIED, "empty")],
    ids=["respelled", "retyped", "empty"],
)
def test_a_change_that_breaks_the_sql_is_named(postgresql, accept, cli, tables, change, problem):
    postgresql.run(tables)
    accept(postgresql.url, 2)
    assert verified(cli, postgresql.url)[0] == 0
    postgresql.run(change)
    status, said = verified(cli, postgresql.url)
    assert status == 1 and f"[{problem}]" in said, said


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("tables", "change"), [(CODES, LOWERED), (NUMBERS, RETYPED)], ids=["respelled", "retyped"]
)
def test_version_1_goes_by_normalised_values_and_warns(postgresql, accept, cli, tables, change):
    postgresql.run(tables)
    accept(postgresql.url, 1)
    status, said = verified(cli, postgresql.url)
    assert status == 0 and "plain =" not in said, said
    postgresql.run(change)
    status, said = verified(cli, postgresql.url)
    assert status == 0 and "A plain = would lose 1,000 rows" in said, said


@pytest.mark.heavy
@pytest.mark.parametrize("version", [1, 2])
def test_a_link_that_tolerates_respelling_does_not_tolerate_junk(postgresql, accept, cli, version):
    postgresql.run(CODES)
    accept(postgresql.url, version, "    tolerates: {respelled: true}\n")
    postgresql.run(LOWERED)
    assert verified(cli, postgresql.url)[0] == 0
    postgresql.run("UPDATE orders SET customer_code = 'junk'")
    status, said = verified(cli, postgresql.url)
    assert status == 1 and "[orphans]" in said, said


@pytest.mark.parametrize("version", [1, 2])
def test_a_doubled_space_that_was_always_there_is_no_break(accept, cli, tmp_path, version):
    with closing(sqlite3.connect(file := tmp_path / "shop.db", isolation_level=None)) as database:
        database.executescript("""
            CREATE TABLE customers (code text); CREATE TABLE orders (id int, customer_code text);
            WITH RECURSIVE t (n) AS (SELECT 1 UNION SELECT n + 1 FROM t WHERE n < 300)
                INSERT INTO customers SELECT 'C ' || (7 * n) FROM t;
            INSERT INTO orders SELECT rowid, IIF(rowid % 2, code, REPLACE(code, ' ', '  '))
                FROM customers;
            INSERT INTO orders SELECT id + 300, customer_code FROM orders
        """)
        link = accept(url := f"sqlite:///{file}", version)
        assert len(database.execute(link.sql).fetchall()) == 600
    status, said = verified(cli, url)
    assert status == 0 and ("A plain = would lose 300 rows" in said) == (version == 1), said


@pytest.mark.heavy
@pytest.mark.parametrize("version", [1, 2])
def test_keys_in_lists_are_counted(postgresql, accept, cli, version):
    postgresql.run(f"""{CODES.replace("'C '", "'C'")};
        UPDATE orders SET customer_code = customer_code || ',C' || 7 * (id % 299 + 1)
    """)
    accept(postgresql.url, version)
    assert verified(cli, postgresql.url)[0] == 0
    postgresql.run("DELETE FROM customers WHERE code LIKE '%77'")
    status, said = verified(cli, postgresql.url)
    assert status == 1 and "[orphans]" in said, said
