"""Time and peak memory of reading a large CSV file of few distinct values, and a tenth of it.

Each file is read in a new process, so that the peak is that of one reading.
"""

import argparse
import multiprocessing
import random
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from joinable_ingest.tables import read_tables

TARGET_PEAK_MB = 500
TARGET_TIME_RATIO = 12
BLOCK_ROWS = 10_000


def block_of_rows():
    rng = random.Random(0)
    return "".join(
        f"customer {rng.randrange(5000):05},{rng.randrange(10**4) / 100},"
        f'2021-03-{rng.randint(1, 31):02},"Harbour Road {rng.randrange(300)}, Tromsø",'
        f"{rng.choice(['paid', 'open', 'returned'])}\n"
        for _ in range(BLOCK_ROWS)
    ).encode()


def write(path, block, repeats):
    with path.open("wb") as file:
        file.write(b"customer,price,day,address,state\n")
        for _ in range(repeats):
            file.write(block)


def read(path):
    start = time.perf_counter()
    (table,) = read_tables(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_bytes = peak if sys.platform == "darwin" else peak * 1024
    return table.rows, time.perf_counter() - start, peak_bytes / 1e6


def measure(path, block, repeats):
    write(path, block, repeats)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        rows, seconds, peak = pool.submit(read, path).result()
    if rows != repeats * BLOCK_ROWS:
        sys.exit(f"Read {rows:,} rows of {repeats * BLOCK_ROWS:,}.")
    print(f"| {path.stat().st_size / 1e6:,.0f} | {rows:,} | {seconds:.1f} | {peak:.0f} |")
    return seconds, peak


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=2000, help="the larger file's size")
    parser.add_argument("--folder", help="where to write the files; a temporary one by default")
    options, block = parser.parse_args(), block_of_rows()
    tenth = -(-options.megabytes * 10**5 // len(block))
    print("| File, MB | Rows | Seconds | Peak memory, MB |\n|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        short, _ = measure(Path(folder, "rows.csv"), block, tenth)
        long, peak = measure(Path(folder, "rows.csv"), block, 10 * tenth)
    print(f"\nTen times the rows took {long / short:.1f} times as long.")
    if peak > TARGET_PEAK_MB or long / short > TARGET_TIME_RATIO:
        sys.exit(f"Missed the target: {TARGET_PEAK_MB} MB, and {TARGET_TIME_RATIO} times as long.")


if __name__ == "__main__":
    main()
