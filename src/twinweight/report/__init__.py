"""Results in; figures, tables, PDF and RTF out."""
