"""The options of `index` and `publish`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from joinable.cli.options.declaration import StatementTimeout, Ttl, option

if TYPE_CHECKING:
    from joinable_ingest.cleaning.dialect import Selection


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
    dbt_project: Annotated[
        Path | None,
        option(
            "--dbt-project",
            "Keep the descriptions of this dbt project or manifest.",
            "PATH",
            prefix="READ_",
            readable=False,
        ),
    ] = None
    pushdown: Annotated[
        bool | None,
        option("--pushdown/--no-pushdown", "Have a database count its values, or copy its rows."),
    ] = None
    all_columns: Annotated[
        bool, option("--all-columns", "With pushdown, also the columns that could hardly join.")
    ] = False
    max_values: Annotated[
        int | None, option("--max-values", "With pushdown, the most to bring of a column.", "N")
    ] = None
    where: Annotated[
        list[str] | None,
        option("--where", "Only the rows that meet an SQL condition. Repeatable.", "TABLE=SQL"),
    ] = None
    sample: Annotated[
        list[str] | None,
        option("--sample", "Only a share of the rows. Repeatable.", "[TABLE=]N%", prefix="READ_"),
    ] = None
    statement_timeout: StatementTimeout = None
    dry_run: Annotated[
        bool, option("--dry-run", "Print a database's statements, and send none.", prefix="READ_")
    ] = False

    def selection(self) -> "Selection":
        from joinable_ingest.cleaning.dialect import Selection
        from joinable_ingest.cleaning.scan import Scan

        scan = Scan.of(
            pushdown=self.pushdown, all_columns=self.all_columns, max_values=self.max_values,
            where=self.where, sample=self.sample, statement_timeout=self.statement_timeout,
        )  # fmt: skip
        chosen = Selection.of(self.schemas, self.tables, self.exclude_tables, self.views)
        return chosen._replace(scan=scan)
