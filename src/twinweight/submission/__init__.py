"""The eCTD folder that `twinweight bundle` makes."""
