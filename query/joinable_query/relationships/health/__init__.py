"""Holding links to their terms: measuring them, judging the figures, and watching them."""
