import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PACKAGES = ["joinable", "index/joinable_index", "ingest/joinable_ingest", "query/joinable_query"]
MAIN_JOB = """
import sys
sys.path.insert(0, "unpacked")
import joinable, joinable_index, joinable_ingest, joinable_query
for package in (joinable, joinable_index, joinable_ingest, joinable_query):
    assert "unpacked" in package.__file__, package.__file__
with joinable.open("my-index") as index:
    index.upsert("cities.csv#name", ["Oslo", "Lima", "Bern"])
    print(index.search(["oslo", "lima"]).hits[0].id)
    index.upsert("trips.csv#city", ["Oslo", "Lima"])
    print(index.relationships()[0].parent)
"""


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build = [
        sys.executable,
        "-m",
        "pip",
        "wheel",
        "--quiet",
        "--no-deps",
        "--wheel-dir",
        folder,
        ".",
    ]
    subprocess.run(build, cwd=ROOT, check=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as archive:
        yield archive


def test_the_wheel_holds_every_file_of_the_four_packages(wheel):
    sources = {
        file.relative_to((ROOT / package).parent).as_posix()
        for package in PACKAGES
        for file in (ROOT / package).rglob("[!.]*")
        if file.is_file() and "__pycache__" not in file.parts
    }
    assert any(source.endswith(".lua") for source in sources)
    assert sources - set(wheel.namelist()) == set()


def test_the_wheel_indexes_searches_and_infers_outside_the_checkout(wheel, tmp_path):
    wheel.extractall(tmp_path / "unpacked")
    output = subprocess.check_output([sys.executable, "-c", MAIN_JOB], cwd=tmp_path, text=True)
    assert output == "cities.csv#name\ncities.csv\n"
