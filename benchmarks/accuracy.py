"""Precision and recall against brute force: python benchmarks/accuracy.py LAKE"""

import argparse
import tempfile
import time

import joinable
from lakes import LAKE_HELP, accuracy, read_lake, some_ids, true_matches, true_overlaps

THRESHOLDS = (0.3, 0.5, 0.8, 1.0)


def answers(searcher, lake, ids, threshold, **options):
    return {
        id: searcher.search(lake[id], threshold, None, exclude_ids=[id], **options) for id in ids
    }


def report(profile, index, lake, overlaps):
    for threshold in THRESHOLDS:
        results = answers(index, lake, overlaps, threshold)
        truth = {id: true_matches(lake, id, overlaps, threshold) for id in overlaps}
        found = {id: {hit.id for hit in result.hits} for id, result in results.items()}
        precision, recall, f1 = accuracy((found[id], truth[id]) for id in overlaps)
        silent = sum(bool(truth[id] - found[id]) and not results[id].warnings for id in overlaps)
        line = (
            f"{profile:8} t={threshold:<4} precision {precision:.4f}  recall {recall:.4f}  "
            f"F1 {f1:.4f}  warned {sum(bool(r.warnings) for r in results.values())}  "
            f"missed without warning {silent}"
        )
        if profile == "default":
            equal = sum(
                {hit.id: hit.overlap for hit in result.hits}
                == {other: overlaps[id][other] for other in truth[id]}
                for id, result in answers(index, lake, overlaps, threshold, exact=True).items()
            )
            line += f"  exact equals brute force {equal}/{len(overlaps)}"
        print(line, flush=True)


def compare_with_kafka(index, lake, ids, folder):
    """Publish the lake to a Kafka of its own, and ask through the request topic."""
    from pipeline import running_pipeline

    with running_pipeline(folder) as pipeline, joinable.connect(pipeline.hosts) as client:
        client.upsert_many(lake.items())
        client.flush()
        while pipeline.index.stats().domains < len(lake):
            time.sleep(0.2)
        for threshold in THRESHOLDS:
            direct, remote = (answers(s, lake, ids, threshold) for s in (index, client))
            same = sum(direct[id] == remote[id] for id in ids)
            print(f"kafka    t={threshold:<4} same answer {same}/{len(ids)}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lake", help=LAKE_HELP)
    parser.add_argument("--queries", type=int, default=1_000)
    parser.add_argument("--seed", type=int, default=0, help="which queries to draw")
    parser.add_argument("--profiles", nargs="+", default=["default", "compact", "classic"])
    parser.add_argument("--kafka", action="store_true", help="also compare answers through Kafka")
    arguments = parser.parse_args()
    lake = read_lake(arguments.lake)
    overlaps = true_overlaps(lake, some_ids(lake, arguments.queries, arguments.seed))
    print(
        f"{len(lake):,} domains, {sum(map(len, lake.values())):,} values, {len(overlaps)} queries"
    )
    for profile in arguments.profiles:
        with (
            tempfile.TemporaryDirectory() as folder,
            joinable.open(f"{folder}/index", profile=profile) as index,
        ):
            index.upsert_many(lake.items())
            index.repartition()
            report(profile, index, lake, overlaps)
            if arguments.kafka and profile == "default":
                compare_with_kafka(index, lake, list(overlaps), folder)


if __name__ == "__main__":
    main()
