"""What a column is about, as a vector: by embeddings for text, by distribution for numbers."""
