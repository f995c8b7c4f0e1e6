"""Generated schemas that grow, by more tables or by wider ones.

Every key is a row number, so each child lies inside thousands of keys.
"""

import numpy as np
import pyarrow as pa

TENANT_TABLES = 25
LINKS_A_TABLE = 2


def word(draw):
    return "".join(draw.choice(list("bdfgklmprtv")) + draw.choice(list("aeiou")) for _ in range(4))


def schema(count, draw):
    """Tables of eight columns, each of which refers to two others."""
    sizes = {word(draw): int(draw.integers(50, 600)) for _ in range(count)}
    for name, rows in sizes.items():
        others = [one for one in draw.choice(list(sizes), LINKS_A_TABLE + 1, False) if one != name]
        columns = {"id": np.arange(1, rows + 1), "name": [f"{name} {n}" for n in range(rows)]}
        columns |= {
            f"{one}_id": draw.integers(1, sizes[one] + 1, rows) for one in others[:LINKS_A_TABLE]
        }
        columns |= {word(draw): draw.integers(1, top, rows) for top in (3, 12, 90, 5_000)}
        yield name, pa.table(columns)


def one_schema(count, seed=0):
    return dict(schema(count, np.random.default_rng(seed)))


def tenants(count, seed=0):
    tables = one_schema(TENANT_TABLES, seed)
    return {f"{name}_{n}": tables[name] for n in range(count // TENANT_TABLES) for name in tables}


def wide(count, seed=0):
    """Two tables of scores, of which one refers to the other."""
    draw, rows = np.random.default_rng(seed), 1_000
    keys = {"pupils": ("id", np.arange(rows)), "exams": ("pupil_id", draw.integers(0, rows, rows))}
    return {
        name: pa.table(
            dict([key]) | {word(draw): draw.integers(0, 101, rows) for _ in range(count)}
        )
        for name, key in keys.items()
    }
