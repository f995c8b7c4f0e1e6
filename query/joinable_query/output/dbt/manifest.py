"""A dbt manifest: which model, seed, snapshot or source each table is, and its descriptions."""

import json
import re
from collections import defaultdict
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from joinable_index.comments import checked_comment
from joinable_index.errors import InvalidInput
from joinable_index.keys.table_ids import short_name
from joinable_query.output.dbt.checks import LeftOut
from joinable_query.sql.plan import End

_RELATIONS = ("model", "seed", "snapshot", "source")
_MOST_BYTES = 2**30
# dbt reads a test's `arguments` only under this flag, which is on by default from that release.
_ARGUMENTS_FLAG, _ARGUMENTS_BY_DEFAULT = "require_generic_test_arguments_property", (1, 10, 8)


class Node(NamedTuple):
    """`file` is the properties file that describes it, or else the one that should."""

    kind: str
    name: str
    source: str
    reference: str
    database: str
    schema: str
    identifier: str
    path: str
    file: str
    is_own: bool
    is_versioned: bool
    description: str
    column_descriptions: tuple[tuple[str, str], ...]

    def descriptions_of(self, columns: list[str]) -> list[str]:
        """A database may have changed the case of a name. One that is spelled alike comes first."""
        own = {name.strip('"`'): text for name, text in self.column_descriptions}
        folded = {name.casefold(): text for name, text in own.items() if name not in columns}
        return [own.get(name, folded.get(name.casefold(), "")) for name in columns]


class Manifest:
    """Made from a project's folder, or from the path of its manifest."""

    def __init__(self, given: Path) -> None:
        path = given / "target/manifest.json" if given.is_dir() else given
        self.given, self._path, self._nodes = given, path, defaultdict[str, list[Node]](list)
        if not path.is_file():
            _ = self.folder  # Outside a project, it is no help to be told to run dbt.
        try:
            if path.stat().st_size > _MOST_BYTES:
                raise InvalidInput(f"{path} is over the limit of 1 GiB.")
            manifest = json.loads(path.read_bytes())
            about = manifest["metadata"]
            self.adapter: str = about.get("adapter_type") or ""
            self._version = tuple(map(int, re.findall(r"\d+", about["dbt_version"])[:3]))
            for one in (*manifest["nodes"].values(), *manifest["sources"].values()):
                is_built = one.get("config", {}).get("materialized") != "ephemeral"
                if one["resource_type"] in _RELATIONS and is_built:
                    node = _node_of(one, about.get("project_name"))
                    self._nodes[node.identifier.casefold()].append(node)
        except OSError as error:
            raise InvalidInput(f"{path} cannot be read: {error.strerror}. Run dbt parse.") from None
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            raise InvalidInput(f"{path} is no manifest of dbt. Run dbt parse again.") from None

    @cached_property
    def folder(self) -> Path:
        """The project's. A manifest that was copied out of it still has the descriptions."""
        for folder in self._path.resolve().parents:
            if (folder / "dbt_project.yml").is_file():
                return folder
        raise InvalidInput(
            f"{self.given} is in no dbt project. Give the folder of dbt_project.yml."
        )

    @cached_property
    def is_legacy(self) -> bool:
        return self._version < _ARGUMENTS_BY_DEFAULT or _refuses_arguments(self.folder)

    def node_of(self, end: End) -> Node:
        """A file is the seed that is read from it, or else whatever alone has its name."""
        name = end.name if end.in_database else short_name(end.table)
        found = self._nodes.get(name.casefold(), [])
        if end.in_database and (schema := _schema_of(end)):
            found = [node for node in found if node.schema.casefold() == schema.casefold()]
        narrower = [
            [node for node in found if f"/{end.table}".endswith(f"/{node.path}")],
            [node for node in found if node.database.casefold() == end.parts.database.casefold()],
            [node for node in found if node.kind != "source" and end.in_database],
            [node for node in found if node.is_own],
        ]
        if not found:
            raise LeftOut(f"the project has no model or source for {name}")
        if not (alone := next((one for one in (found, *narrower) if len(one) == 1), None)):
            raise LeftOut(f"{name} fits several of the project's models and sources")
        return alone[0]


def _refuses_arguments(folder: Path) -> bool:
    path, yaml = folder / "dbt_project.yml", YAML(typ="safe", pure=True)
    yaml.version, yaml.allow_duplicate_keys = (1, 1), True  # As dbt reads it.
    try:
        return (yaml.load(path).get("flags") or {}).get(_ARGUMENTS_FLAG) is False
    except (OSError, YAMLError, AttributeError):
        raise InvalidInput(f"{path} cannot be read. Mend it, and run dbt parse.") from None


def _schema_of(end: End) -> str:
    """The schema that dbt knows it by, or nothing where that cannot be told."""
    if end.engine == "mysql":
        return end.parts.database
    return end.schema or "main" * (end.engine == "duckdb")


def _node_of(node: dict[str, Any], project: str | None) -> Node:
    kind, name, path = node["resource_type"], node["name"], node["original_file_path"]
    is_own, version = project in (None, node["package_name"]), node.get("version")
    path = path.replace("\\", "/")
    if kind == "source":
        reference, file = f"source({node['source_name']!r}, {name!r})", path
    else:
        named = [repr(node["package_name"])] * (not is_own) + [repr(name)]
        reference = f"ref({', '.join(named + [f'v={version!r}'] * (version is not None))})"
        beside = (
            path
            if path.endswith((".yml", ".yaml"))
            else PurePosixPath(path).with_name("schema.yml")
        )
        file = (node.get("patch_path") or "").rpartition("://")[2] or str(beside)
    identifier = node.get("identifier") or node.get("alias") or name
    columns = tuple((title, _description_of(one)) for title, one in node.get("columns", {}).items())
    return Node(
        kind, name, node.get("source_name", ""), reference, node.get("database") or "",
        node["schema"] or "", identifier, path, file, is_own, version is not None,
        _description_of(node), columns,
    )  # fmt: skip


def _description_of(described: dict[str, Any]) -> str:
    return checked_comment(described.get("description") or "")
