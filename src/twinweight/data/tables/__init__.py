"""Data files of every format, read into one kind of table by the rules of docs/contract.md."""

from twinweight.data.tables.read import read_table
from twinweight.data.tables.table import NumberCells, Table

__all__ = ["NumberCells", "Table", "read_table"]
