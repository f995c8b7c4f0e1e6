import random

from joinable_index.values.hashing import hashed
from joinable_ingest.writes import Write


def test_a_batch_of_amendments_tells_apart_domains_that_share_values(index):
    rng, store = random.Random(0), index.store
    sets = {f"d{n}": set(rng.sample(range(400), 250)) for n in range(20)}
    for ids in (list(sets)[:8], list(sets)[8:]):
        index.upsert_many((id, sets[id]) for id in ids)
    for turn in range(12):
        writes = []
        for id in rng.sample(list(sets), 12):
            op, values = rng.choice(["add", "remove"]), set(rng.sample(range(400), 30))
            sets[id] = sets[id] | values if op == "add" else sets[id] - values
            writes.append(Write(id, values, op))
        index.write(writes)
        if turn % 5 == 4:
            store.merge()
        for id, values in sets.items():
            signature = store.domain(id).signature
            assert (signature.size, signature.hashes.tolist()) == (
                len(values),
                hashed(values).tolist(),
            )
