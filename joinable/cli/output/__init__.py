"""Answers and summaries, laid out for a person at a terminal."""
