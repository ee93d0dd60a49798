"""Simulated trials: the paper's model, and the operating characteristics of an analysis."""
