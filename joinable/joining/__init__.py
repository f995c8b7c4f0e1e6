"""Running a join: both tables are read again by our own readers, and matched as the index does."""
