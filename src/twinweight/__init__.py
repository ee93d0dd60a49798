"""Weighted PROCOVA for randomized trials."""
