"""Links counted inside their database: while it is indexed, and for `verify` with no index."""
