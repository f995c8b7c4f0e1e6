"""A thousand customers with UUIDs and their orders, and the ways in which that join breaks."""

import random
import uuid

import pyarrow as pa

_rng = random.Random(1)
IDS = [str(uuid.UUID(int=_rng.getrandbits(128), version=4)) for _ in range(1_000)]
BUYERS = IDS * 5
LINK = "orders", "customer_id", "customers", "id"


def tables(ids=IDS, buyers=BUYERS):
    return {
        "customers": pa.table({"id": ids, "name": [f"name {n}" for n in range(len(ids))]}),
        "orders": pa.table(
            {"id": range(len(buyers)), "customer_id": pa.array(buyers, pa.string())}
        ),
    }


# For each problem, the tables that have it and what must be said of it.
BREAKS = {
    "duplicate-parents": (tables(IDS + IDS[:50]), "50 rows of customers repeat a key"),
    "orphans": (tables(IDS[400:]), "400 values have no parent, which is 40% of the rows"),
    "empty": (tables(buyers=[None] * 5_000), "orders.customer_id is empty in every row"),
    "respelled": (tables(buyers=[f"cus_{id}" for id in BUYERS]), "dropping a constant prefix"),
    "missing": ({"customers": pa.table({"key": IDS})}, "customers has no column id"),
}
