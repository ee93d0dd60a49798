"""The cases of `twinweight qualify`: every `@case` in a `cases_*.py`. Each is given the one `bench.Bench`."""
