"""What names and chance say about an overlap, for searches and relationships alike."""
