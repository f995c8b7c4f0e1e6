"""Seeded faults against a pipeline under load: python benchmarks/faults.py

Most faults come in overlapping bursts. Each kind also strikes alone, to time its recovery: from the
end of the fault until searches through Kafka find new writes in every partition of every topic.
The seed fixes the writes and the draw of faults; where each one lands is up to the scheduler.
"""

import argparse
import itertools
import json
import random
import statistics
import subprocess
import tempfile
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial

import redis
from kafka import KafkaProducer

import joinable
from fault_links import Links
from fault_load import FIRST_PARTITIONS, OUTAGES, ROW_TOPICS, FixedPartitioner, Load, Wrong
from fault_targets import Targets

BURST = 14
GIVE_UP_SECONDS = 120
MOST_GROWTH, SPARE_THREADS = 1.2, 4


class Run:
    def __init__(self, targets, seed):
        self.targets, self.rng = targets, random.Random(seed)
        self.load = Load(seed, targets.redis.failovers)
        self.links = Links(self.load)
        self.struck, self.recoveries, self._marks = Counter(), defaultdict(list), itertools.count()
        keep = targets.enter_context
        self.index = keep(joinable.open(targets.redis.url))
        connect = partial(joinable.connect, targets.hosts, partitions=FIRST_PARTITIONS)
        self.writer = keep(connect(timeout=10, options={"partitioner": FixedPartitioner()}))
        decider, self.asker, searcher = (keep(connect(timeout=seconds)) for seconds in (10, 1, 2))
        with self.writer.broker.admin() as admin:
            compacted = {"num_partitions": 1, "configs": {"cleanup.policy": "compact"}}
            admin.create_topics(dict.fromkeys(ROW_TOPICS, compacted))
        patient = {"delivery_timeout_ms": 600_000, "reconnect_backoff_max_ms": 500}
        patient["metadata_max_age_ms"] = 500  # The marks must reach added partitions.
        self.rows = keep(closing(KafkaProducer(bootstrap_servers=targets.hosts, **patient)))
        targets.start_workers()
        self.pool = keep(ThreadPoolExecutor(BURST + 5))
        targets.callback(self.load.stop.set)
        self.users = [
            self.pool.submit(self.load.write_domains, self.writer),
            self.pool.submit(self.links.write, decider),
            self.pool.submit(self.load.write_rows, self.rows),
            self.pool.submit(self.load.search, self.index, "direct"),
            self.pool.submit(self.load.search, searcher, "through Kafka"),
        ]
        self.recover()

    def strike(self, count, kind=None):
        blows = []
        while len(blows) < count:
            kinds = self.targets.faults(self.index, self.rng)
            blow, lock, may_lose = kinds[drawn := kind or self.rng.choice(list(kinds))]
            if lock and not lock.acquire(blocking=False):
                continue
            if may_lose:
                self.load.due = None
            blows.append((self.pool.submit(blow), lock))
            self.struck[drawn] += 1
            time.sleep(0 if kind else self.rng.uniform(0, 0.3))
        for outcome, lock in blows:  # Nothing is struck twice in a burst, save the connections.
            outcome.result()
            if lock:
                lock.release()
        self.recoveries[kind or "A burst of all kinds"].append(self.recover())

    def recover(self):
        started, acknowledged = time.monotonic(), dict(self.load.acknowledged)
        servers, failovers = self.targets.redis, self.load.known_failovers
        self._await(self._marked())
        seconds = time.monotonic() - started
        self._await(self.targets.are_ready)
        while True:
            self._await(lambda: not servers.is_switching() and self.targets.is_replicated())
            if failovers == (failovers := servers.failovers()):
                break
            self._await(self._marked())  # The failover may have ended after the last mark.
        if self.load.due is None:
            self._await(self._marked())
        self.load.due, self.load.known_failovers = acknowledged, failovers
        return seconds

    def usage(self):
        """The megabytes and the threads of each worker that is never killed."""
        found = {}
        for role, (worker, _) in self.targets.workers.items():
            listed = subprocess.check_output(["ps", "-o", "rss=,nlwp=", "-p", str(worker.pid)])
            kilobytes, threads = map(int, listed.split())
            found[role] = round(kilobytes / 1e3), threads
        return found

    def finish(self):
        self.load.stop.set()
        for user in self.users:
            user.result()
        self.recover()
        self.load.require_final(self.index)
        self.links.require_final(self.index)
        self._await(lambda: self.links.are_told(self.writer.broker))
        if problems := self.index.check().problems + self.index.stats().warnings:
            raise Wrong(problems[0])
        self._await(lambda: not self._stray_segments())

    def _stray_segments(self):
        """Those that no manifest lists, and that will not expire."""
        listed = self.index.store.shards[0].state()[0].split()
        with redis.Redis.from_url(self.targets.redis.primary.url) as client:
            keys = [key for key in client.scan_iter("*:segment:*") if client.ttl(key) == -1]
        return {key.rpartition(b":")[2] for key in keys} ^ set(listed)

    def _marked(self):
        """Write a new mark everywhere, and give a test of whether it is found there."""
        mark = f"mark{next(self._marks)}"
        counts, domains = self._await(self.targets.partitions), self.writer.broker.domains_topic
        # Each partition has a domain of its own, or a column of its own in the table of its topic.
        probes = [(topic, n) for topic in (domains, *ROW_TOPICS) for n in range(counts[topic])]
        for topic, n in probes:
            fields = {"values": [mark]} if topic == domains else {f"mark{n}": mark}
            self._await(lambda topic=topic, n=n: n in self.rows.partitions_for(topic))
            self.rows.send(topic, json.dumps(fields).encode(), b"probe%d" % n, partition=n)

        def is_found():
            # Requests are spread over the partitions, so one answer may be luck.
            with suppress(*OUTAGES):
                totals = (self.asker.search([mark], limit=1).total for _ in range(10))
                return all(total == len(probes) for total in totals)
            return False

        return is_found

    def _await(self, condition):
        deadline = time.monotonic() + GIVE_UP_SECONDS
        while not (result := condition()):
            self.targets.are_ready()
            for user in self.users:
                if user.done():
                    user.result()
            if time.monotonic() > deadline:
                raise Wrong(f"No recovery after {GIVE_UP_SECONDS} s: {condition.__qualname__}.")
            time.sleep(0.05)
        return result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1_000)
    parser.add_argument("--alone", type=int, default=3, help="times that each kind strikes alone")
    parser.add_argument("--first", metavar="FAULT", help="a kind that strikes alone at the start")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--break-guard", action="store_true", help="show that the run can fail")
    parser.add_argument("--keep", metavar="FOLDER", help="where to leave the logs")
    given = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        Targets(given.keep or folder, not given.break_guard) as targets,
    ):
        targets.start()
        run, early = Run(targets, given.seed), {}
        partitions = sum(targets.partitions().values())
        if kind := "Fail over, losing writes" if given.break_guard else given.first:
            run.strike(1, kind)
        alone = given.alone * list(targets.faults(run.index, run.rng))
        while (left := given.faults - len(alone) - run.struck.total()) > 0:
            run.strike(min(left, BURST))
            print(f"{run.struck.total()} faults: {run.usage()}", flush=True)
            if not early and run.struck.total() >= given.faults / 4:
                early = run.usage()
        for kind in alone:
            run.strike(1, kind)
        late = run.usage()
        run.load.counts["partitions added"] = sum(targets.partitions().values()) - partitions
        run.finish()
    print("| Fault | Times | Recovery, median s | Worst s |\n|---|--:|--:|--:|")
    for kind, seconds in run.recoveries.items():
        times, median = run.struck[kind] or len(seconds), statistics.median(seconds)
        print(f"| {kind} | {times} | {median:.1f} | {max(seconds):.1f} |")
    for role, before in early.items():
        print(f"MB and threads of {role}: {before} after a quarter, {late[role]} at the end.")
        if late[role][0] > MOST_GROWTH * before[0] or late[role][1] > before[1] + SPARE_THREADS:
            raise Wrong(f"The memory or the threads of {role} grew.")
    print(f"No promise was broken by {run.struck.total():,} faults: {dict(run.load.counts)}")


if __name__ == "__main__":
    main()
