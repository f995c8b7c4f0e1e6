"""The inputs, indexes and servers that cases share. Each is made when a case first needs it."""

import gc
import random
import shutil
import subprocess
import tempfile
import time
from contextlib import ExitStack, suppress
from functools import cached_property, partial
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from statistics import median

import httpx

import joinable
import schema_growth
from cases import calls, tpch
from cases.case import require
from cases.programs import PACKAGES, Release, Run, ended
from earlier import check_out
from joinable.local import LocalKafka, LocalRedis
from joinable.local.process import free_port
from lakes import read_lake

MOST_ROUNDS = 5
NEIGHBOURS = 8
SMALL_FILE_BYTES = 200_000
QUERY_FILE_BYTES = 2_000_000


class Owner:
    """Has a scratch folder, and things to close."""

    def __init__(self):
        self._stack = ExitStack()
        self.keep, self.close = self._stack.enter_context, self._stack.close
        self._scratch = self.keep(tempfile.TemporaryDirectory())

    def folder(self):
        return Path(tempfile.mkdtemp(dir=self._scratch)).resolve()


class Shared(Owner):
    """What both sizes use."""

    def __init__(self, options):
        super().__init__()
        self.options = options

    @cached_property
    def now(self):
        return Release("now", [Path(find_spec(name).origin).parents[1] for name in PACKAGES])

    @cached_property
    def earlier(self):
        return Release(self.options.earlier, check_out(self.options.earlier, self.folder()))

    @cached_property
    def kafka(self):
        return self.keep(LocalKafka(self.folder()))


class Bench(Owner):
    """What the cases of one size use."""

    def __init__(self, shared, size):
        super().__init__()
        self.shared, self.options, self.size = shared, shared.options, size
        self.now, self.seed = shared.now, shared.options.seed
        self._made = {}

    def once(self, make, *arguments):
        """What `make` gave when it was first called with these arguments."""
        if (key := (make, *arguments)) not in self._made:
            self._made[key] = make(*arguments)
        return self._made[key]

    def pick(self, small, large):
        return small if self.size == "small" else large

    def count(self, small, large):
        return max(2, round(self.options.scale * self.pick(small, large)))

    def in_turns(self, *actions):
        """Each action's last run, with its median time. They take turns, as the machine wanders."""
        rounds, started = [], time.monotonic()
        while len(rounds) < (self.options.rounds or MOST_ROUNDS):
            rounds.append([action() for action in actions])
            if not self.options.rounds and time.monotonic() - started > self.pick(1.5, 12):
                break
        return [
            runs[-1]._replace(ms=median(run.ms for run in runs))
            for runs in zip(*rounds, strict=True)
        ]

    def memory(self, *commands):
        """With --memory, a note on the peaks of our command and of its peers'."""
        if not self.options.memory:
            return ""
        return f"; {' and '.join(f'{one(watched=True).peak_mb:,.0f}' for one in commands)} MB"

    def serve(self, *words, cwd=None):
        """Starts a command that runs until it is stopped."""
        words = "-m", "joinable", *words, "--log-level", "error"
        return ended(self.now.start(*words, cwd=cwd, stdout=subprocess.DEVNULL))

    @cached_property
    def redis(self):
        return self.keep(LocalRedis(self.folder()))

    @cached_property
    def lake(self):
        """The whole lake, or a sample of its smaller files."""
        whole = self.options.lake
        require(files := tables_below(whole), f"{whole} has no CSV or TSV file.")
        if self.size == "large":
            return Files(self, whole)
        files = [file for file in files if (whole / file).stat().st_size <= SMALL_FILE_BYTES]
        sample = self.folder()
        # Neighbours are taken together, since files that are drawn singly hardly ever join.
        groups = [files[at : at + NEIGHBOURS] for at in range(0, len(files), NEIGHBOURS)]
        for file in chain.from_iterable(self.draw(groups)[: self.count(12, None)]):
            (sample / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(whole / file, sample / file)
        return Files(self, sample)

    @cached_property
    def domains(self):
        """The lake's columns, as lists of values."""
        domains = read_lake(str(self.lake.folder))
        gc.collect()
        gc.freeze()  # Otherwise every later call would pay for sweeping these millions of objects.
        return domains

    @cached_property
    def queries(self):
        """The lake's files of a size that people search with, in a random order."""
        folder = self.lake.folder
        files = tables_below(folder)
        return self.draw([one for one in files if (folder / one).stat().st_size < QUERY_FILE_BYTES])

    def query_tables(self, count, share=0, shares=1):
        """So many tables of the lake, from one of several shares that have none in common."""
        tables = []
        for file in self.queries[share::shares]:
            with suppress(joinable.JoinableError, ValueError):
                [table] = joinable.read_tables(self.lake.folder / file, root=self.lake.folder)
                if table.rows > 1 and table.columns:
                    tables.append(table)
            if len(tables) == count:
                break
        require(len(tables) > 1, "The lake has too few tables for queries.")
        return tables

    @cached_property
    def databases(self):
        """All the SQLite files, or the smallest."""
        folder = self.options.databases
        files = sorted(folder.glob("*.sqlite"), key=lambda file: file.stat().st_size)
        require(files, f"{folder} has no file that ends in .sqlite.")
        return Files(self, folder, [file.name for file in self.pick(files[:1], files)])

    @cached_property
    def schema(self):
        return Generated(self, schema_growth.one_schema, self.count(200, 5_000))

    @cached_property
    def tenants(self):
        tables = schema_growth.TENANT_TABLES * self.count(4, 20)
        return Generated(self, schema_growth.tenants, tables)

    @cached_property
    def wide(self):
        return Generated(self, schema_growth.wide, self.count(200, 2_000))

    def tpch(self, format):
        return self.once(self._tpch, format)

    def _tpch(self, format):
        # Below a scale of 0.01, the generator repeats keys.
        scale = max(0.01, self.options.scale * self.pick(0.02, 1))
        tpch.generate(folder := self.folder(), format, scale)
        return Files(self, folder)

    def draw(self, items):
        return random.Random(self.seed).sample(items, len(items))


def tables_below(folder):
    return sorted(file.relative_to(folder) for file in folder.rglob("*.[ct]sv"))


class Input:
    """Some tables, with each release's index of them, and the servers that answer from ours."""

    def __init__(self, bench, folder):
        self.bench, self.folder = bench, folder
        self._indexed, self._linked = {}, {}

    def build(self, release, place, **settings):
        raise NotImplementedError

    def index(self, release, **settings):
        """Makes an index. The first of each release is kept for the other cases."""
        run = self.build(release, place := self.bench.folder(), **settings)
        if self._indexed.setdefault(release, place) != place:
            shutil.rmtree(place)
        return run

    def indexed(self, release):
        """A copy of the index, with no links stored."""
        if release not in self._indexed:
            self.index(release)
        return self._copy(self._indexed[release])

    def link(self, release):
        """Finds the links from scratch, in a new process. Its index is kept for the other cases."""
        with release.session(place := self.indexed(release)) as call:
            run = call(calls.relationships)
        self._linked.setdefault(release, (place, run.answer))
        return run

    def links(self, release):
        if release not in self._linked:
            self.link(release)
        return self._linked[release][1]

    def linked(self, release):
        """A copy of the index, with its links stored."""
        self.links(release)
        return self._copy(self._linked[release][0])

    def _copy(self, place):
        return shutil.copytree(place, self.bench.folder(), dirs_exist_ok=True)

    @cached_property
    def idle(self):
        """An index that nothing has open, so that a command starts its server as a user's does."""
        return self.linked(self.bench.now)

    @cached_property
    def _served(self):
        return self.linked(self.bench.now)

    @cached_property
    def direct(self):
        return self.bench.keep(joinable.open(self._served))

    @cached_property
    def http(self):
        options = "--index", self._served, "--api-only", "--allow-rows", "--port", free_port()
        server = self.bench.keep(self.bench.serve("serve", *options, cwd=self.folder))
        return self.bench.keep(client_of(server, options[-1]))

    @cached_property
    def kafka(self):
        hosts, prefix = self.bench.shared.kafka.hosts, self._served.name
        options = "--index", self._served, "--kafka", hosts, "--prefix", prefix
        client = self.bench.keep(joinable.connect(hosts, prefix=prefix, timeout=300))
        self.bench.keep(self.bench.serve("query-worker", *options, cwd=self.folder))
        return client


class Files(Input):
    def __init__(self, bench, folder, sources=(".",)):
        super().__init__(bench, folder)
        self.sources = sources

    def build(self, release, place, **settings):
        words = "index", *self.sources, "--index", place
        return release.command(*words, cwd=self.folder, **settings)


class Generated(Input):
    def __init__(self, bench, make, count):
        super().__init__(bench, None)
        self.make, self.count = make, count

    def build(self, release, place):
        with release.session(place) as call:
            return call(calls.index_generated, self.make, self.count, self.bench.seed)


def client_of(server, port):
    """An HTTP client of a server, once that answers."""
    url = f"http://127.0.0.1:{port}"

    def is_up():
        with suppress(httpx.TransportError):
            return httpx.get(f"{url}/readyz", trust_env=False).is_success

    wait_for(is_up, server)
    return httpx.Client(base_url=url, timeout=600, trust_env=False)


def wait_for(condition, process, seconds=0.02):
    """Waits for something that this process is to bring about."""
    while not (found := condition()):
        require(process.poll() is None, f"A server ended with status {process.returncode}.")
        time.sleep(seconds)
    return found


def clocked(action, *arguments, **settings):
    """A call in this process, as an action for `in_turns`."""
    return lambda: Run(*calls.timed(partial(action, *arguments, **settings)))
