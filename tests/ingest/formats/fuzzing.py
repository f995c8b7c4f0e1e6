"""Damaged and scrambled files must give a table that can be written, or a clear error.

`python tests/ingest/formats/fuzzing.py MINUTES [SEED]` goes on for longer than the test.
"""

import faulthandler
import gzip
import io
import json
import random
import sys
import time
import zipfile
from itertools import count

import openpyxl
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from joinable_index.definition import Definition
from joinable_ingest.tables import Dialect, Unreadable, read_upload

CELLS = [
    *("", " ", "-", "NA", "a", "name", "Total", "Subtotal", "Source: x", "kg", "[m]", "date", "é"),
    *(
        "1",
        "2",
        "3",
        "007",
        "-0",
        "1,5",
        "1.200,5",
        "1e+999",
        "9" * 400,
        "²",
        "٣",
        "\uff11",
        "44279",
    ),
    *("$5", "(€1,2)", "5 %", "5 kg", "24.03.2021", "31/02/21 25:00", "2021-03-24", "C-01", "C-"),
    *("\u200b", "\ufeff", "a\xa0b", "\u0301", '=""', '="1"', '"', '"a\nb"', "\x1f", "0" * 32),
]
OPTIONS = {
    "header": [0, 1, 3], "subheader": [0, 2], "footer": [1, 9], "all_rows": [True],
    "units": ["drop"], "serials": ["dates"], "dates": ["mdy"], "decimal": ["comma"],
}  # fmt: skip
_INDEX = Definition.new()
_HANG_SECONDS = 60


def grid(draw):
    pools = [draw.sample(CELLS, draw.choice([1, 2, 4])) for _ in range(draw.randint(1, 5))]
    rows = [list(map(draw.choice, pools)) for _ in range(draw.choice([1, 2, 3, 6, 40, 700]))]
    for _ in range(draw.randint(0, 3)):
        odd = draw.choice([rows[0], draw.choices(CELLS, k=draw.choice([1, len(pools), 6]))])
        rows.insert(draw.choice([0, 1, len(rows), draw.randrange(len(rows))]), odd)
    return rows


def a_file(draw):
    rows, data = grid(draw), io.BytesIO()
    text = "\n".join(map(draw.choice(",;\t").join, rows)).encode(draw.choice(["utf-8", "utf-16"]))
    cells = [row[0].replace("\x1f", "") for row in rows[:9]]
    match kind := draw.choices(["csv", "json", "xml", "csv.gz", "zip", "parquet", "xlsx"],
                               [300, 30, 30, 10, 10, 20, 1])[0]:  # fmt: skip
        case "csv":
            data.write(text)
        case "json":
            data.write(json.dumps([{"a": [1.5, {"b": cell}]} for cell in cells]).encode())
        case "xml":
            data.write(f"<t>{''.join(f'<r k={k!r}><c>{k}</c></r>' for k in cells)}</t>".encode())
        case "csv.gz":
            data.write(gzip.compress(text))
        case "zip":
            with zipfile.ZipFile(data, "w") as archive:
                archive.writestr("t.csv", text)
        case "parquet":
            pq.write_table(pa.table({"a": cells, "b": [c.encode() for c in cells]}), data)
        case "xlsx":
            (book := openpyxl.Workbook()).active.append(cells)
            book.save(data)
    damaged = bytearray(data.getvalue())
    for _ in range(draw.choice([0, 0, 1, 4])):
        at = draw.randrange(len(damaged) + 1)
        damaged[at : at + draw.choice([0, 1, 50])] = draw.randbytes(draw.randint(0, 2))
    return bytes(damaged), f"t.{kind}"


def try_one(seed):
    """Whether it gave a table. A fault of ours must not pass for damage to a text file."""
    draw = random.Random(seed)
    data, name = a_file(draw)
    chosen = {option: draw.choice(ways) for option, ways in OPTIONS.items() if draw.random() < 0.1}
    try:
        tables = read_upload(data, name, Dialect(**chosen))
    except Unreadable as error:
        assert error.reason.endswith(".") and "cannot be read as text" not in error.reason, seed
        return False
    for write in (write for table in tables for write in table.writes()):
        assert write.change(_INDEX).checked(_INDEX).signature.size, seed
    return True


if __name__ == "__main__":
    deadline, first = time.monotonic() + 60 * float(sys.argv[1]), int([*sys.argv, 0][2])
    for seed in count(first):
        faulthandler.dump_traceback_later(_HANG_SECONDS, exit=True)
        try_one(seed)
        if time.monotonic() > deadline:
            print(f"{seed - first + 1:,} files gave a table or a clear error.")
            break
