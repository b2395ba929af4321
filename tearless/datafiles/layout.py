"""Find the table among a file's rows: below any title, above any notes, with its names and units."""

import re
from dataclasses import dataclass
from itertools import groupby

from tearless.datafiles.grid import Cell, Row, Unreadable
from tearless.datafiles.headers import split_header, unit_in_cell
from tearless.datafiles.numerals import is_missing, is_number
from tearless.datafiles.table import place
from tearless.errors import InputError

_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|avg)\.?:?", re.IGNORECASE)
_BARE_UNIT = re.compile(
    r"-|%|°\w|deg[CFK]|K|s|min|h|[kM]?Pa|bar|atm|[mµ]?(M|L|mol)|ppm|[km]?g|[cm]?m\^?[23²³]?|\S*\w/[\w(].*"
)


@dataclass(frozen=True)
class Heading:
    position: int
    name: str
    unit: str | None
    header: str


def find_table(rows: list[Row], source: str, header_row: int | None) -> tuple[list[Heading], list[Row]]:
    """The headings and the rows of data."""
    start = _header_index(rows, source) if header_row is None else _given_header_index(rows, source, header_row)
    header, body = rows[start], rows[start + 1 :]
    units = body.pop(0) if body and _holds_units(body[0]) else None
    headings = []
    for position, cell in enumerate(header.cells):
        text = _text(cell)
        if text:
            name, unit = split_header(text)
            if units is not None and (below := unit_in_cell(_text(_at(units, position)))):
                if unit not in (None, below):
                    where = place(source, units.number, name)
                    raise InputError(f"{where}: the unit {below!r} contradicts the header's {unit!r}. Keep one.")
                unit = below
            headings.append(Heading(position, name, unit, text))
    # Files that were joined end to end repeat their header.
    body = [row for row in body if row.cells != header.cells and (units is None or row.cells != units.cells)]
    while body and len(headings) > 1 and _is_note(body[-1]):
        body.pop()
    if not body:
        raise InputError(f"{source} has no data below its header in row {header.number}.")
    _check_rows(header, headings, body, source)
    return headings, body


def _text(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def _at(row: Row, position: int) -> Cell:
    return row.cells[position] if position < len(row.cells) else ""


def _filled(row: Row) -> list[Cell]:
    return [cell for cell in row.cells if cell != ""]


def _has_numbers(row: Row) -> bool:
    return any(is_number(cell) or isinstance(cell, Unreadable) for cell in row.cells)


def _holds_units(row: Row) -> bool:
    cells = [str(cell) for cell in _filled(row)]
    if _has_numbers(row) or (all(map(is_missing, cells)) and set(cells) != {"-"}):
        return False
    bracketed = all(cell[0] + cell[-1] in ("()", "[]") or cell == "-" for cell in cells)
    known = sum(bool(_BARE_UNIT.fullmatch(cell)) for cell in cells)
    return bracketed or 2 * known > len(cells)


def _is_note(row: Row) -> bool:
    """One cell of words. Something like "12 min" is a faulty value instead, and must not vanish."""
    first, *others = _filled(row)
    return not others and isinstance(first, str) and not re.match(r"[-+−<>~.,']*\d", first) and not is_missing(first)


def _header_index(rows: list[Row], source: str) -> int:
    """The first row of words that is followed by numbers and that spans the data, unlike a title or a setting."""
    if not rows:
        raise InputError(f"{source} is empty.")
    numeric = [_has_numbers(row) for row in rows]
    if not any(numeric):
        raise InputError(
            f"{source} has no numbers. It needs a row of column names with numbers below; units belong in the names,"
            " as in 'time (min)'. If the columns were not told apart, give delimiter=."
        )
    last_numeric = len(rows) - 1 - numeric[::-1].index(True)
    widths = sorted(len(_filled(row)) for row, has_numbers in zip(rows, numeric, strict=True) if has_numbers)
    typical = widths[len(widths) // 2]
    best, best_width = None, 0
    for has_numbers, run in groupby(range(last_numeric), key=numeric.__getitem__):
        words = [] if has_numbers else [index for index in run if not all(map(is_missing, rows[index].cells))]
        width = {index: len(_filled(rows[index])) for index in words}
        if len(words) > 1 and _holds_units(rows[words[-1]]) and 1 < width[words[-2]] >= width[words[-1]]:
            words.pop()
        widest = max(reversed(words), key=width.__getitem__, default=None)
        if widest is not None and width[widest] > best_width:
            best, best_width = widest, width[widest]
        if best_width >= widths[-1]:
            break
    # Numbers above the header are fine in a setting such as "Temperature, 25", but not as full rows of data.
    if best is None or any(sum(map(is_number, row.cells)) >= max(typical, 2) for row in rows[:best]):
        raise InputError(
            f"{place(source, rows[numeric.index(True)].number)}: there are numbers before any row of column names."
            " Add a header such as 'time (min)', or give header_row= if a name is itself a number."
        )
    return best


def _given_header_index(rows: list[Row], source: str, header_row: int) -> int:
    for index, row in enumerate(rows):
        if row.number == header_row:
            return index
    raise InputError(f"{source} has nothing in row {header_row!r}. Give header_row= as the file counts, from 1.")


def _check_rows(header: Row, headings: list[Heading], body: list[Row], source: str) -> None:
    for row in body:
        if any(map(is_number, row.cells[headings[-1].position + 1 :])):
            raise InputError(
                f"{place(source, row.number)}: there are {len(_filled(row))} values, some beyond the last name in row"
                f" {header.number}. Name every column; with decimal commas, divide the columns by semicolons."
            )
        label = next(cell for cell in row.cells if cell != "")
        if isinstance(label, str) and _SUMMARY.fullmatch(label):
            raise InputError(f"{place(source, row.number)}: {label!r} marks a summary, not a measurement. Delete it.")
