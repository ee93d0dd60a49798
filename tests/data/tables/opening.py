"""Short ways for the tests to read a file and look at it."""

import numpy as np
import pandas as pd
import pytest

from twinweight.data.tables import read_table
from twinweight.errors import InputError
from twinweight.plan.tables import TableSource


def read(path, columns=None, **keys):
    return read_table(TableSource(path=path.name, **keys), path.parent, columns)


def saved(folder, content, name="data.csv"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def texts(table, column):
    return [None if pd.isna(cell) else cell for cell in table.text(column)]


def numbers(table, column):
    values, bad = table.numbers(column, np.arange(len(table)))
    assert bad == []
    return [None if np.isnan(value) else value for value in values]


def refusal(path, columns=None, **keys):
    """The one message that reading the file gives."""
    with pytest.raises(InputError) as caught:
        read(path, columns, **keys)
    (problem,) = caught.value.problems
    assert problem.startswith(f"{path.name}: ")
    assert str(path.parent) not in problem
    return problem
