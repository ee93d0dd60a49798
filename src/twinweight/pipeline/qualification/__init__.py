"""Qualifying an installation. The cases are in `validation/qualification/`, as they may import statsmodels."""
