"""The way out: searches, relationships, and the worker that answers them."""
