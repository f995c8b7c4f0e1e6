"""The commands and programs of the README, the tutorial and the contributors' page are run.

JOINABLE_TEST_INSTALL may name the `bin` folder of another install, to run the first two on that.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from python_calamine import CalamineWorkbook

from joinable_index import families
from joinable_ingest.sources import schemes

ROOT = Path(__file__).parents[2]
BIN = Path(os.environ.get("JOINABLE_TEST_INSTALL") or Path(sys.executable).parent)


def blocks(page, language, part=None):
    text = (ROOT / page).read_text("utf-8")
    text = text if part is None else text.split("\n## Part two")[part]
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)


def words(text):
    return re.sub(
        r" in [\d.]+ s\.|20\d\d-\d\d-\d\d\sat\s\d\d:\d\d", "", " ".join(text.split())
    ).split()


def output_of(command, folder, typed=""):
    variables = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        command, cwd=folder, env=variables, capture_output=True, text=True, input=typed
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def assert_prints_what_is_shown(page, folder, part=0):
    steps = re.split(r"^\$ ", "".join(blocks(page, "console", part)), flags=re.M)[1:]
    assert steps
    for command, _, shown in (step.partition("\n") for step in steps):
        if command.startswith("cd "):
            folder /= command[3:]
        else:
            typed = "".join(re.findall(r"q quit: (.\n)", shown))
            said = " ".join(words(output_of(["sh", "-c", command], folder, typed)))
            parts = (" ".join(words(part)) for part in shown.split("...\n"))  # Lines left out.
            assert re.fullmatch(".*".join(map(re.escape, parts)), said), (command, said)
    if part:
        return
    [program] = blocks(page, "python")
    comments = re.findall(r"(?:^|print.*  )# (.*)", program, re.M)
    assert output_of([BIN / "python", "-c", program], folder).splitlines() == comments


def test_the_tutorial_and_the_readme_print_what_they_show(tmp_path):
    assert_prints_what_is_shown("docs/tutorial.md", tmp_path)
    lake = shutil.copytree(tmp_path / "lake", tmp_path / "again", ignore=lambda *_: [".joinable"])
    for changed in ("airports.csv", "planes.csv"):
        shutil.copy(tmp_path / "download/nycflights13/data" / changed, lake)
    assert_prints_what_is_shown("README.md", lake)


def test_the_second_part_of_the_tutorial_fills_the_rows_that_it_names(tmp_path):
    assert_prints_what_is_shown("docs/tutorial.md", tmp_path, part=1)
    header, *rows = (
        CalamineWorkbook.from_path(tmp_path / "wide.xlsx").get_sheet_by_index(0).to_python()
    )
    added = {
        row[0]: (row[header.index("UNregion")], row[header.index("3166-1.flag")]) for row in rows
    }
    assert (added["Yemen, Rep."], added["Swaziland"]) == (("Western Asia", "🇾🇪"), ("", ""))


def test_the_commands_of_the_guides_exist_with_their_options(cli):
    pages = ["README.md", *(ROOT / "docs").rglob("*.md")]
    lines = [line for page in pages for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [line.partition(" #")[0].split() for line in lines if line.startswith("joinable ")]
    assert len(commands) > 30
    helps = {name: cli(name, "--help").out for name in {command[1] for command in commands}}
    for _, name, *rest in commands:
        for flag in ["Usage", *(word for word in rest if word.startswith("--"))]:
            assert re.search(rf"{flag}[ :]", helps[name]), (name, flag)


@pytest.fixture
def examples():
    return blocks("CONTRIBUTING.md", "python")


def test_the_example_source_is_indexed_once(examples, index, tmp_path, monkeypatch):
    (tmp_path / "zones.py").write_text(examples[0])
    monkeypatch.setattr(schemes, "__path__", [*schemes.__path__, str(tmp_path)])
    assert (index.index("zones://").tables, index.index("zones://").unchanged_files) == (1, 1)
    assert index.search(["Europe/Oslo"]).hits[0].id == "zones://all#name"


def test_the_example_family_finds_a_copy_and_no_other(examples, opener, monkeypatch):
    exec(examples[1] + examples[2], example := {})
    monkeypatch.setattr(families, "FAMILIES", (*families.FAMILIES, example["keys"]))
    index = opener(profile="compact")
    index.upsert_many([("copy", range(1_000)), ("half", range(500, 1_500))])
    assert example["twins_of"](index, range(1_000)) == ["copy"]
    assert index.check().problems == []
