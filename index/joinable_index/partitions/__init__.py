"""Size partitions: their bounds, their drift, and the bands that suit each."""
