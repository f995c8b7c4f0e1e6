import json
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict

import pytest
from xxhash import xxh3_128_hexdigest

import joinable
from joinable.cli.export import export
from joinable.cli.import_ import import_
from joinable.cli.options.index import Creation, Place
from joinable_index.operations.backup import Exported, Imported, export_index, import_index
from joinable_index.store import Span
from joinable_index.store.changes import Change, Origin
from oracle import assert_holds

DOMAINS = {f"c{n}\n“{n}”": range(n, 40 * n + 5) for n in range(20)}


@pytest.fixture
def exported(index, file):
    index.upsert_many(DOMAINS.items())
    assert export_index(index.store, file) == Exported(20, 0)
    return file


def states(index):
    return {id: state for shard in index.store.shards for id, state in shard.states()}


def resealed(data, old, new):
    body = b"".join(data.splitlines(keepends=True)[:-1]).replace(old, new, 1)
    return body + b'{"xxh3_128":"%s"}\n' % xxh3_128_hexdigest(body).encode()


@pytest.mark.parametrize(
    "settings", [{"shards": 5}, {"keep": 64}, {"profile": "compact"}, {"profile": "classic"}]
)
def test_an_import_equals_writing_the_values_under_the_new_settings(exported, another, settings):
    restored, direct = another(**settings), another(**settings)
    direct.upsert_many(DOMAINS.items())
    assert import_index(restored.store, exported) == Imported(20, 0, 0)
    assert all(restored.store.domain(id) == direct.store.domain(id) for id in DOMAINS)
    assert_holds(restored, DOMAINS)
    assert import_index(restored.store, exported) == Imported(0, 0, 20)


def test_a_signature_longer_than_one_read_comes_back_whole(index, another, file):
    index.upsert("long", range(140_000))
    export_index(index.store, file)
    restored = another(keep=16)
    import_index(restored.store, file)
    entry = json.loads(file.read_text().splitlines()[1])
    assert joinable.Signature.from_text(entry["signature"]) == index.store.domain("long").signature
    assert restored.store.domain("long").signature.size == 140_000


def test_the_newer_of_file_and_index_wins(index, another, file):
    def write(target, id, values, at, version=None):
        signature = target.sign(values) if values else None
        op = "upsert" if values else "delete"
        change = Change(id, op, signature, version, origin=Origin(at))
        target.store.write([change.checked(target.store.definition)])

    target = another()
    # Values, time and version: first in the file, then in the index.
    cases = {
        "later": (([1], 10), ([2], 20)),
        "earlier": (([1], 20), ([2], 10)),
        "higher": (([1], 20, 1), ([2], 10, 2)),
        "lower": (([1], 10, 2), ([2], 20, 1)),
        "deleted since": (([1], 10, 1), (None, 20, 2)),
        "deleted in the file": ((None, 20, 2), ([2], 10, 1)),
    }
    for id, (in_file, in_index) in cases.items():
        write(index, id, *in_file)
        write(target, id, *in_index)
    export_index(index.store, file)
    assert import_index(target.store, file) == Imported(2, 1, 3)
    assert_holds(target, {"later": [2], "earlier": [1], "higher": [2], "lower": [1]})


@pytest.mark.parametrize("seed", range(4))
def test_the_log_brings_a_copy_that_is_ahead_of_its_position_to_the_same_state(
    index, another, file, monkeypatch, seed
):
    rng, log = random.Random(seed), []
    for offset in range(90):
        op = rng.choice(["upsert", "add", "add", "delete"])
        signature = None if op == "delete" else index.sign(rng.sample(range(99), 5))
        version, origin = rng.choice([None, offset]), Origin(2 * 10**12, "log", offset)
        change = Change(f"c{rng.randrange(20)}", op, signature, version, origin=origin)
        log.append(change.checked(index.store.definition))
    index.store.write(log[:20], Span("log", 0, 20))
    positions = index.store.positions

    def overtaken():
        before = positions()
        index.store.write(log[20:80], Span("log", 20, 80))
        return before

    with monkeypatch.context() as patch:
        patch.setattr(index.store, "positions", overtaken)
        export_index(index.store, file)
    restored = another(shards=2)
    import_index(restored.store, file)
    assert restored.store.positions() == {"log": 20}
    assert not any(restored.store.write(log[20:80], Span("log", 20, 80)))
    for each in (index, restored):
        each.store.write(log[80:], Span("log", 80, 90))
    assert states(restored) == states(index)
    import_index(restored.store, file)
    assert (states(restored), restored.store.positions()) == (states(index), {"log": 90})


def test_an_export_during_writes_pairs_each_version_with_its_values(index, file):
    stop, ids = threading.Event(), [f"c{n}" for n in range(6)]
    for id in ids:
        index.upsert(id, [0], version=1)

    def write():
        version = 1
        while not stop.is_set():
            version += 1
            index.upsert(ids[version % 6], range(version), version=version)

    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(write)
        try:
            for _ in range(40):
                export_index(index.store, file)
                entries = list(map(json.loads, file.read_text().splitlines()[1:-1]))
                assert sorted(entry["id"] for entry in entries) == ids
                for entry in entries:
                    assert joinable.Signature.from_text(entry["signature"]).size == entry["version"]
        finally:
            stop.set()
        writing.result()


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda data: b"", "not a joinable export"),
        (lambda data: b"id,name\n1,Oslo\n", "not a joinable export"),
        (lambda data: data[:60], "cut short"),
        (lambda data: data[: len(data) // 2], "cut short"),
        (lambda data: data[: data.rindex(b"{")], "cut short"),
        (lambda data: data.replace(b'"id":"c7', b'"id":"c8'), "damaged"),
        (lambda data: data + data, "damaged"),
        (lambda data: data.replace(b'"format":1', b'"format":2', 1), "format 2.*Upgrade"),
        (lambda data: resealed(data, b'"id":"c19', b'"di":"c19'), "damaged at line"),
        (lambda data: resealed(data, b'"id":"c19', b'"version":-1,"id":"c19'), "line .*version"),
        (lambda data: resealed(data, b'"seed":0', b'"seed":1'), "seed=1"),
    ],
)
def test_a_bad_file_is_refused_by_name_and_changes_nothing(exported, another, spoil, complaint):
    exported.write_bytes(spoil(exported.read_bytes()))
    target = another()
    with pytest.raises(joinable.InvalidInput, match=f"{exported.name}.*{complaint}"):
        import_index(target.store, exported)
    assert states(target) == {}


def test_a_failed_export_leaves_the_last_one_as_it_was(index, exported):
    before = exported.read_bytes()
    index.store.merge()
    shard = next(shard for shard in index.store.shards if shard.state()[0])
    shard.command("HSET", "state", "manifest", "")
    with pytest.raises(joinable.Unavailable, match="check --repair"):
        export_index(index.store, exported)
    assert list(exported.parent.iterdir()) == [exported]
    assert exported.read_bytes() == before


@pytest.mark.parametrize("action", [export_index, import_index])
def test_a_path_that_cannot_be_used_is_named(index, tmp_path, action):
    with pytest.raises(joinable.InvalidInput, match=r"Cannot .*nowhere"):
        action(index.store, tmp_path / "nowhere" / "file")
    with pytest.raises(joinable.InvalidInput, match="plain file"):
        action(index.store, tmp_path)


def test_the_import_command_gives_a_new_index_the_files_settings(redis_url, name, file, capsys):
    settings = {"profile": "compact", "keep": 64, "seed": 9, "keep_case": True, "partitions": 4}
    with joinable.open(redis_url, name=name, **settings) as index:
        index.upsert_many(DOMAINS.items())
        definition = asdict(index.store.definition)
    export(file, Place(redis_url, name))
    new = Place(redis_url, f"{name}.new")
    with pytest.raises(joinable.Mismatch, match=r"too little.*keep=64"):
        import_(file, new, Creation(keep=128))
    import_(file, new, Creation(shards=4))
    with new.open() as index:
        assert asdict(index.store.definition) == definition | {"shards": 4}
        assert index.store.layout().wanted == 4
        assert_holds(index, DOMAINS)
    assert capsys.readouterr().out == f"Exported 20 columns to {file}.\nImported 20 columns.\n"


def test_a_version_is_exported_although_its_id_is_written_meanwhile(
    index, another, file, monkeypatch
):
    index.delete("x", version=5)
    shard = index.store.shard_of("x")
    scan = shard.all_entries

    def scan_and_write():
        entries = scan()
        index.upsert("x", ["new"], version=6)
        return entries

    monkeypatch.setattr(shard, "all_entries", scan_and_write)
    index.export(file)
    (restored := another()).import_(file)
    restored.upsert("x", ["stale"], version=3)
    assert not restored.search(["stale"]).hits
