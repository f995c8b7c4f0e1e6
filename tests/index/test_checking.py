import pytest

from oracle import assert_holds

DOMAINS = {f"c{n}": range(n, 3 * n + 200) for n in range(12)}
NUMBER, STRANGER = (0).to_bytes(4, "little"), (999).to_bytes(4, "little")

DAMAGE = {
    "lacks": ("DEL", "buckets:0"),
    "1 too many": ("HSET", "buckets:0", "8 bytes.", NUMBER),
    "partition 77": ("HSET", "buckets:77", "8 bytes.", STRANGER),
    "missing from their partition": ("ZREM", "members:0", NUMBER),
    "does not hold": ("ZADD", "members:0", 5, STRANGER),
    "wrong count": ("DEL", "partitions"),
    "histogram": ("HINCRBY", "sizes", 200, 1),
    "from the ids": ("HDEL", "numbers", "c3"),
    "tables list": ("ZADD", "tables", 0, b"ghost\0" + NUMBER),
    "lead to no domain": ("HSET", "numbers", "ghost", STRANGER),
}


@pytest.fixture
def filled(opener):
    index = opener(shards=1, partitions=1)
    index.upsert_many(DOMAINS.items())
    return index


@pytest.mark.parametrize("finding", DAMAGE)
def test_damage_is_found_and_then_repaired(filled, finding):
    filled.store.shards[0].command(*DAMAGE[finding])
    assert finding in " ".join(filled.check().problems)
    assert finding in " ".join(filled.check(repair=True).problems)
    assert_holds(filled, DOMAINS)


@pytest.mark.parametrize("damage", [("DEL", "signature:0"), ("SET", "signature:0", "noise")])
def test_a_domain_whose_signature_is_lost_is_named_and_removed(filled, damage):
    filled.store.shards[0].command(*damage)
    assert "signature of 'c0' is lost" in filled.check().problems[0]
    filled.check(repair=True)
    assert_holds(filled, {id: values for id, values in DOMAINS.items() if id != "c0"})
    filled.upsert("c0", DOMAINS["c0"])
    assert_holds(filled, DOMAINS)
