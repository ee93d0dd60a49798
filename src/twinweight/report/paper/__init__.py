"""The report that sets our reproduction of the paper beside its printed figures."""
