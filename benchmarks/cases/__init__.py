"""The cases of whole.py, and what they share."""
