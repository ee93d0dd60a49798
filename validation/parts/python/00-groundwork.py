"""Recompute a twinweight study from its plan and its own files, with statsmodels.

    python crosscheck.py STUDY OUT.csv [HINTS.json [DRAWS]]
    python crosscheck.py --read STUDY OUT.csv HINTS.json

STUDY is the folder that holds sap.yaml. With DRAWS, the folder of the package's draws, the script makes the full
comparison. With --read, it sums up the columns that the hints name, and fits nothing. The exit code is 0 when OUT.csv
is written, 3 when a package is absent, and 1 otherwise; the reason is the last line of standard error. The script uses
no code of twinweight. It follows the manual's pages plan.md, data.md, method.md and contract.md.

crosscheck.py is joined from its parts, in validation/parts/python, by `twinweight freeze-cross-checks`. Edit the parts.
"""

from __future__ import annotations

import codecs
import csv
import gc
import gzip
import hashlib
import io
import json
import math
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property, partial, reduce
from importlib.util import find_spec
from itertools import chain, islice
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

if __name__ == "__main__":
    gc.disable()  # the imports make many objects and little garbage, so searching for it only takes time

try:
    import numpy as np
    import pyarrow as pa
    import pyarrow.compute as pc
    import yaml
    from numpy.typing import NDArray

    if sys.argv[1:2] != ["--read"]:  # these take seconds to load
        from scipy import linalg, special, stats
        from statsmodels.regression.linear_model import OLS, WLS
except ImportError as absent:
    print(f"The Python cross-check needs the package {absent.name}.", file=sys.stderr)
    sys.exit(3)

Array = NDArray[Any]
Keys = dict[str, Any]  # a mapping of the plan or the hints
WEIGHTED = "weighted_procova"
FULL = 1 - 1e-8  # from here on, a leverage counts as 1


class Stop(Exception):
    """The script cannot go on without guessing."""


class Refused(Stop):
    """A fit is not defined, by the rules of method.md."""


@contextmanager
def within_place(place: str) -> Iterator[None]:
    """Puts `place` before the reason for any stop."""
    try:
        yield
    except Stop as problem:
        raise Stop(f"{place}: {problem}") from problem
