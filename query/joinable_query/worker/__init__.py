"""The request topic: its messages, the worker that answers and the side that asks."""
