"""Keeping an index in step with its sources, by writing only what has changed."""
