"""Relationships as dbt's tests: in a file of their own, or merged into a project."""
