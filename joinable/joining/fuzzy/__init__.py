"""Matching by similar names: a shortlist for each value, clues for each pair, and confidences."""
