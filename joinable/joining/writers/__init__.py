"""A writer for each format that a join's rows can be saved in."""
