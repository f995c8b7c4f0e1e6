"""Cells into columns of distinct values, with their profiles: the part that no format owns."""
