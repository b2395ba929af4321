"""Open a source of data, whatever its kind, and return its table."""

import difflib
import numbers
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tearless.datafiles.columns import build_table
from tearless.datafiles.delimited import read_delimited
from tearless.datafiles.grid import MAX_BYTES, MAX_CELLS, Cell, Row, tidy, too_large
from tearless.datafiles.headers import split_header, unit_in_cell
from tearless.datafiles.layout import Heading, find_table
from tearless.datafiles.table import Table
from tearless.datafiles.workbook import read_workbook
from tearless.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


def read_table(
    source: "DataFrame | Table | str | os.PathLike[str]",
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
) -> Table:
    """Read a DataFrame, a CSV file or an xlsx workbook whose headers carry the units, as in `time (min)`.

    The options are needed only where a file is ambiguous, and the `InputError` then names the one to give. `sheet` is
    a name or a position from 0; `header_row` counts from 1, as an editor does. A `Table` is returned as it is, so
    whatever takes a data file also takes the result of this function.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal={decimal!r} is not a decimal mark. Give '.' or ','.")
    if delimiter is not None and not (isinstance(delimiter, str) and len(delimiter) == 1 and delimiter not in '"\r\n'):
        raise InputError(f"delimiter={delimiter!r} cannot divide columns. Give one character, such as ';' or '\\t'.")
    if isinstance(source, Table):
        return source
    if not isinstance(source, str | os.PathLike):
        return _read_frame(source, decimal)
    path = Path(source).expanduser()
    name, data = path.name, _read_bytes(path)
    if data.startswith(_OLD_OFFICE):
        raise InputError(f"{name} is an old .xls workbook or has a password. Save it as plain xlsx or as CSV.")
    if data.startswith(_ZIP):
        rows, title = read_workbook(data, name, sheet)
        name = f"{name}, sheet {title!r}"
    elif sheet is not None:
        raise InputError(f"{name} is a text file, which has no sheet {sheet!r}. Leave out sheet=.")
    else:
        rows, delimiter = read_delimited(data, name, encoding, delimiter)
    headings, body = find_table(rows, name, header_row)
    return build_table(name, headings, body, decimal, commas=delimiter == ",")


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        neighbours = os.listdir(path.parent) if path.parent.is_dir() and os.access(path.parent, os.R_OK) else []
        nearest = difflib.get_close_matches(path.name, neighbours, n=1)
        hint = f"Did you mean {nearest[0]!r}?" if nearest else f"A relative path starts from {Path.cwd()}."
        raise InputError(f"There is no file {str(path)!r}. {hint}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {str(path)[:200]!r}: {reason}. Give the path of a CSV or xlsx file.") from None
    if len(data) > MAX_BYTES:
        raise too_large(path.name, f"more than {MAX_BYTES / 1e6:g} MB")
    return data


def _read_frame(frame: Any, decimal: str | None) -> Table:
    import pandas  # already loaded by whoever made a DataFrame

    source = "The DataFrame"
    if not isinstance(frame, pandas.DataFrame):
        raise InputError(f"Data must be a DataFrame or the path of a CSV or xlsx file, not a {type(frame).__name__}.")
    if frame.size > MAX_CELLS:
        raise too_large(source, f"{frame.size:,} cells")
    labels = frame.index.tolist()
    headers = list(frame.columns)
    if any(name is not None for name in frame.index.names):  # as after set_index("time (min)")
        levels = [name for name in frame.index.names if name is not None and name not in headers]
        frame, headers = frame.reset_index(levels), [*levels, *headers]
    if frame.empty:
        raise InputError(f"{source} is empty.")
    records = frame.astype(object).where(frame.notna(), "").itertuples(index=False, name=None)
    rows = [Row(label, [_frame_cell(item) for item in record]) for label, record in zip(labels, records, strict=True)]
    rows = [row for row in rows if row.cells.count("") < len(row.cells)]
    if not rows:
        raise InputError(f"{source} has only missing values.")
    headings = [_frame_heading(position, header) for position, header in enumerate(headers)]
    return build_table(source, headings, rows, decimal, commas=False)


def _frame_cell(item: object) -> Cell:
    return float(item) if isinstance(item, numbers.Real) and not isinstance(item, bool) else tidy(str(item))


def _frame_heading(position: int, label: object) -> Heading:
    if isinstance(label, tuple) and len(label) == 2:  # two levels of columns: name and unit
        name, unit = tidy(str(label[0])), unit_in_cell(tidy(str(label[1])))
        return Heading(position, name, unit, name if unit is None else f"{name} ({unit})")
    header = tidy(str(label))
    return Heading(position, *split_header(header), header)
