"""The writers and searchers of the fault run, and the plain sets that judge each answer."""

import itertools
import json
import random
import threading
from collections import Counter, defaultdict
from contextlib import suppress

from kafka.partitioner.default import DefaultPartitioner, murmur2

import joinable

UNIVERSE = 2_000
FIRST_PARTITIONS = 3
ROW_TOPICS = ("rows.a", "rows.b")
OUTAGES = (joinable.Unavailable, joinable.IndexMissing)


class Wrong(Exception):
    """A promise was broken."""


class FixedPartitioner(DefaultPartitioner):
    """Keeps each id where it began. Additions and removals are ordered only within a partition."""

    def partition(self, topic, key, serialized_key, *rest):
        return (murmur2(serialized_key) & 0x7FFFFFFF) % FIRST_PARTITIONS


class Load:
    """`states` has each state of each domain, from before its first write: a bit for each value of
    the universe, and a count of other values. A state is noted before it is sent."""

    def __init__(self, seed, failovers):
        self.seed, self.stop, self.counts = seed, threading.Event(), Counter()
        self.states = defaultdict(lambda: [(0, 0)])
        self.acknowledged = {}
        # For each domain, the oldest state that an answer may show. None while Redis may forget.
        self.due = {}
        # Sentinel also fails over unasked, and Redis may then forget as well.
        self.failovers, self.known_failovers = failovers, 0

    def write_domains(self, client):
        rng, versions = random.Random(self.seed), itertools.count(1)
        for turn in itertools.count():
            ids = [f"d{n}" for n in rng.sample(range(150), 3)]
            writes = [self._change(id, rng, next(versions)) for id in ids]
            if turn % 10 == 0:  # No later write can hide the loss of this one.
                writes.append(self._upsert(f"once{turn}", {rng.randrange(UNIVERSE)}, 1))
            if turn % 300 == 0:  # It takes several records.
                writes.append(self._upsert("split", _some(rng), next(versions), 110_000 + turn))
            while not send(client, writes):
                pass
            self.acknowledged |= {write.id: len(self.states[write.id]) - 1 for write in writes}
            self.counts["domain writes"] += len(writes)
            if self.stop.wait(0.1):
                return

    def write_rows(self, producer):
        rng, tables = random.Random(self.seed), {topic: {} for topic in ROW_TOPICS}
        while not self.stop.wait(0.1):
            topic, sent = rng.choice(ROW_TOPICS), []
            rows, id = tables[topic], f"{topic}#value"
            for _ in range(5):
                key, value = b"%d" % rng.randrange(300), None
                rows.pop(key, None)
                if rng.random() < 0.8:
                    rows[key] = rng.randrange(400)
                    value = json.dumps({"value": rows[key]}).encode()
                self.states[id].append((_bits(rows.values()), 0))
                sent.append(producer.send(topic, value, key, partition=0))
            for future in sent:
                future.get()
            self.acknowledged[id] = len(self.states[id]) - 1
            self.counts["row changes"] += len(sent)

    def search(self, index, name):
        rng, seen, known = random.Random(f"{self.seed}{name}"), {}, 0
        while not self.stop.wait(0.1):
            query, threshold = _some(rng), rng.choice([0.001, 0.1, 0.5])
            seen = seen if known == self.known_failovers else {}
            known, due = self.known_failovers, self.due
            try:
                hits = index.search(query, threshold, None).hits
            except OUTAGES:
                self.counts["searches refused"] += 1
                continue
            if due is None or self.due is None or self.failovers() != known:
                due, seen = {}, {}
            shown = self._judge(hits, query, threshold, lambda id, d=due, s=seen: _most(id, d, s))
            seen = shown if due else {}
            self.counts["answers"] += 1
            self.counts["answers held to acknowledged writes"] += bool(due)

    def require_final(self, index):
        for id, states in self.states.items():
            (bits, others), stored = states[-1], index.store.domain(id)
            expected = index.sign(_values(bits, others)).hashes.tolist() if bits else []
            if (stored.signature.hashes.tolist() if stored else []) != expected:
                raise Wrong(f"{id} lacks an acknowledged write.")

    def _judge(self, hits, query, threshold, oldest):
        """For each domain, the first state that explains the answer."""
        bits, shown = _bits(query), {}
        found = {hit.id: (hit.overlap, hit.size) for hit in hits}
        if len(found) < len(hits) or found.keys() - set(self.states):
            raise Wrong("A domain shows twice, or was never written.")
        for id, states in list(self.states.items()):
            for at in range(oldest(id), len(states)):
                held, others = states[at]
                overlap = (held & bits).bit_count()
                is_hit = overlap and overlap / len(query) >= threshold - 1e-12
                if found.get(id) == ((overlap, held.bit_count() + others) if is_hit else None):
                    shown[id] = at
                    break
            else:
                raise Wrong(f"{id} shows as {found.get(id)}, which is no state that it may have.")
        return shown

    def _change(self, id, rng, version):
        held, op = self.states[id][-1][0], rng.choice(["upsert", "add", "add", "remove", "delete"])
        values = _some(rng)
        if op == "upsert" or not held:
            return self._upsert(id, values, version)
        after = {"add": held | _bits(values), "remove": held & ~_bits(values), "delete": 0}[op]
        self.states[id].append((after, 0))
        return joinable.Write(id, None if op == "delete" else values, op, version)

    def _upsert(self, id, values, version, others=0):
        self.states[id].append((_bits(values), others))
        return joinable.Write(id, _values(_bits(values), others), "upsert", version)


def send(client, writes):
    """Whether Kafka acknowledged them all."""
    with suppress(*OUTAGES):
        client.write(writes)
        client.flush()
        return True
    return False


def _most(id, *floors):
    return max(one.get(id, 0) for one in floors)


def _some(rng):
    return set(rng.sample(range(UNIVERSE), int(2 ** rng.uniform(0, 9))))


def _bits(values):
    return sum(1 << value for value in set(values))


def _values(bits, others):
    return [n for n in range(UNIVERSE) if bits >> n & 1] + list(range(-others, 0))
