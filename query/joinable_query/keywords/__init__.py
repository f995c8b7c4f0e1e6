"""Finds tables by the words of a question: in their names, their columns and their comments."""
