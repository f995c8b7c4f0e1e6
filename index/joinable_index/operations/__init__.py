"""Looking after an index: the monitor, checks, backups, statistics and metrics."""
