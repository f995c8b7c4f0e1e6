import json
import shutil
import struct
import zlib
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

import joinable
from joinable_ingest.sources import datasets, delta, iceberg
from lakehouse import domains, iceberg_table, stored

ROWS = pa.table({"key": [f"k{n}" for n in range(100)], "n": range(100)})
KEPT = {"key": {f"k{n}" for n in range(50)}, "n": set(map(str, range(50)))}
REGIONS = ["north", "south", "east", "west"]

pytestmark = pytest.mark.usefixtures("lake")


def write(path, **columns):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path)


@pytest.fixture
def sales():
    for region in REGIONS:
        write(f"w/sales/region={region}/part-0.parquet", key=[f"{region}{n}" for n in range(5)])
    Path("w/sales/_SUCCESS").touch()


def test_a_hive_dataset_is_one_table_with_its_partition_column(sales, index):
    index.index("w")
    assert stored(index) == {"w/sales#key", "w/sales#region"}
    keys = [f"{region}{n}" for region in REGIONS for n in range(5)]
    assert [(hit.id, hit.score) for hit in index.search(keys).hits] == [("w/sales#key", 1.0)]


def test_parts_may_differ_in_columns_types_and_format():
    write("t/day=2024-01-01/city=New%20York/part-0.parquet", id=[1], old=["x"])
    write("t/day=2024-01-02/city=__HIVE_DEFAULT_PARTITION__/part-0.parquet", id=["b"], new=[1.5])
    Path("t/day=2024-01-02/part-1.csv").write_text("id,new\n3,2.50\n")
    Path("t/day=2024-01-02/part-2.parquet").touch()
    write("t/_temporary/0/part-9.parquet", id=[9])
    expected = {
        "id": {"1", "b", "3"}, "old": {"x"}, "new": {"1.5", "2.5"},
        "day": {"2024-01-01", "2024-01-02"}, "city": {"new york"},
    }  # fmt: skip
    assert domains("t") == {"t": expected}


@pytest.mark.parametrize(
    ("files", "tables"),
    [
        ("part.csv partsupp.csv 2020.csv 2021.csv", None),
        ("y=1/orders.csv y=1/users.csv", None),
        ("part-0.csv part-1.csv lookup.csv", "f f/lookup.csv"),
        ("y=1/data.csv y=2/data.csv other/a.csv", "f f/other/a.csv"),
        ("y=1/000000_0 y=2/000000_0", "f"),
    ],
)
def test_unrelated_files_stay_tables_of_their_own(files, tables):
    for name in files.split():
        (file := Path("f", name)).parent.mkdir(parents=True, exist_ok=True)
        file.write_text("a,b\n1,2\n")
    assert set(domains("f")) == set(tables.split() if tables else [f"f/{n}" for n in files.split()])


@pytest.mark.parametrize("has_entries", [True, False])
def test_a_dataset_replaces_the_tables_of_its_parts(sales, index, has_entries):
    Path("w/sales/targets.csv").write_text("goal\nmore\n")
    files = [*Path("w").rglob("*.parquet"), "w/sales/targets.csv"]
    if has_entries:
        index.index(*files)
    else:
        index.write(w for f in files for table in joinable.read_tables(f) for w in table.writes())
    assert len(stored(index)) == 5
    index.index("w")
    assert stored(index) == {"w/sales#key", "w/sales#region", "w/sales/targets.csv#goal"}


def test_a_damaged_part_leaves_the_old_table_and_a_deleted_dataset_is_pruned(sales, index):
    index.index("w")
    Path("w/sales/region=east/part-0.parquet").write_bytes(b"PAR1 cut short")
    (error,) = index.index("w", prune=True).skipped
    assert "region=east/part-0.parquet" in str(error)
    assert index.search(["east1"]).hits
    for region in REGIONS:
        shutil.rmtree(f"w/sales/region={region}")
    assert index.index("w", prune=True).pruned_files == 1
    assert not stored(index)


@pytest.mark.parametrize("marker", [".hoodie", "delta_0000001_0000001_0000"])
def test_a_format_whose_files_hold_deleted_rows_is_refused(marker):
    write("t/part-0.parquet", id=[1])
    Path("t", marker).mkdir()
    with pytest.raises(joinable.Unreadable, match="deleted rows"):
        domains("t")


def test_delta_gives_no_deleted_rows_also_after_a_checkpoint():
    write_deltalake("d", ROWS)
    (table := DeltaTable("d")).delete("n >= 50")
    assert domains("d") == {"d": KEPT}
    table.create_checkpoint()
    Path("d/_delta_log", f"{0:020}.json").unlink()
    assert domains("d") == {"d": KEPT}


def commit(*actions):
    Path("d/_delta_log", f"{1:020}.json").write_text("\n".join(map(json.dumps, actions)))


def protocol(feature):
    features = {"readerFeatures": [feature], "writerFeatures": [feature]}
    return {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **features}}


def test_delta_honours_a_deletion_vector():
    """deltalake writes none, so this one is laid out as the Delta protocol says."""
    write_deltalake("d", ROWS)
    first = Path("d/_delta_log", f"{0:020}.json").read_text().splitlines()
    (added,) = [action["add"] for action in map(json.loads, first) if "add" in action]
    bitmap = struct.pack("<IQI IIHHI 50H", 1681511377, 1, 0, 12346, 1, 0, 49, 16, *range(50, 100))
    framed = b"\1" + struct.pack(">I", len(bitmap)) + bitmap + struct.pack(">I", zlib.crc32(bitmap))
    Path("d/deletion_vector_00000000-0000-0000-0000-000000000000.bin").write_bytes(framed)
    vector = {"storageType": "u", "pathOrInlineDv": "0" * 20, "offset": 1, "cardinality": 50}
    vector["sizeInBytes"] = len(bitmap)
    removed = {"path": added["path"], "dataChange": True, "deletionTimestamp": 1}
    commit(
        protocol("deletionVectors"),
        {"remove": removed},
        {"add": added | {"deletionVector": vector}},
    )
    assert domains("d") == {"d": KEPT}


def test_a_delta_feature_that_the_library_lacks_is_a_refusal():
    write_deltalake("d", ROWS)
    commit(protocol("somethingNew"))
    with pytest.raises(joinable.Unreadable, match="deltalake cannot read"):
        domains("d")


def test_iceberg_is_read_at_its_current_snapshot_from_where_it_now_lies(lake):
    table = iceberg_table(lake / "w", "t", ROWS)
    before = table.metadata_location.removeprefix("file://")
    table.delete("n >= 50")
    assert len(domains(before)["w/t"]["key"]) == 100
    table.update_schema().rename_column("n", "number").commit()
    Path("w").rename("moved")
    assert domains("moved") == {"moved/t": {"key": KEPT["key"], "number": KEPT["n"]}}


def with_delete_file(table, content, rows):
    """pyiceberg writes no delete files, so one is put into a snapshot by hand."""
    from pyiceberg import manifest
    from pyiceberg.typedef import Record

    pq.write_table(rows, path := f"{table.location().removeprefix('file://')}/data/deletes.parquet")
    file = manifest.DataFile.from_args(
        content=content, file_path=path, file_format=manifest.FileFormat.PARQUET,
        partition=Record(), record_count=len(rows), file_size_in_bytes=Path(path).stat().st_size,
        equality_ids=[2] if content == manifest.DataFileContent.EQUALITY_DELETES else None,
    )  # fmt: skip
    file.spec_id = 0
    with table.transaction() as changes, changes.update_snapshot().fast_append() as snapshot:
        snapshot.append_data_file(file)


def test_iceberg_honours_position_deletes_and_refuses_what_it_cannot_apply(lake):
    from pyiceberg.manifest import DataFileContent

    table = iceberg_table(lake / "w", "t", ROWS)
    (task,) = table.scan().plan_files()
    positions = pa.table({"file_path": [task.file.file_path] * 50, "pos": range(50, 100)})
    with_delete_file(table, DataFileContent.POSITION_DELETES, positions)
    assert domains("w") == {"w/t": KEPT}
    with_delete_file(table, DataFileContent.EQUALITY_DELETES, pa.table({"n": [1]}))
    with pytest.raises(joinable.Unreadable, match="equality deletes"):
        domains("w")


def test_iceberg_metadata_of_two_histories_is_refused(lake):
    iceberg_table(lake / "w", "t", ROWS)
    newest = max(Path("w/t/metadata").glob("*.metadata.json"))
    shutil.copy(newest, newest.with_name("00001-other.metadata.json"))
    with pytest.raises(joinable.Unreadable, match="Name that file"):
        domains("w")


def test_iceberg_is_not_read_at_a_history_that_was_rolled_back(lake, index):
    table = iceberg_table(lake / "w", "t", ROWS.slice(0, 50))
    older = table.metadata_location
    for start in (50, 60, 70):
        table.append(ROWS.slice(start, 10))
    assert index.index("w").tables == 1
    table.catalog.drop_table("db.t")
    (table := table.catalog.register_table("db.t", older)).append(ROWS.slice(0, 1))
    assert "Name that file" in index.index("w").skipped[0].reason
    assert domains(table.metadata_location.removeprefix("file://")) == {"w/t": KEPT}


def test_iceberg_files_whose_metadata_lies_elsewhere_are_not_taken_for_tables(lake, index):
    catalog = iceberg_table(lake / "other", "t", ROWS).catalog
    apart = {"write.metadata.path": (lake / "w/meta").as_uri()}
    table = catalog.create_table("db.u", ROWS.schema, (lake / "w/u").as_uri(), properties=apart)
    table.append(ROWS)
    table.delete("n >= 50")
    report = index.index("w")
    assert (report.tables, len(report.skipped)) == (0, 2)
    assert all("Iceberg table whose metadata lies apart" in one.reason for one in report.skipped)


def test_the_leftovers_of_a_dropped_iceberg_table_are_not_taken_for_the_new_one(lake):
    iceberg_table(lake / "w", "t", ROWS)
    first, last = sorted(Path("w/t/metadata").glob("*.metadata.json"))
    first.unlink()
    last.rename(last.with_name("00005-dropped.metadata.json"))
    iceberg_table(lake / "w", "t", ROWS.slice(0, 1))
    with pytest.raises(joinable.Unreadable, match="Name that file"):
        domains("w")


def test_a_folder_inside_a_table_with_snapshots_is_refused(lake, bucket):
    write_deltalake("w/d", ROWS.slice(0, 2), partition_by=["key"])
    iceberg_table(lake / "w", "i", ROWS)
    write("w/plain/data/t.parquet", n=[1])
    write("w/plain/metadata/t.parquet", n=[1])
    bucket.upload(lake / "w", "w")
    for top in ("w", f"{bucket.url}/w"):
        assert len(domains(f"{top}/plain/data")) == 1
        for inner in ("d/key=k1", "i/data"):
            with pytest.raises(joinable.Unreadable, match="own folder"):
                domains(f"{top}/{inner}")


@pytest.mark.parametrize("name", ["a b", "a#b", "a?b", "é+="])
def test_a_delta_table_in_a_bucket_may_have_punctuation_in_its_name(lake, bucket, name):
    write_deltalake("d", ROWS.slice(0, 50))
    bucket.upload(lake / "d", name)
    assert domains(bucket.url) == {f"{bucket.url}/{name}": KEPT}


def test_a_delta_path_that_its_library_would_misread_is_refused():
    write_deltalake("d", ROWS)
    Path("d").rename("a%41")
    with pytest.raises(joinable.Unreadable, match="Rename the folder"):
        domains("a%41")


def test_a_second_run_reads_only_the_changed_snapshot(sales, lake, index, monkeypatch):
    write_deltalake("w/d", ROWS)
    table = iceberg_table(lake / "w", "i", ROWS)
    assert index.index("w").tables == 3
    with monkeypatch.context() as patch:
        for kind in (datasets.PartitionedTable, delta.DeltaTable, iceberg.IcebergTable):
            patch.setattr(kind, "tables", None)
        assert index.index("w").unchanged_files == 3
    DeltaTable("w/d").delete("n >= 50")
    table.delete("n >= 50")
    assert index.index("w").tables == 2
    assert not index.search(["k70"]).hits
    assert index.search_table("w/d").tables[0].table == "w/i"
