"""Measuring recall, and choosing the MinHash bands that reach a wanted one."""
