"""The statistical analysis plan as frozen, typed objects."""

PLAN_FILE = "sap.yaml"
