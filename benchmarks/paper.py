"""The experiments of LSH Ensemble's section 6, as plots: python benchmarks/paper.py LAKE

The paper's index returns its candidates unscored, so that is what the classic profile is judged on.
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import skew

from joinable_index.operations.repartition import publish
from joinable_index.operations.stats import stats_of
from joinable_query.search.candidates import gather
from joinable_query.search.options import Options
from joinable_query.search.planner import Plan
from lakes import LAKE_HELP, accuracy, read_lake, some_ids, true_matches, true_overlaps
from timing import embedded

THRESHOLDS = (0.1, 0.3, 0.5, 0.7, 0.9, 1.0)
SIZE_LIMITS = (30, 300, 10_000, float("inf"))
MEASURES = ("Precision", "Recall", "F1", "F0.5")


def candidates(index):
    [shard] = index.store.shards
    method = "asymmetric" if index.store.definition.padding else "auto"

    def find(signature, threshold):
        plan = Plan(signature, Options(threshold, method=method), index.store.definition)
        return shard.read(lambda snapshot: set(snapshot.ids(gather(snapshot, plan, 0).numbers)))

    return find


def finder(index):
    if index.store.definition.profile == "classic":
        return candidates(index)
    return lambda query, threshold: {hit.id for hit in index.search(query, threshold, None).hits}


def judged(index, lake, overlaps, thresholds):
    """For each threshold: precision, recall, F1 and F0.5."""
    find, signatures = finder(index), {id: index.sign(lake[id]) for id in overlaps}
    rows = []
    for threshold in thresholds:
        precision, recall, f1 = accuracy(
            (find(signature, threshold) - {id}, true_matches(lake, id, overlaps, threshold))
            for id, signature in signatures.items()
        )
        rows.append(
            [precision, recall, f1, 1.25 * precision * recall / (precision / 4 + recall or 1)]
        )
    return rows


def toward_equal_widths(index, lake, overlaps):
    """Bounds that go from equi-depth to equi-width, geometrically since they span magnitudes."""
    layout, largest = index.store.layout(), max(map(len, lake.values()))
    wide = np.linspace(0, largest, layout.wanted + 1)[1:-1]
    drifts, rows = [], []
    for turn, share in enumerate((0, 0.1, 0.25, 0.5, 1), 1):
        uppers = (np.array(layout.uppers) ** (1 - share) * wide**share).round().astype(int)
        publish(
            index.store, replace(layout, uppers=tuple(uppers.tolist()), epoch=layout.epoch + turn)
        )
        index.store.merge()
        drifts.append(stats_of(index.store).drift)
        rows += judged(index, lake, overlaps, [0.5])
    return drifts, rows


def experiments(lake, queries):
    by_size = sorted(lake, key=lambda id: len(lake[id]))
    groups = {
        "all": by_size,
        "small": by_size[: len(lake) // 10],
        "large": by_size[-len(lake) // 10 :],
    }
    truths = {
        group: true_overlaps(lake, some_ids(ids, queries if group == "all" else queries // 3))
        for group, ids in groups.items()
    }
    subsets = [{id: v for id, v in lake.items() if len(v) <= limit} for limit in SIZE_LIMITS]
    subset_truths = [true_overlaps(subset, some_ids(subset, queries)) for subset in subsets]
    skews = [float(skew([len(values) for values in subset.values()])) for subset in subsets]
    curves = {plot: {} for plot in (*groups, "skew", "drift")}
    set_ups = {f"classic, {n}": {"profile": "classic", "partitions": n} for n in (1, 8, 16, 32)}
    for name, settings in (set_ups | {p: {"profile": p} for p in ("compact", "default")}).items():
        with embedded(**settings) as (index, _):
            rows, before = [], {}
            for subset, truth in zip(subsets, subset_truths, strict=True):
                index.upsert_many(item for item in subset.items() if item[0] not in before)
                index.repartition()
                rows, before = rows + judged(index, subset, truth, [0.5]), subset
            curves["skew"][name] = skews, rows
            for group, truth in truths.items():
                curves[group][name] = THRESHOLDS, judged(index, lake, truth, THRESHOLDS)
            if name == "classic, 32":
                curves["drift"][name] = toward_equal_widths(index, lake, truths["all"])
        print(name, json.dumps({plot: curves[plot].get(name) for plot in curves}), flush=True)
    # The padding is fixed at creation, so each subset needs an index of its own.
    rows = []
    for subset, truth in zip(subsets, subset_truths, strict=True):
        padding = max(map(len, subset.values()))
        with embedded(profile="classic", partitions=1, padding=padding) as (index, _):
            index.upsert_many(subset.items())
            rows += judged(index, subset, truth, [0.5])
            for group in truths if subset is subsets[-1] else ():
                curves[group]["asymmetric"] = (
                    THRESHOLDS,
                    judged(index, lake, truths[group], THRESHOLDS),
                )
    curves["skew"]["asymmetric"] = skews, rows
    print("asymmetric", json.dumps({plot: curves[plot].get("asymmetric") for plot in curves}))
    return curves


def draw(curves, folder):
    axes = {"skew": "Skewness of sizes", "drift": "Drift"}
    for plot, lines in curves.items():
        figure = Figure(figsize=(12, 3), layout="constrained")
        for place, panel in enumerate(figure.subplots(1, 4, sharey=True)):
            for name, (xs, rows) in lines.items():
                panel.plot(xs, [row[place] for row in rows], marker=".", label=name)
            panel.set(title=MEASURES[place], xlabel=axes.get(plot, "Threshold"), ylim=(0, 1.03))
            panel.grid(alpha=0.3)
        figure.legend(*panel.get_legend_handles_labels(), loc="outside right center")
        figure.savefig(folder / f"ensemble-{plot}.png", dpi=80)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lake", help=LAKE_HELP)
    parser.add_argument("--queries", type=int, default=300)
    parser.add_argument("--plots", type=Path, default=Path("docs/plots"))
    arguments = parser.parse_args()
    arguments.plots.mkdir(parents=True, exist_ok=True)
    draw(experiments(read_lake(arguments.lake), arguments.queries), arguments.plots)


if __name__ == "__main__":
    main()
