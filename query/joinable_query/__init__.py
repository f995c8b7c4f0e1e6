"""The way out: the planner, scoring, requests and the servers that answer them."""
