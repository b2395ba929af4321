"""The one reader of measured data: a DataFrame, a CSV file or an xlsx workbook, with units in the headers."""

from tearless.datafiles.reader import read_table
from tearless.datafiles.table import Column, Table

__all__ = ["Column", "Table", "read_table"]
