"""List the foreign keys of a folder of tables, each with its SQL.

python examples/foreign_keys.py [FOLDER]
"""

import sys
from tempfile import TemporaryDirectory

import joinable
from joinable.demo import LAKE
from joinable_ingest.tables import read_tables

lake = sys.argv[1] if len(sys.argv) > 1 else LAKE

with TemporaryDirectory() as folder, joinable.open(folder) as index:
    for table in read_tables(lake, root=lake, on_error=print):
        index.write(table.writes())

    for link in index.relationships():
        child, parent = "+".join(link.child_columns), "+".join(link.parent_columns)
        print(f"{link.child}#{child} -> {link.parent}#{parent}\n    ON {link.on}")
