"""Keeping the last digits independent of the number of cores."""

import os


def use_one_blas_thread() -> None:
    """Call before NumPy is imported. A threaded BLAS sums in an order that depends on its number of threads."""
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[name] = "1"
