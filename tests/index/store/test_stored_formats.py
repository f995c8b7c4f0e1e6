import gzip
import json
import shutil
import subprocess
import sys
from dataclasses import replace

import pytest
import stored_formats

import joinable
from followed import assert_same_tally, domain_of, envelope, hashes, refreshed, tally_read
from joinable.local import LocalRedis
from joinable_index.keys.key import Key, KeyColumn
from joinable_index.keys.steps import KeyStep
from joinable_index.operations.backup import import_index, settings_for
from joinable_index.store.key_domains import KeyDomains
from joinable_index.values.row_hashes import RowHashes
from joinable_ingest.sync.index_manifest import IndexManifest
from joinable_ingest.tables import read_upload
from oracle import assert_holds, scores
from shop import SHOP_KEYS, profiles_of, profiles_read, save_csv, shop, spelled

PROFILES = list(stored_formats.SETTINGS)


def assert_whole(index, profile):
    domains, store = stored_formats.domains_of(profile), index.store
    assert store.definition.profile == profile
    assert store.definition.shards == stored_formats.SETTINGS[profile]["shards"]
    assert_holds(index, domains)
    assert scores(index.search(["oslo", "bergen", "TROMSØ", "Bodø"], 0.9)) == {"ports": 1.0}
    assert scores(index.search(range(300), 0.9)) == {"numbers": 1.0}
    assert index.search(["yes"]).total == len(domains) - len(stored_formats.DOMAINS)
    assert store.domain("ports").labels == stored_formats.LABELS
    assert (
        store.domain("towns").expires_ms
        == stored_formats.WRITTEN_MS + 1000 * stored_formats.TTL_SECONDS
    )
    assert store.positions() == {stored_formats.LOG: 4}
    index.upsert("ports", ["late"], version=7)
    index.upsert("gone", ["late"], version=3)
    index.upsert("new", ["yes"])
    assert_holds(index, domains | {"new": ["yes"]})


@pytest.mark.parametrize("binary", [None, "redis-server"], ids=["valkey", "redis"])
@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_index_opens_whole(tmp_path, version, profile, binary):
    if binary and not shutil.which(binary):
        pytest.skip("redis-server is not installed")
    with LocalRedis(tmp_path, binary=binary) as server:
        stored_formats.load(server.url, profile, version)
        with joinable.open(server.url, name=profile, create=False) as index:
            assert_whole(index, profile)


def test_a_stored_index_has_relationships_and_gets_profiles_from_its_unchanged_files(tmp_path):
    def digests():
        return {name: entry.digest for name, entry in IndexManifest(index.store).entries().items()}

    folder = save_csv(tmp_path / "shop", shop())
    with LocalRedis(tmp_path) as server:
        stored_formats.load(server.url, "shop")
        with joinable.open(server.url, name="shop", create=False) as index:
            assert not any(profiles_of(index).values())
            assert spelled(index.relationships()) == {key for key in SHOP_KEYS if "+" not in key}
            before = digests()
            command = ["-m", "joinable", "index", ".", "--index", server.url, "--name", "shop"]
            subprocess.run([sys.executable, *command], cwd=folder, check=True)
            assert digests() == before
            assert profiles_of(index) == profiles_read(folder)
            assert spelled(index.relationships()) == SHOP_KEYS


def test_an_index_of_format_2_keeps_its_profiles(tmp_path):
    with LocalRedis(tmp_path) as server:
        stored_formats.load(server.url, "shop", 2)
        with joinable.open(server.url, name="shop", create=False) as index:
            assert spelled(index.relationships()) == SHOP_KEYS


def test_the_stored_index_has_a_hot_bucket():
    assert b":hot:" in gzip.decompress(
        (stored_formats.FOLDER / "default.keys.json.gz").read_bytes()
    )


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("version", [1, 2])
def test_an_export_imports_whole(another, file, version, profile):
    packed = stored_formats.FOLDER.with_name(f"format-{version}") / f"{profile}.export.jsonl.gz"
    file.write_bytes(gzip.decompress(packed.read_bytes()))
    index = another(**settings_for(file))
    assert import_index(index.store, file).tombstones == 1
    assert_whole(index, profile)


def test_an_index_of_format_2_gains_its_facts_when_its_files_are_next_read(tmp_path):
    folder = save_csv(tmp_path / "shop", shop())
    with LocalRedis(tmp_path) as server:
        stored_formats.load(server.url, "shop", 2)
        with joinable.open(server.url, name="shop", create=False) as index:
            assert profiles_of(index)["orders.csv#customer_id"].place is None
            index.index(folder, root=folder)
            profile = profiles_of(index)["orders.csv#customer_id"]
            assert (profile.place, bool(profile.row_counts)) == (("", "", "orders.csv"), True)
            assert spelled(index.relationships()) == SHOP_KEYS


def test_a_truncate_of_one_routed_table_among_rows_of_format_2_is_warned_of(tmp_path, caplog):
    with LocalRedis(tmp_path) as server:
        stored_formats.load(server.url, "followed", 2)
        with joinable.open(server.url, name="followed", create=False) as index:
            partition = stored_formats.followed_partition(index)
            partition.add(None, {"op": "t", "after": None, "source": {"table": "part_1"}})
            partition.take()
    assert "the wrong rows may have gone" in caplog.text


def with_endings_kept(profile):
    """A reader's profile as a follower makes it, which has no loose form without the ending."""
    rows = RowHashes.from_bytes(profile.row_hashes)
    loose = rows.loose and rows.loose._replace(unended=None)
    return replace(profile, row_hashes=rows._replace(loose=loose).to_bytes())


def test_a_table_followed_under_format_2_carries_on(tmp_path):
    rows = {row["id"]: row for row in stored_formats.followed_rows()}
    with LocalRedis(tmp_path) as server:
        stored_formats.load(server.url, "followed", 2)
        with joinable.open(server.url, name="followed", create=False) as index:
            before, partition = profiles_of(index), stored_formats.followed_partition(index)

            def profiles_after(changes):
                for id, row in changes.items():
                    partition.add({"id": id}, row)
                rows.update(changes)
                live = list(filter(None, rows.values()))
                assert partition.take(7) == hashes({n: [row[n] for row in live] for n in live[0]})
                return refreshed(partition)

            after = profiles_after({1: None, 2: rows[2] | {"mail": "New@x.example"}})
            for name, profile in after.items():
                old = before[f"t#{name}"]
                assert (profile.kind, profile.case, profile.rows) == (old.kind, old.case, 59)
                assert profile.place == ("", "", "t")
            assert (after["land"].distinct, after["mail"].repeats) == (2, 0)
            assert after["land"].row_counts
            # Once each row has been sent again, nothing tells the table from a new one.
            for id in list(rows):
                partition.add({"id": id}, None)
            partition.take()
            after = profiles_after({id: row for id, row in rows.items() if row})
            [fresh] = read_upload(json.dumps(list(filter(None, rows.values()))).encode(), "t.json")
            assert after == {one.name: with_endings_kept(one.profile) for one in fresh.columns}


@pytest.mark.parametrize("has_key", [True, False])
def test_a_follower_state_of_format_3_gives_keys_and_carries_on(tmp_path, has_key):
    rows, topic = stored_formats.spelled_rows(), "t" if has_key else "log"
    mail = KeyColumn("mail", steps=(KeyStep("drop-prefix", "4"),))
    key = Key(topic, (mail, KeyColumn("land")), dates=(KeyColumn("since"),))
    padded = Key(topic, (KeyColumn("grade"),))
    with LocalRedis(tmp_path) as server:
        stored_formats.load(server.url, "followed-3", 2)
        with joinable.open(server.url, name="followed", create=False) as index:
            partition = stored_formats.spelled_partitions(index)[not has_key]

            def replace_rows(old, new):
                for row in old:
                    partition.add(
                        {"id": row["id"]} if has_key else None, envelope("d") | {"before": row}
                    )
                for row in new:
                    partition.add({"id": row["id"]} if has_key else None, envelope("c", row))
                return partition.take()

            index.store.companion(KeyDomains).want([key, padded])
            replace_rows(rows[:5], [])
            assert_same_tally(domain_of(index, key), tally_read(index, key, rows[5:]), key)
            assert "an earlier release did not note" in domain_of(index, padded)
            assert replace_rows(rows[5:], rows[:1]) == hashes({n: [v] for n, v in rows[0].items()})
            assert replace_rows(rows[:1], []) == {}
            replace_rows([], rows[:1])
            assert_same_tally(domain_of(index, padded), tally_read(index, padded, rows[:1]), padded)
