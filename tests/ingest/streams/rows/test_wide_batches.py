"""A batch's columns are counted in shared arrays, and must not show in each other's figures."""

import random
import uuid
from dataclasses import asdict

import pytest

from followed import Partition, hashes
from joinable_ingest.streams.rows.head import Reading

CELLS = {
    "count": lambda n: n,
    "same_count": lambda n: n,
    "as_text": str,
    "mixed": lambda n: [n, float(n), bool(n % 2), str(n)][n % 4],
    "long": lambda n: n + (n % 2) * 2**63 - (n % 3 == 0) * 2**63,
    "code": lambda n: f"AB-{n:03}",
    "padded": lambda n: f"AB-{n // 2:03}" + " " * (n % 2),
    "token": lambda n: str(uuid.UUID(int=n * 7**40)),
    "town": lambda n: ["Zürich", "zürich", "São Paulo", " ", ""][n % 5],
    "list": lambda n: list(range(n % 4)),
}


def described(partition, name):
    state = partition.table.state()
    figures = asdict(state.head.columns[place := state.head.place_of(name)])
    del figures["counts"]  # Chunks have random names.
    return figures, sorted(state.records(place).tolist())


@pytest.mark.parametrize("seed", range(2))
def test_a_column_among_others_is_counted_as_it_is_alone(index, seed):
    rng, rows, together = random.Random(seed), {}, Partition(index)
    alone = {n: Partition(index, reading=Reading(columns=(n,)), topic=f"only_{n}") for n in CELLS}
    for _ in range(3):
        for key in rng.choices(range(30), k=40):
            names = rng.sample(list(CELLS), len(CELLS) - 1)
            row = {name: CELLS[name](rng.randrange(25)) for name in names}
            rows[key] = row if rng.random() < 0.8 else None
            for partition in (together, *alone.values()):
                partition.add(key, rows[key])
        columns = {name: [row.get(name) for row in rows.values() if row] for name in CELLS}
        columns["list"] = [item for cell in columns["list"] for item in cell or ()]
        assert together.take() == hashes(columns)
        for name, partition in alone.items():
            partition.take()
            assert described(together, name) == described(partition, name), name


def test_bad_cells_of_a_column_that_is_left_out_cost_no_row(index):
    partition = Partition(index, reading=Reading(exclude_columns=("odd",)))
    partition.add(1, b'{"odd": "\\ud800", "n": 1}')
    partition.add(2, b'{"odd": 1e99999, "n": 2}')
    assert partition.take() == hashes({"n": [1, 2]})
