"""Reading the keys of a table's rows, for a join and for a check of a link."""
