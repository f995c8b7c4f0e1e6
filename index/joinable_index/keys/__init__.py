"""What a join is made of: table ids, keys with their steps, and a link's terms."""
