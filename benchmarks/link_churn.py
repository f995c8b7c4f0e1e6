"""Stored links against those from scratch, after random writes, decisions and kills.

A writer takes random steps, and notes each decision before and after it makes it. It is killed
again and again, and so is a second process that keeps finding the links.
"""

import argparse
import json
import random
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

import joinable
from joinable.local import LocalCluster, LocalRedis
from joinable_index.decisions import Ends
from joinable_query.relationships import parts

sys.path.append(str(Path(__file__).parents[1] / "tests/support"))
from churn_of_links import Churn

parts.SMALL_INDEX_TABLES = 0  # Each folder is a part, as in a large index.
warnings.simplefilter("ignore")


class Noting(Churn):
    def intend(self, ends, verdict):
        print(json.dumps([ends, verdict]), flush=True)


def work(role, url, seed):
    churn = Noting(seed)
    with joinable.open(url) as index:
        while True:
            if role == "reader":
                index.verify()
            else:
                churn.decided.clear()
                churn.step(index)
                print(json.dumps(bool(churn.decided)), flush=True)


def run(url, steps, folder):
    rng, oracle, counts = random.Random(1), Churn(0), Counter()
    with joinable.open(url) as index:
        while counts["steps"] < steps:
            command = [sys.executable, __file__, "--url", url, "--seed", str(counts["kills"])]
            reader = subprocess.Popen([*command, "--role", "reader"])
            writer = subprocess.Popen([*command, "--role", "writer"], stdout=subprocess.PIPE)
            lines = [writer.stdout.readline()]
            time.sleep(rng.uniform(0.5, 3))
            for process in (writer, reader):
                assert process.poll() is None, "A process ended by itself."
                process.kill()
                process.wait()
            pending = None
            for line in map(json.loads, [*lines, *writer.stdout]):
                if isinstance(line, list):
                    pending = Ends.of(Ends(*line[0])), line[1]
                    continue
                if line:
                    oracle.decided[pending[0]] = pending[1]
                counts.update(steps=1, decisions=line)
                pending = None
            if pending:  # It was not acknowledged, so it may have been made or not.
                stored = {one.ends: one.verdict for one in index.decisions()}
                if stored.get(pending[0], "forget") == pending[1]:
                    oracle.decided[pending[0]] = pending[1]
            counts["kills"] += 2
            with (
                joinable.open(url) as reopened,
                joinable.open(folder / f"fresh{counts['kills']}") as fresh,
            ):
                oracle.require_same(rng.choice([index, reopened]), fresh, folder)
    return dict(counts + oracle.counts)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=3_000)
    for name in ("--role", "--url", "--seed"):
        parser.add_argument(name, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.role:
        work(given.role, given.url, given.seed)
    for kind in (LocalRedis, LocalCluster):
        with tempfile.TemporaryDirectory() as folder, kind(Path(folder, "redis")) as server:
            url = server.nodes[0].url if kind is LocalCluster else server.url
            print(f"{kind.__name__}: all equal after {run(url, given.steps, Path(folder))}")


if __name__ == "__main__":
    main()
