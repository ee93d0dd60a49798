"""The statistical analysis plan as frozen, typed objects."""
