"""Rules that the project keeps about itself."""

import ast
import re
from pathlib import Path

import pytest

from joinable.cli import app

ROOT = Path(__file__).parents[2]
# A part may import only the parts before it, and the packages that its own may use.
PARTS = {
    "index/joinable_index": "redaction printable errors threads processes progress limits "
    "comments serialisation arrays values sketches keys decisions meaning definition families "
    "partitions store operations kafka",
    "ingest/joinable_ingest": "extras writes cleaning columns keys engines formats sources "
    "tables sync streams",
    "query/joinable_query": "cancellation model inference search sql relationships keywords "
    "meaning tuning output requests worker",
    "joinable": "estimate local service notifications demo joining counting api "
    "doctor web mcp schemas cli __main__",
}
MAY_USE = {
    "joinable_index": set(),
    "joinable_ingest": {"joinable_index"},
    "joinable_query": {"joinable_index"},
    "joinable": {"joinable_index", "joinable_ingest", "joinable_query"},
}
PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "CHANGELOG.md",
    *sorted((ROOT / "docs").rglob("*.md")),
]


def imported_by(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom | ast.Import):
            lead = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (f"{lead}{alias.name}.".split(".")[:2] for alias in node.names)


@pytest.mark.parametrize("folder", PARTS)
def test_imports_run_one_way(folder):
    package, parts = ROOT / folder, PARTS[folder].split()
    for file in set(package.rglob("*.py")) - {package / "__init__.py"}:
        own = parts.index(file.relative_to(package).parts[0].removesuffix(".py"))
        for top, part in imported_by(file):
            if top == package.name:
                assert part not in parts[own + 1 :], f"{file} imports {part}"
            elif top in MAY_USE:
                assert top in MAY_USE[package.name], f"{file} imports {top}"


@pytest.mark.parametrize("folder", PARTS)
def test_each_folder_and_module_states_its_job(folder):
    for file in (ROOT / folder).rglob("*.py"):
        assert ast.get_docstring(ast.parse(file.read_text(encoding="utf-8"))), file
        assert file.with_name("__init__.py").exists(), file


def test_each_command_has_the_module_of_its_name():
    for command in app.registered_commands:
        module = command.callback.__module__.removeprefix("joinable.cli.")
        assert module.rstrip("_") == command.name.replace("-", "_")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_page_is_in_the_readme_and_its_links_lead_somewhere(page):
    readme = PAGES[0].read_text(encoding="utf-8")
    assert page == PAGES[0] or f"({page.relative_to(ROOT)})" in readme
    for path, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
