"""The foreign keys of `--ddl`, added to real databases and read back from them."""

import pytest
import sqlglot

from engines import SERVERS
from joinable_query.output.formats import FORMATS
from outputs import written
from shop import rows_of, shop, spelled


@pytest.mark.parametrize("engine", SERVERS, indirect=True)
def test_the_database_declares_the_links_after_the_statements_even_with_orphans(index, engine):
    tables = shop()
    tables["orders"]["customer_id"][0] = 999
    tables["notes"] = {"customer_id": list(map(str, tables["orders"]["customer_id"]))}
    for name, table in tables.items():
        types = {
            column: "int" if isinstance(cells[0], int) else "varchar(99)"
            for column, cells in table.items()
        }
        types |= {"id": "int PRIMARY KEY"} if name == "customers" else {}
        engine.create(name, types, rows_of(table))
    engine.index_into(index)
    links = index.relationships()
    script = written("ddl", links)
    assert "Left out, as the columns differ in type" in script
    assert "uq_customers" not in script
    for statement in script.strip().removesuffix(";").split(";\n"):
        if not all(line.startswith("--") for line in statement.splitlines()):
            engine.run(statement)
    engine.index_into(index)
    declared = [link for link in index.relationships() if link.declared]
    assert (
        spelled(declared) == spelled(link for link in links if "notes" not in link.child) != set()
    )
    assert "ALTER" not in written("ddl", declared)


@pytest.mark.parametrize(
    ("dialect", "ending"),
    [("postgres", "NOT VALID"), ("snowflake", "NOT ENFORCED"), ("duckdb", '("id")')],
)
def test_a_key_is_not_enforced_where_the_dialect_can_say_so(links_of, dialect, ending):
    tables = {name: table for name, table in shop().items() if name in ("orders", "customers")}
    script = "".join(FORMATS["ddl"](links_of(tables), dialect))
    assert script.endswith(f"{ending};\n")
    key = sqlglot.parse(script, dialect)[-1].find(sqlglot.exp.ForeignKey)
    assert {one.name for one in key.find_all(sqlglot.exp.Identifier)} == {
        "customer_id",
        "customers",
        "id",
    }
