"""The HTTP API, the page, and the health and metrics routes of every role."""
