"""The options of `index` and `publish`."""

from dataclasses import dataclass
from typing import Annotated

from joinable.cli.options.declaration import Ttl, option


@dataclass(frozen=True)
class Loading:
    ttl: Ttl = None
    prune: Annotated[bool, option("--prune", "Remove the tables that are gone.")] = False
    force: Annotated[bool, option("--force", "Read unchanged files too.")] = False
    watch: Annotated[bool, option("--watch", "Keep running, and follow changes.")] = False
    interval: Annotated[
        float | None,
        option("--watch-interval", "How often --watch looks: 1, or 5 for a URL.", "SECONDS"),
    ] = None
    list_name: Annotated[
        str | None, option("--list-name", "The table name of a list given as -.", "NAME")
    ] = None
    jobs: Annotated[
        int | None,
        option(
            "--jobs", "How many files to read at once; otherwise one a core.", "N", min=1, max=256
        ),
    ] = None
    all_warnings: Annotated[bool, option("--all-warnings", "Show every warning.")] = False
    schemas: Annotated[
        list[str] | None, option("--schema", "Only these schemas. Repeatable.", "PATTERN")
    ] = None
    # These two have variables of their own, as those of `search` name indexed tables.
    tables: Annotated[
        list[str] | None,
        option(
            "--table", "Only these tables of a database. Repeatable.", "PATTERN", prefix="READ_"
        ),
    ] = None
    exclude_tables: Annotated[
        list[str] | None,
        option("--exclude-table", "Not these tables. Repeatable.", "PATTERN", prefix="READ_"),
    ] = None
    views: Annotated[bool, option("--views", "Read a database's views too.")] = False
