"""`twinweight qualify`: the installed files, the qualification cases and their report."""
