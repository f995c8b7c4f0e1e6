"""List likely foreign keys: columns whose values all lie in a unique column of another table.

python examples/foreign_keys.py [FOLDER]
"""

import sys
from tempfile import TemporaryDirectory

import joinable
from joinable.demo import LAKE
from joinable_ingest.tables import read_tables

lake = sys.argv[1] if len(sys.argv) > 1 else LAKE

with TemporaryDirectory() as folder, joinable.open(folder) as index:
    table_of, unique = {}, set()
    for table in read_tables(lake, root=lake, on_error=print):
        index.write(table.writes())
        table_of |= {column.id: table.name for column in table.columns}
        unique |= {column.id for column in table.columns if len(column.values) == table.rows}

    for id, table_name in table_of.items():
        for hit in index.search(id=id, threshold=1, exclude_tables=[table_name]).hits:
            if hit.id in unique:
                print(f"{id} -> {hit.id}")
