"""A plan and its analysis sets in, results out."""
