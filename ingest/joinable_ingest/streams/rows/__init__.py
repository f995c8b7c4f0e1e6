"""Following topics of rows: messages become rows, rows become counts, and counts change domains."""
