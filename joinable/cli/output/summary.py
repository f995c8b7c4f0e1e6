"""What `index` and `publish` say at the end, and how they exit."""

from collections import Counter
from dataclasses import dataclass

from joinable.cli.output.terminal import count, note, say
from joinable_ingest.sync.report import Report

SOME_SKIPPED = 3

_MOST_WARNINGS = 20
_MOST_ALIKE = 3


@dataclass(frozen=True, slots=True)
class Summary:
    report: Report
    seconds: float
    is_remote: bool = False

    @property
    def status(self) -> int:
        done = self.report
        if not done.skipped:
            return 0
        return SOME_SKIPPED if done.tables or done.unchanged_files or done.pruned_files else 1

    @property
    def is_news(self) -> bool:
        done = self.report
        return bool(done.tables or done.pruned_files or done.skipped or done.warnings)

    def show(self, verb: str, *, all_warnings: bool = False) -> None:
        done, file = self.report, "table" if self.is_remote else "file"
        self._show_warnings(all_warnings)
        for error in done.skipped:
            note("Skipped", str(error))
        say(
            f"{verb} {count(done.columns, 'column')} of {count(done.tables, 'table')} "
            f"({count(done.values, 'value')}) in {self.seconds:.1f} s."
        )
        if done.statements:
            links = f", and counted {count(done.counted_links, 'link')} there" * bool(
                done.counted_links
            )
            sent = count(len(done.statements), "statement")
            say(f"Brought {count(done.moved_cells, 'cell')} in {sent}{links}.")
        self._show_left_out(all_warnings)
        if done.described_tables:
            say(f"Took dbt's descriptions of {count(done.described_tables, 'table')}.")
        if done.unread_views:
            say(f"Passed over {count(done.unread_views, 'view')}. --views reads them.")
        if done.empty_columns:
            say(f"Left out {count(done.empty_columns, 'empty column')}.")
        if done.unchanged_files:
            say(f"Passed over {count(done.unchanged_files, f'unchanged {file}')}.")
        if done.lost_columns:
            say(
                f"Removed {count(done.lost_columns, 'column')} that changed {file}s no longer have."
            )
        if done.replaced_parts:
            say(f"Removed {count(done.replaced_parts, 'table')} that were parts of a dataset.")
        if done.pruned_files:
            files = count(done.pruned_files, f"deleted {file}")
            say(f"Removed {count(done.pruned_columns, 'column')} of {files}.")
        if done.unpruned_files:
            files = count(done.unpruned_files, f"deleted {file}")
            say(f"Kept the columns of {files}. --prune removes them.")
        if done.skipped:
            say(f"Skipped {count(len(done.skipped), file)} that could not be read.")

    def _show_left_out(self, is_all: bool) -> None:
        if not (tables := list(self.report.left_out.items())):
            return
        columns = count(sum(len(names) for _, names in tables), "column")
        say(f"Left out {columns} that could hardly join. --all-columns reads them.")
        for table, names in tables if is_all else tables[:_MOST_WARNINGS]:
            say(f"  {table.rpartition('/')[2]}: {', '.join(names)}")
        if not is_all and (rest := len(tables) - _MOST_WARNINGS) > 0:
            say(f"  And those of {count(rest, 'more table')}. --all-warnings lists each.")

    def _show_warnings(self, all_warnings: bool) -> None:
        """A few of each kind, so that a common warning does not bury a rare one."""
        shown: Counter[str] = Counter()
        for table, warning in self.report.warnings:
            if all_warnings or (shown[warning] < _MOST_ALIKE and shown.total() < _MOST_WARNINGS):
                shown[warning] += 1
                note("Warning", f"{table}: {warning}")
        if rest := len(self.report.warnings) - shown.total():
            note("Warning", f"And {rest:,} more. To see each, add --force --all-warnings.")
