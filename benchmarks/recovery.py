"""Seconds until answers are current again after a failure.

The clock starts when a worker is killed, or when a killed server takes requests again. It stops
when searches through Kafka find a write made after that moment in every partition of the log.
Redis comes back empty, so its figure includes reading the short log again.
"""

import argparse
import itertools
import statistics
import tempfile
import time
from contextlib import suppress

import joinable
from pipeline import running_pipeline

TARGET_SECONDS = {"ingest worker": 15, "query worker": 15, "Kafka": 10, "Redis": 10}
PROBES = 60  # Enough ids to fall into each of the six partitions.
GIVE_UP_SECONDS = 120


class Trial:
    """Two workers of each kind, so that one is there to take over."""

    def __init__(self, pipeline, outage_seconds):
        self.pipeline, self.outage_seconds = pipeline, outage_seconds
        self.workers = {
            role: [pipeline.start(role), pipeline.start(role)]
            for role in ("ingest-worker", "query-worker")
        }
        self.writer = pipeline.stack.enter_context(joinable.connect(pipeline.hosts))
        self.asker = pipeline.stack.enter_context(joinable.connect(pipeline.hosts, timeout=0.5))
        self.admin = pipeline.stack.enter_context(self.writer.broker.admin())
        self.marks = itertools.count()

    def seconds_until_current(self):
        started, mark = time.monotonic(), f"mark{next(self.marks)}"
        self.writer.upsert_many((f"probe{n}", [mark]) for n in range(PROBES))
        self.writer.flush()
        # Requests are spread over the partitions, so one answer may be luck and a streak is not.
        streak = 0
        while streak < 30:
            if time.monotonic() - started > GIVE_UP_SECONDS:
                raise SystemExit(f"Answers were not current after {GIVE_UP_SECONDS} s.")
            streak = streak + 1 if self.finds(mark) else 0
        return time.monotonic() - started

    def finds(self, mark):
        with suppress(joinable.Unavailable, joinable.IndexMissing):
            if self.asker.search([mark], limit=1).total == PROBES:
                return True
        time.sleep(0.02)
        return False

    def settle(self):
        """Wait until every worker has its share, so that a kill always strikes a busy one."""
        groups = [self.writer.broker.group(role, "default") for role in ("ingest", "query")]
        deadline = time.monotonic() + GIVE_UP_SECONDS
        while not all(
            group["group_state"] == "Stable" and len(group["members"]) == 2
            for group in self.described(groups)
        ):
            if time.monotonic() > deadline:
                raise SystemExit("The workers did not form their groups.")
            time.sleep(0.2)
        self.seconds_until_current()

    def described(self, groups):
        with suppress(joinable.Unavailable), self.writer.broker.reaching("describe groups"):
            return self.admin.describe_groups(groups).values()
        return [{"group_state": "Unknown"}]

    def fail(self, victim):
        self.settle()
        if victim.endswith("worker"):
            role = victim.replace(" ", "-")
            self.workers[role].pop(0).kill()
            seconds = self.seconds_until_current()
            self.workers[role].append(self.pipeline.start(role))
            return seconds
        server = getattr(self.pipeline, victim.lower())
        server.kill()
        time.sleep(self.outage_seconds)
        server.start()
        return self.seconds_until_current()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--outage", type=float, default=5, help="seconds that a server stays away")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, running_pipeline(folder, roles=()) as pipeline:
        trial = Trial(pipeline, arguments.outage)
        print("| Killed | Median s | Worst s | Target s |\n|---|--:|--:|--:|")
        for victim, target in TARGET_SECONDS.items():
            seconds = [trial.fail(victim) for _ in range(arguments.rounds)]
            median, worst = statistics.median(seconds), max(seconds)
            print(f"| {victim} | {median:.1f} | {worst:.1f} | {target} |", flush=True)


if __name__ == "__main__":
    main()
