"""A study's report: its results as sentences, tables and figures, in PDF, RTF and plain text."""
