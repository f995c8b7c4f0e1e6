"""Signatures, and what can be estimated from them. Nothing here knows a server."""
