"""How tables join: pairs, relationships, table ranking, and their SQL and diagrams."""
