"""Tables written by the formats' own libraries, and ways to look at what was read."""

import joinable
from joinable_index.keys.table_ids import short_name
from joinable_ingest.cleaning.dialect import Dialect, Selection
from joinable_ingest.cleaning.scan import Scan


def domains(source, **scan):
    """Each table's columns, as the values that the index would hash."""
    options = {"dialect": Dialect(selection=Selection(scan=Scan.of(**scan)))}
    return {
        table.name: {c.name: set(map(joinable.normalise, c.values)) for c in table.columns}
        for table in joinable.read_tables(source, **options)
    }


def stored(index):
    entries = [entry for shard in index.store.shards for entry in shard.all_entries()]
    return {entry.id for entry in entries if entry.serial}


def iceberg_table(warehouse, name, rows):
    from pyiceberg.catalog.sql import SqlCatalog

    warehouse.mkdir(parents=True, exist_ok=True)
    catalog = SqlCatalog("local", uri="sqlite:///:memory:", warehouse=warehouse.as_uri())
    catalog.create_namespace("db")
    table = catalog.create_table(f"db.{name}", rows.schema, location=(warehouse / name).as_uri())
    table.append(rows)
    return table


def links_of(index):
    found = index.relationship_report()
    assert not found.warnings
    return {
        (short_name(x.child), x.child_columns, short_name(x.parent)): x for x in found.relationships
    }
