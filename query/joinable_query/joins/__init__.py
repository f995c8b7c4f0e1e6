"""How tables join: relationships and their SQL, table ranking, and pairs."""
