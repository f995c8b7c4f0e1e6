"""Finding the other readings of a column: lists, JSON, long numbers and heads of codes."""
