"""Searching with one column. `column_search` calls the other steps in their order."""
