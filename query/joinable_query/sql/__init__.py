"""Joins as SQL."""
