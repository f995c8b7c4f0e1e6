"""The decisions and link events of the fault run, and what must be true of them in the end."""

import itertools
import json
import random
import tempfile
from contextlib import closing

from kafka import TopicPartition

import joinable
from fault_load import Wrong, send

LINKS = 6
KEYS = 20


class Links:
    """Each child has a parent of its own, which loses and regains a key while people decide."""

    def __init__(self, load):
        self._load, self._versions = load, itertools.count(1)
        self.verdicts, self.are_broken = {}, {}

    def write(self, client):
        rng, load = random.Random(self._load.seed), self._load
        writes = [self._column(f"child{n}#parent{n}_id", n, KEYS) for n in range(LINKS)]
        writes += [self._parent(n, False) for n in range(LINKS)]
        while True:
            while not send(client, writes):
                pass
            if load.stop.wait(0.3):
                return
            n, verdict = rng.randrange(LINKS), rng.choice(["confirm", "confirm", "reject"])
            writes = [self._parent(n, rng.random() < 0.5)]
            if rng.random() < 0.5 or n not in self.verdicts:
                ends = f"child{n}", (f"parent{n}_id",), f"parent{n}", ("id",)
                decision = joinable.Decision(verdict, *ends, tolerance=joinable.Tolerance())
                writes.append(joinable.Write.deciding(decision))
                self.verdicts[n] = verdict
                load.counts["decisions"] += 1

    def require_final(self, index):
        if {int(one.child[5:]): one.verdict for one in index.decisions()} != self.verdicts:
            raise Wrong("An acknowledged decision was lost.")
        with tempfile.TemporaryDirectory() as folder, joinable.open(f"{folder}/index") as fresh:
            index.export(f"{folder}/export")
            fresh.import_(f"{folder}/export")
            ours, theirs = (one.relationship_report().relationships for one in (index, fresh))
        if ours != theirs:
            raise Wrong("The stored links are not those from scratch.")

    def are_told(self, broker):
        """Whether each decided link's last event says what is true of it now."""
        last, partition = {}, TopicPartition(broker.relationships_topic, 0)
        with closing(broker.consumer()) as consumer:
            consumer.assign([partition])
            end = consumer.end_offsets([partition])[partition]
            while consumer.position(partition) < end:
                for record in consumer.poll(500).get(partition, ()):
                    event = json.loads(record.value)
                    last[event["child"]] = event["event"]
        self._load.counts["link events"] = end
        for n, verdict in self.verdicts.items():
            true = ["broken"] if self.are_broken[n] else ["appeared", "recovered"]
            if last.get(f"child{n}", "removed") not in (
                true if verdict == "confirm" else ["removed"]
            ):
                return False
        return True

    def _parent(self, n, is_broken):
        self.are_broken[n] = is_broken
        return self._column(f"parent{n}#id", n, KEYS - is_broken)

    def _column(self, id, n, count):
        labels = joinable.Labels(unique=id.endswith("#id"))
        values = [f"key {n} {at}" for at in range(count)]
        return joinable.Write(id, values, version=next(self._versions), labels=labels)
