"""The long-running roles: the query worker and its slow lane, and the watch over links."""
