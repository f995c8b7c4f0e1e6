"""What a fault strikes: worker processes, a stream of writes with its model, and a reader."""

import random
import subprocess
import sys
import threading
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import joinable
from oracle import assert_holds, scores
from pipeline import Topics
from waiting import eventually

# Each state of a domain holds all of one mark and none of the other, so half a write shows.
MARKS = [{f"{side}{n}" for n in range(20)} for side in "ab"]
QUERY = MARKS[0] | MARKS[1]


class Model:
    """Seeded writes, and the plain sets that they leave. Only ids named `brief` are deleted."""

    def __init__(self, *, versioned=False):
        self.domains = {}
        self.sizes = defaultdict(list)
        self.random = random.Random(4)
        self._versioned = versioned
        self._count = 0

    def writes(self, count):
        for _ in range(count):
            id = f"{self.random.choice(['kept', 'brief'])}{self.random.randrange(20)}"
            if id not in self.domains or self.random.random() < 0.6:
                yield self.upsert(id, int(2 ** self.random.uniform(0, 9)))
            elif id.startswith("brief"):
                del self.domains[id]
                yield self._write(id, None, "delete")
            elif extra := sorted(self.domains[id] - QUERY)[: self._count % 2]:
                self.domains[id] = self.domains[id] - set(extra)
                yield self._write(id, extra, "remove")
            else:
                added = {f"added{self._count}"}
                self.domains[id] = self.domains[id] | added
                yield self._write(id, added, "add")

    def upsert(self, id, size, stem="v"):
        first = self.random.randrange(5_000)
        mark = MARKS[len(self.sizes[id]) % 2]
        self.domains[id] = mark | {f"{stem}{n}" for n in range(first, first + size)}
        return self._write(id, self.domains[id], "upsert")

    def _write(self, id, values, op):
        self._count += 1
        self.sizes[id].append(len(self.domains.get(id, ())))
        return joinable.Write(id, values, op, self._count if self._versioned else None)


class Reader:
    """Searches throughout. Each domain must show once, whole, and never older than before."""

    def __init__(self, index, model):
        self.answers = 0
        self._index, self._model = index, model
        self._seen = {}
        self._may_fail = self._may_forget = False
        self._turn = threading.Lock()

    @contextmanager
    def running(self):
        stop = threading.Event()
        with ThreadPoolExecutor(1) as pool:
            self._outcome = pool.submit(self._read, stop)
            try:
                yield self
            finally:
                stop.set()
                self._outcome.result()

    @contextmanager
    def excusing(self, *, data_loss=False):
        """While Redis is away a search may fail, and what Redis has lost may be missing."""
        self._may_fail, self._may_forget = True, data_loss
        yield
        self.await_answer()
        with self._turn:
            self._may_fail = self._may_forget = False

    def await_answer(self):
        """Wait for a search that began after this call."""
        wanted = self.answers + 2
        eventually(lambda: self.answers >= wanted or self._outcome.done())
        if self._outcome.done():
            self._outcome.result()

    def _read(self, stop):
        while not stop.wait(0.01):
            with self._turn:
                try:
                    self._judge(self._index.search(QUERY, 0.01, None))
                except (joinable.Unavailable, joinable.IndexMissing):
                    if not self._may_fail:
                        raise

    def _judge(self, result):
        if self._may_forget:
            self._seen.clear()
        missing = {id for id in self._seen if not id.startswith("brief")} - scores(result).keys()
        assert not missing, "A stored domain is missing."
        for hit in result.hits:
            assert hit.overlap == len(MARKS[0]), f"Half a domain shows: {hit}"
            sizes, seen = self._model.sizes[hit.id], self._seen.get(hit.id, 0)
            assert hit.size in sizes[seen:], f"An old or unwritten state shows: {hit}"
            self._seen[hit.id] = sizes.index(hit.size, seen)
        self.answers += 1


class Scene(ExitStack):
    def __init__(self, index, url, broker, folder, model):
        super().__init__()
        self.index, self.broker, self.model = index, broker, model
        self._folder = folder
        self._workers = []
        self._options = ["--kafka", broker.hosts, "--prefix", broker.prefix]
        self._options += ["--index", url, "--name", index.store.name]
        self.topics = self.enter_context(Topics(broker))
        self.client = self.enter_context(joinable.connect(broker.hosts, prefix=broker.prefix))
        self.reader = self.enter_context(Reader(index, model).running())

    def start(self, role="ingest-worker"):
        """Start a worker, and return its process at once."""
        with (self._folder / f"worker{len(self._workers)}.log").open("w") as log:
            command = [sys.executable, "-m", "joinable", role, *self._options]
            worker = self.enter_context(subprocess.Popen(command, stdout=log, stderr=log))
        self.callback(lambda: print(self.log(worker)))
        self.callback(worker.kill)
        self._workers.append(worker)
        return worker

    def log(self, worker):
        return (self._folder / f"worker{self._workers.index(worker)}.log").read_text()

    def await_log(self, worker, words):
        eventually(lambda: words in self.log(worker))

    def publish(self, count=60):
        self.send(*self.model.writes(count))

    def send(self, *writes):
        self.client.write(writes)
        self.client.flush()

    def dead_letters(self):
        return self.topics.read(self.broker.dead_letters_topic, 0)

    def assert_current(self):
        self.topics.await_ingest(self.index)
        self.reader.await_answer()
        assert_holds(self.index, self.model.domains)
