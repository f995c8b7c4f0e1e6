import gzip
import os
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, HTTPServer

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from joinable.local.process import free_port
from joinable_ingest.sources.schemes import s3
from lakehouse import domains, iceberg_table, stored
from waiting import eventually

ROWS = pa.table({"key": ["a", "b", "c"], "part": [1, 1, 2]})


@pytest.fixture
def warehouse(lake, bucket):
    write_deltalake("w/delta", ROWS, partition_by=["part"])
    DeltaTable("w/delta").delete("key = 'a'")
    iceberg_table(lake / "w", "iceberg", ROWS).delete("key = 'a'")
    pq.write_to_dataset(ROWS, "w/hive", partition_cols=["part"])
    pq.write_table(ROWS, "w/a b#?@%41.parquet")
    (lake / "w/t.csv.gz").write_bytes(gzip.compress(b"key\nz\n"))
    bucket.upload(lake / "w", "w")


def test_a_bucket_gives_what_the_same_folder_gives(warehouse, bucket):
    expected = {f"{bucket.url}/{name}": table for name, table in domains("w").items()}
    assert len(expected) == 5
    assert domains(bucket.url) == domains(f"{bucket.url}/w/") == expected
    for name, table in expected.items():
        assert domains(name) == {name: table}


@pytest.mark.parametrize("margin_ns", [0, s3._CLOCK_MARGIN_NS])
def test_unchanged_objects_are_not_fetched_and_deleted_ones_are_pruned(
    warehouse, bucket, index, monkeypatch, margin_ns
):
    monkeypatch.setattr(s3, "_CLOCK_MARGIN_NS", margin_ns)
    bucket.put("wide/u.csv", b"key\ny\n")
    index.index(bucket.url)
    with monkeypatch.context() as patch:
        patch.setattr(s3._Object, "opened", None)
        assert index.index(bucket.url).unchanged_files == 6
    bucket.put("w/t.csv.gz", gzip.compress(b"key\nzebra\n"))
    bucket.files.delete_dir(f"{bucket.name}/w/hive")
    bucket.files.delete_file(f"{bucket.name}/wide/u.csv")
    report = index.index(f"{bucket.url}/w", prune=True)
    assert (report.tables, report.pruned_files) == (1, 1)
    assert index.search(["zebra"]).hits and index.search(["y"]).hits


def test_a_listing_of_several_pages_is_whole(bucket):
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda n: bucket.put(f"{n:04}.bin", b""), range(1_050)))
    bucket.put("last.csv", b"key\nz\n")
    assert list(domains(bucket.url)) == [f"{bucket.url}/last.csv"]


def test_a_failed_listing_is_one_line_and_prunes_nothing(bucket, cli, on_redis, index, monkeypatch):
    bucket.put("t.csv", b"key\nz\n")
    assert cli("index", bucket.url).status == 0
    assert "no such bucket" in cli("index", "s3://missing-bucket/x", "--prune").error
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "hunter2")
    line = cli("index", bucket.url, "--prune").error
    assert "refuses access" in line and "hunter2" not in line
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{free_port()}")
    assert cli("index", bucket.url, ".", "--prune").status == 3
    assert f"{bucket.url}/t.csv#key" in stored(index)


def test_keys_may_come_from_a_profile(bucket, tmp_path, monkeypatch):
    bucket.put("t.csv", b"key\nz\n")
    keys = [f"{v.lower()}={os.environ[v]}" for v in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY")]
    (tmp_path / "keys").write_text("\n".join(["[work]", *keys]))
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "keys"))
    monkeypatch.setenv("AWS_PROFILE", "work")
    assert domains(bucket.url)


def test_without_keys_no_metadata_service_is_asked(bucket, python, on_redis, monkeypatch):
    """A listener on loopback stands where the libraries are told that the service is."""
    with socket.create_server(("127.0.0.1", 0)) as decoy:
        address = f"http://127.0.0.1:{decoy.getsockname()[1]}"
        monkeypatch.setenv("AWS_EC2_METADATA_SERVICE_ENDPOINT", address)
        for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "EC2_METADATA_DISABLED"):
            monkeypatch.delenv(f"AWS_{name}")
        python("-m", "joinable", "index", bucket.url).wait_for("refuses access")
        decoy.setblocking(False)
        with pytest.raises(BlockingIOError):
            decoy.accept()


def test_a_watch_follows_a_bucket(bucket, python, on_redis, index):
    bucket.put("t.csv", b"key\ny\n")
    options = "--watch", "--watch-interval", 0.1, "--prune"
    python("-m", "joinable", "index", bucket.url, *options).wait_for("Indexed 1 column")
    bucket.put("u.csv", b"key\nz\n")
    bucket.files.delete_file(f"{bucket.name}/t.csv")
    eventually(lambda: stored(index) == {f"{bucket.url}/u.csv#key"}, 30)


@pytest.mark.parametrize(
    ("message", "said"),
    [
        (
            "Anonymous users cannot invoke requests against Requester Pays buckets.",
            "is requester-pays",
        ),
        ("Access Denied", "may be requester-pays"),
    ],
)
def test_a_requester_pays_bucket_is_named_as_the_cause(message, said, cli, on_redis, monkeypatch):
    class Refusing(BaseHTTPRequestHandler):
        """No store that runs here has such buckets."""

        def do_GET(self):
            body = f"<Error><Code>AccessDenied</Code><Message>{message}</Message></Error>".encode()
            self.send_response(403)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        assert said in cli("index", "s3://paid").error
        server.shutdown()
