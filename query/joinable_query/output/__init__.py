"""Answers in other tools' languages: Mermaid, Graphviz, dbt and CSV."""
