"""From the bytes of an xlsx workbook to rows of cells."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from tearless.datafiles.grid import MAX_BYTES, Cell, Percentage, Row, Unreadable, filled_rows, tidy, too_large
from tearless.datafiles.numerals import is_number
from tearless.errors import InputError

_MAX_UNPACKED_BYTES = 5 * MAX_BYTES


def read_workbook(data: bytes, source: str, sheet: str | int | None) -> tuple[list[Row], str]:
    """The rows that hold something on the chosen sheet, or on the only one with numbers, and that sheet's name."""
    import openpyxl  # slow to import, and most data is CSV

    try:
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > _MAX_UNPACKED_BYTES:
            raise too_large(source, f"{unpacked / 1e6:.0f} MB when unpacked")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which hold no data
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=cached) for cached in (True, False)
            )
            found = {
                page.title: filled_rows(_rows(page, formulas[page.title]), source)
                for page in _candidates(values.worksheets, source, sheet)
            }
    except InputError:
        raise
    except Exception as error:  # a damaged file can fail anywhere in the zip, XML or spreadsheet layers
        raise InputError(f"{source} is damaged or not an xlsx workbook ({error}). Save it again as xlsx.") from error
    with_numbers = [title for title, rows in found.items() if any(any(map(is_number, row.cells)) for row in rows)]
    if len(with_numbers) > 1:
        raise InputError(f"{source} has numbers on the sheets {_listed(with_numbers)}. Choose one with sheet=.")
    title = next(iter(with_numbers or found), "")
    return found.get(title, []), title


def _candidates(pages: list[Any], source: str, sheet: str | int | None) -> list[Any]:
    if sheet is None:
        return [page for page in pages if page.sheet_state == "visible"]
    if isinstance(sheet, int):
        chosen = pages[sheet : sheet + 1] if sheet >= 0 else []
    else:
        chosen = [page for page in pages if tidy(page.title).casefold() == tidy(str(sheet)).casefold()]
    if not chosen:
        titles = _listed([page.title for page in pages])
        raise InputError(f"{source} has no sheet {sheet!r}. Give one of {titles}, or its position from 0.")
    return [page for page in chosen if page.title == sheet] or chosen[:1]


def _listed(titles: list[str]) -> str:
    return ", ".join(map(repr, titles))


def _rows(values: Any, formulas: Any) -> Iterator[Row]:
    # Some programs record a wrong extent for the sheet.
    values.reset_dimensions()
    formulas.reset_dimensions()
    for number, (cells, sources) in enumerate(zip(values.rows, formulas.rows, strict=True), start=1):
        yield Row(number, [_cell(cell, written) for cell, written in zip(cells, sources, strict=True)])


def _cell(cell: Any, written: Any) -> Cell:
    value = cell.value
    if value is None:
        if written.data_type == "f" and cell.data_type == "n":
            reason = "is a formula with no saved result. Open the workbook in a spreadsheet program and save it"
            return Unreadable(str(written.value), reason)
        return ""
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return Unreadable(str(value), "is a date or a time of day. Give a plain number, with its unit in the header")
    if isinstance(value, str | bool):
        return tidy(str(value))
    if "%" in _without_literals(cell.number_format or ""):
        return Percentage(value)
    return float(value)


def _without_literals(number_format: str) -> str:
    return "".join(number_format.split('"')[::2]).replace("\\%", "")
