"""The `million` run of `kept_links.py`: a real monitor, beside a writer that changes whole tables.

To be built in minutes, every folder reuses the columns of one that was really read. Only its names
and the values of its text keys are its own. The monitor's memory is read as Linux gives it.
"""

import random
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median

import numpy as np
import pyarrow as pa

import joinable
from joinable.local import LocalRedis
from joinable_index.decisions import Ends
from joinable_index.store.changes import Change
from joinable_index.values.profiles import Place
from joinable_query.relationships.health.watch import Check
from joinable_query.relationships.memos import Memos
from joinable_query.relationships.part_links import PartLinks
from timing import embedded

FOLDER_TABLES, COLUMNS, ROWS = 25, 8, 60
WRITE_TABLES = 500
TURN_SECONDS, REPORT_SECONDS = 0.2, 10
TRACED_EVERY_SECONDS = 1
LONGEST_DRAIN_SECONDS = 120
# A traced change gives its table one row more, by which it is known in what the monitor stores.
VERSIONS, TRACED = 3, 2
SYLLABLES = [one + other for one in "bdfgklmprtv" for other in "aeiou"]


def name_of(table):
    """A word of four syllables, which no other table has."""
    code = table * 1_000_003 % len(SYLLABLES) ** 4
    return "".join(SYLLABLES[code // len(SYLLABLES) ** at % len(SYLLABLES)] for at in range(4))


def id_of(table):
    return f"shop{table // FOLDER_TABLES}/{name_of(table)}"


def parents_of(table):
    return [table - table % FOLDER_TABLES + (table + step) % FOLDER_TABLES for step in (1, 7)]


def columns_of(table):
    parents = [f"{name_of(parent)}_id" for parent in parents_of(table)]
    return ["id", "name", *parents, *(name_of(-4 * table - at) for at in range(1, 5))]


def rows_of(table, version):
    return ROWS + table % FOLDER_TABLES + (version == TRACED)


def texts_of(table, version):
    name = name_of(table)
    return [f"{name} {row + version}" for row in range(rows_of(table, version))]


def generated(table, version):
    draw, rows = np.random.default_rng([table, version]), rows_of(table, version)
    cells = [np.arange(1, rows + 1), texts_of(table, version)]
    cells += [draw.integers(1, rows_of(parent, 0) + 1, rows) for parent in parents_of(table)]
    cells += [draw.choice(["open", "paid", "sent"], rows), draw.integers(1, 6, rows)]
    cells += [draw.integers(100, 999, rows) / 100 for _ in range(2)]
    return pa.table(cells, columns_of(table))


class Writer:
    def __init__(self, store):
        self._store, self._read = store, {}
        for version in range(VERSIONS):
            with embedded() as (index, _):
                index.index({id_of(at): generated(at, version) for at in range(FOLDER_TABLES)})
                states = dict(index.store.shards[0].states())
            for at in range(FOLDER_TABLES):
                ids = (f"{id_of(at)}#{column}" for column in columns_of(at))
                self._read[at, version] = [states[id].domain for id in ids]

    def write(self, versions):
        self._store.write([one for both in versions.items() for one in self._changes(*both)])

    def _changes(self, table, version):
        id, sign = id_of(table), self._store.definition.sign
        place = Place(id.partition("/")[0], "", name_of(table))
        domains = self._read[table % FOLDER_TABLES, version]
        for column, domain in zip(columns_of(table), domains, strict=True):
            signature = sign(texts_of(table, version)) if column == "name" else domain.signature
            labels = domain.labels._replace(table=id, column=column)
            profile = replace(domain.profile, place=domain.profile.place and place)
            yield Change(f"{id}#{column}", "put", signature, labels=labels, profile=profile)


@dataclass
class Trace:
    """A change, and the seconds until its table's watch was checked and its links were stored."""

    table: int
    written_at: float
    checked: float | None = None
    stored: float | None = None
    record: bytes = b""  # Its part's, which is decoded only when it changes.

    def look(self, store):
        id, rows, first = id_of(self.table), rows_of(self.table, TRACED), parents_of(self.table)[0]
        waited = time.monotonic() - self.written_at
        if self.checked is None:
            ends = Ends(id, (f"{name_of(first)}_id",), id_of(first), ("id",))
            check = Memos(store, "link_checks", Check).last_seen(ends.digest)
            if check and check.baseline and check.baseline.child.rows == rows:
                self.checked = waited
        if self.stored is None:
            start = self.table - self.table % FOLDER_TABLES
            part = min(map(id_of, range(start, start + FOLDER_TABLES)))
            before, self.record = self.record, store.shards[0].command("HGET", "part_links", part)
            if self.record != before:
                links = Memos(store, "part_links", PartLinks).last_seen(part).links
                if rows in (
                    x["plan"]["child"]["keys"][0]["rows"] for x in links if x["child"] == id
                ):
                    self.stored = waited


def million(tables, seconds, rate):
    tables -= tables % FOLDER_TABLES
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalRedis(Path(folder)) as redis,
        joinable.open(redis.url) as index,
    ):
        writer, started = Writer(index.store), time.monotonic()
        for start in range(0, tables, WRITE_TABLES):
            writer.write(dict.fromkeys(range(start, min(start + WRITE_TABLES, tables)), 0))
        index.store.merge()
        print(f"{tables * COLUMNS:,} domains written in {time.monotonic() - started:.0f} s")
        command = [sys.executable, "-m", "joinable", "monitor", "--index", redis.url]
        command += ["--log-level", "warning"]
        with subprocess.Popen(command) as monitor:
            try:
                catch_up(index.store, tables, monitor)
                traces = change(writer, index.store, tables, seconds, rate, monitor)
                drain(index.store, traces)
                report(traces, monitor)
            finally:
                monitor.terminate()


def catch_up(store, tables, monitor):
    started = told = time.monotonic()
    parts, watched, before = tables // FOLDER_TABLES, 0, -1
    while not watched or watched != before or store_count(store, "part_links") < parts:
        assert monitor.poll() is None, "The monitor has ended."
        time.sleep(3)
        before, watched = watched, store_count(store, "watched")
        if time.monotonic() - told >= 3 * REPORT_SECONDS:
            told = time.monotonic()
            print(f"  {told - started:4.0f} s: {watched:,} links are watched", flush=True)
    print(
        f"{watched:,} links of {parts:,} parts found and watched in "
        f"{time.monotonic() - started:.0f} s, which is one pass over the index.",
        flush=True,
    )


def store_count(store, key):
    return store.shards[0].command("HLEN", key)


def change(writer, store, tables, seconds, rate, monitor):
    """A table that is traced changes no more."""
    draw, untraced, traces = random.Random(0), list(range(tables)), []
    started, written, reports, cpu = time.monotonic(), 0, 1, cpu_seconds(monitor)
    draw.shuffle(untraced)
    while (now := time.monotonic() - started) < seconds:
        due = min(int(now * rate / COLUMNS) - written, WRITE_TABLES, len(untraced))
        versions = {table: draw.randrange(TRACED) for table in draw.sample(untraced, max(due, 0))}
        if is_traced := len(traces) < now / TRACED_EVERY_SECONDS:
            versions[traced := untraced.pop()] = TRACED
        writer.write(versions)
        written += len(versions)
        if is_traced:
            traces.append(Trace(traced, time.monotonic()))
            for trace in traces:
                trace.look(store)
        if now >= reports * REPORT_SECONDS:
            reports += 1
            print(
                f"  {now:4.0f} s: {backlog(traces, 'checked')}; {backlog(traces, 'stored')}",
                flush=True,
            )
        time.sleep(max(TURN_SECONDS - (time.monotonic() - started - now), 0))
    used = (cpu_seconds(monitor) - cpu) / now
    print(
        f"{written * COLUMNS / now:,.0f} changed domains a second; the monitor had {used:.1f} cores"
    )
    return traces


def backlog(traces, what):
    waiting = [time.monotonic() - x.written_at for x in traces if getattr(x, what) is None]
    return f"the oldest change not {what} is {max(waiting, default=0):.0f} s old"


def drain(store, traces):
    until = time.monotonic() + LONGEST_DRAIN_SECONDS
    while any(None in (x.checked, x.stored) for x in traces) and time.monotonic() < until:
        time.sleep(1)
        for trace in traces:
            trace.look(store)


def report(traces, monitor):
    """Delays are known to a second. The backlog grows if the second half waits longer."""
    for what in ("checked", "stored"):
        delays = [np.inf if (one := getattr(trace, what)) is None else one for trace in traces]
        early, late = median(delays[: len(delays) // 2]), median(delays[len(delays) // 2 :])
        verdict = "grows" if late > 1.5 * early + 2 or late == np.inf else "does not grow"
        print(
            f"Until {what}: median {early:.0f} s in the first half and {late:.0f} s in the second, "
            f"at most {max(delays):.0f} s; {delays.count(np.inf)} of {len(delays)} traced changes "
            f"still wait. The backlog {verdict}."
        )
    peaks = [peak_megabytes(pid) for pid in family(monitor.pid)]
    each = " + ".join(f"{peak:,.0f}" for peak in peaks)
    print(f"Peak memory of the monitor and its other processes: {each} = {sum(peaks):,.0f} MB")


def family(pid):
    """A process and its descendants."""
    listed = subprocess.check_output(["ps", "-A", "-o", "pid=,ppid="], text=True)
    pairs, found = [tuple(map(int, line.split())) for line in listed.splitlines()], [pid]
    for parent in found:
        found += [child for child, own in pairs if own == parent]
    return found


def peak_megabytes(pid):
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return sum(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1_024 / 1e6


def cpu_seconds(monitor):
    """With those of the processes that have ended."""
    stats = (Path(f"/proc/{pid}/stat").read_text() for pid in family(monitor.pid))
    return sum(sum(map(int, stat.rpartition(")")[2].split()[11:15])) for stat in stats) / 100
