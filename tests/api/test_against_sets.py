"""Random writes and searches, compared with a plain dictionary of sets."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from inspection import keys_of
from oracle import MEASURES, assert_holds, brute_force, scores


def some_values(rng):
    size = min(int(rng.paretovariate(0.6)) + rng.randrange(8), 700)
    return set(rng.sample(range(max(40, 2 * size)), size))


@pytest.mark.parametrize("seed", range(4))
def test_random_writes_and_searches_agree_with_a_dictionary_of_sets(opener, redis_url, seed):
    rng = random.Random(seed)
    index = opener(shards=1 + seed % 3, partitions=rng.choice([1, 4, 16]))
    domains, versions = {}, {}
    for _ in range(400):
        id, values = f"c{rng.randrange(40)}", some_values(rng)
        version = rng.choice([None, None, rng.randrange(20)])
        current = version is None or version > versions.get(id, -1)
        verb = rng.choices(
            ["upsert", "add", "remove", "delete", "search", "other"], [8, 4, 4, 3, 9, 1]
        )[0]
        if verb == "search":
            threshold, measure = rng.choice([0, 0.1, 0.3, 0.5, 0.8, 1]), rng.choice([*MEASURES])
            result = index.search(values, threshold, None, measure=measure)
            assert scores(result) == pytest.approx(brute_force(domains, values, threshold, measure))
            assert (result.total, result.warnings) == (len(result.hits), [])
            continue
        if verb == "other":
            batch = [(f"c{rng.randrange(40)}", some_values(rng)) for _ in range(20)]
            index.upsert_many(batch)
            domains.update(batch)
            index.repartition(rng.randint(1, 20))
            continue
        getattr(index, verb)(*((id,) if verb == "delete" else (id, values)), version=version)
        if current:
            before = domains.pop(id, set())
            after = {"upsert": values, "add": before | values, "remove": before - values}
            if after.get(verb):
                domains[id] = after[verb]
            versions[id] = versions.get(id, -1) if version is None else version
    assert_holds(index, domains)
    for id in domains:
        index.delete(id)
    index.store.merge()
    assert keys_of(index, redis_url) <= {"state", "entries"}


def test_a_reader_sees_each_domain_whole_while_it_is_rewritten_and_moved(index):
    query = range(200)
    forms = [
        [*range(100), *range(1_000, 9_000)],
        [*range(100, 200), *range(1_000, 1_020)],
        [*range(50, 200), *range(20_000, 29_000)],
    ]
    whole = {(len(set(form) & set(query)), len(form)) for form in forms}
    index.upsert_many((f"c{n}", forms[n % 3]) for n in range(4))
    done = threading.Event()

    def write(seed):
        rng = random.Random(seed)
        for _ in range(20):
            index.upsert(f"c{rng.randrange(4)}", rng.choice(forms))
            index.repartition(rng.randint(1, 4))

    def read():
        seen = set()
        while not done.is_set():
            hits = index.search(query, 0.5).hits
            assert sorted(hit.id for hit in hits) == ["c0", "c1", "c2", "c3"]
            seen |= {(hit.overlap, hit.size) for hit in hits}
        return seen

    with ThreadPoolExecutor() as threads:
        reader = threads.submit(read)
        try:
            list(threads.map(write, range(2)))
        finally:
            done.set()
        assert reader.result() == whole
    assert index.check().problems == []
