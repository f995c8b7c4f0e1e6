"""What one pass over some sources did. A dataset, or a database's table, counts as a file."""

from dataclasses import dataclass, field

from joinable_ingest.sync.reader import ReadTable
from joinable_ingest.tables import Unreadable


@dataclass(slots=True)
class Report:
    read_files: int = 0
    tables: int = 0
    columns: int = 0
    values: int = 0
    empty_columns: int = 0
    unchanged_files: int = 0
    lost_columns: int = 0
    replaced_parts: int = 0
    pruned_files: int = 0
    pruned_columns: int = 0
    unpruned_files: int = 0
    first_id: str | None = None
    skipped: list[Unreadable] = field(default_factory=list)
    warnings: list[tuple[str, str]] = field(default_factory=list)  # Each with its table's name.
    # Of databases: the columns not read, the views not asked for, and what was sent and came back.
    left_out: dict[str, list[str]] = field(default_factory=dict)
    unread_views: int = 0
    statements: list[str] = field(default_factory=list)
    moved_cells: int = 0
    counted_links: int = 0
    described_tables: int = 0  # By a dbt project.

    def count(self, table: ReadTable) -> None:
        self.tables += 1
        self.columns += len(table.writes)
        self.values += table.values
        self.empty_columns += table.empty_columns
        self.warnings += [(table.name, warning) for warning in table.warnings]
        self.left_out |= {table.name: table.left_out} if table.left_out else {}
        if self.first_id is None and table.writes:
            self.first_id = table.writes[0].id
