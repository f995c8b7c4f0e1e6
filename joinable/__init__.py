"""Find the tables that a column joins with."""
