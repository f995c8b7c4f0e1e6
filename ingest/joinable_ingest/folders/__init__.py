"""Keeping an index or a topic in step with folders of tables."""
