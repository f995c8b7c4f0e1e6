"""Checking a set-up against what production needs. Nothing here changes a server."""
