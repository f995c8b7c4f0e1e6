"""Shrivastava and Li's ranking and bucketing experiments: python benchmarks/asymmetric.py LAKE

The gold standard is the ten domains of greatest overlap. MinHash and its asymmetric form are the
product's own rows; L2-ALSH and Sign-ALSH are baselines with their authors' settings.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from joinable_index.arrays import mix
from joinable_index.families.asymmetric import padded
from joinable_index.sketches import minhash
from joinable_index.values import hashed
from lakes import LAKE_HELP, read_lake, some_ids, true_overlaps

HASHES, TOP = 256, 10
RECALLS = np.linspace(0.1, 1, 10)
GAUSSIANS = np.random.default_rng(0).standard_normal((2**16, HASHES), np.float32)


def projection(hashes):
    """A Gaussian projection of a set as a 0/1 vector. A hash picks two stored rows and a sign."""
    one, other = (mix(hashes) >> np.uint64(shift) & np.uint64(0xFFFF) for shift in (0, 16))
    signs = np.where(hashes & np.uint64(1), 1, -1).astype(np.float32)
    return signs @ (GAUSSIANS[one] - GAUSSIANS[other]) / np.sqrt(2)


def schemes(lake):
    """For each scheme, every domain's hashes as data and as a query."""
    hashes = [hashed(values) for values in lake.values()]
    sizes, rng = np.array([len(one) for one in hashes]), np.random.default_rng(1)
    rows, most = np.array([minhash.rows_of(one, HASHES) for one in hashes]), int(sizes.max())
    projected = np.array([projection(one) for one in hashes])
    unit = projected / np.sqrt(sizes)[:, None]

    def scaled(norm, terms):
        """Data scaled to at most this norm, and the powers of its norm that are appended."""
        squares = norm**2 * sizes[:, None] / most
        return projected * norm / np.sqrt(most), squares ** (2 ** np.arange(terms))

    data, powers = scaled(0.83, 3)
    extra, offsets = rng.standard_normal((3, HASHES)), rng.uniform(0, 2.5, HASHES)
    l2 = [(v + offsets) // 2.5 for v in (data + powers @ extra, unit + extra.sum(axis=0) / 2)]
    data, powers = scaled(0.75, 2)
    return {
        "asymmetric MinHash": [
            np.array([padded(r, n, most, query=side) for r, n in zip(rows, sizes, strict=True)])
            for side in (False, True)
        ],
        "asymmetric, query unpadded": [
            np.array([padded(r, n, most) for r, n in zip(rows, sizes, strict=True)]),
            rows,
        ],
        "MinHash": [rows, rows],
        "L2-ALSH": l2,
        "Sign-ALSH": [data + (0.5 - powers) @ extra[:2] > 0, unit > 0],
    }


def judged(data, queries, golds):
    """At each recall: the precision by collisions, and the least share that buckets scan."""
    rng, precisions = np.random.default_rng(2), []
    shapes = [(b, r) for r in (1, 2, 4, 8, 16) for b in 2 ** np.arange(9) if b * r <= HASHES]
    found, scanned = np.zeros((2, len(shapes)))
    for place, gold in golds.items():
        equal = data == queries[place]
        equal[place] = False
        order = np.argsort(-(equal.sum(axis=1) + rng.random(len(data))))
        precisions.append(np.arange(1, TOP + 1) / (1 + np.flatnonzero(gold[order])[:TOP]))
        bands = {r: equal.reshape(len(data), -1, r).all(axis=2) for r in (1, 2, 4, 8, 16)}
        for at, (b, r) in enumerate(shapes):
            candidates = bands[r][:, :b].any(axis=1)
            found[at] += min(1, (candidates & gold).sum() / TOP) / len(golds)
            scanned[at] += candidates.mean() / len(golds)
    return np.mean(precisions, axis=0), [scanned[found >= r].min(initial=1) for r in RECALLS]


def gold_standards(lake, queries):
    """A tie with the tenth counts as gold too."""
    places, golds = {id: place for place, id in enumerate(lake)}, {}
    for id, overlaps in true_overlaps(lake, some_ids(lake, queries)).items():
        if len(overlaps) >= TOP:
            least = overlaps.most_common(TOP)[-1][1]
            golds[places[id]] = np.array([overlaps[other] >= least for other in lake])
    return golds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lake", help=LAKE_HELP)
    parser.add_argument("--queries", type=int, default=100)
    parser.add_argument("--plots", type=Path, default=Path("docs/plots"))
    arguments = parser.parse_args()
    whole, figure = read_lake(arguments.lake), Figure(figsize=(10, 6), layout="constrained")
    lakes = {
        "all sizes": whole,
        "up to 500 values": {k: v for k, v in whole.items() if len(v) <= 500},
    }
    for (ranking, bucketing), (title, lake) in zip(
        figure.subplots(2, 2), lakes.items(), strict=True
    ):
        golds = gold_standards(lake, arguments.queries)
        for name, (data, queries) in schemes(lake).items():
            precisions, shares = judged(data, queries, golds)
            print(f"{title}, {name}, at recall 0.5: {precisions[4]:.3f}, scanned {shares[4]:.4f}")
            ranking.plot(RECALLS, precisions, marker=".", label=name)
            bucketing.semilogy(RECALLS, shares, marker=".")
        ranking.set(title=f"Ranking, {title}", xlabel="Recall", ylabel="Precision", ylim=(0, 1))
        bucketing.set(title=f"Bucketing, {title}", xlabel="Recall", ylabel="Share scanned")
    figure.legend(*ranking.get_legend_handles_labels(), loc="outside right center")
    arguments.plots.mkdir(parents=True, exist_ok=True)
    figure.savefig(arguments.plots / "asymmetric.png", dpi=80)


if __name__ == "__main__":
    main()
