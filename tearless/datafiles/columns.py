"""Turn the cells under each heading into numbers, with one decimal mark for the whole table."""

import math

import numpy as np

from tearless.datafiles.grid import Cell, Percentage, Row, Unreadable
from tearless.datafiles.layout import Heading
from tearless.datafiles.numerals import implied_mark, is_missing, is_number, parse
from tearless.datafiles.table import Column, Table, place

_PER_CENT = ("%", "percent", "per cent", "mol%", "mol %", "wt%", "wt %", "vol%", "vol %")


class _NotANumber(Exception):
    """Completes a sentence that begins with the cell's text."""


def build_table(source: str, headings: list[Heading], rows: list[Row], decimal: str | None, commas: bool) -> Table:
    """`commas` says that commas divide the columns."""
    cells = [[row.cells[item.position] if item.position < len(row.cells) else "" for row in rows] for item in headings]
    own_marks = [None if decimal else _first_mark(column) for column in cells]
    shown = set(filter(None, own_marks))
    if commas and not shown and not any("," in str(cell) and is_number(cell) for column in cells for cell in column):
        shown = {"."}  # an ordinary CSV file, in which 1.234 is no thousand
    common = decimal or (shown.pop() if len(shown) == 1 else None)
    numbers = tuple(row.number for row in rows)
    columns = [
        _column(source, heading, column, numbers, mark or common)
        for heading, column, mark in zip(headings, cells, own_marks, strict=True)
    ]
    return Table(source, tuple(columns), numbers)


def _first_mark(cells: list[Cell]) -> str | None:
    return next(filter(None, map(implied_mark, cells)), None)


def _column(source: str, heading: Heading, cells: list[Cell], rows: tuple[object, ...], decimal: str | None) -> Column:
    values, problem = np.full(len(cells), np.nan), None
    unit = heading.unit
    present = [cell for cell in cells if not is_missing(cell)]
    if unit is None and present and all(isinstance(cell, str) and cell.endswith("%") for cell in present):
        unit = "%"
    for index, cell in enumerate(cells):
        try:
            values[index] = _number(cell, decimal, per_cent=unit in _PER_CENT)
        except _NotANumber as reason:
            problem = f"{place(source, rows[index], heading.name)}: {str(cell)[:60]!r} {reason}."
            break
    values.flags.writeable = False
    text = tuple("" if is_missing(cell) else f"{cell:.15g}" if isinstance(cell, float) else str(cell) for cell in cells)
    return Column(heading.name, unit, heading.header, values, text, problem)


def _number(cell: Cell, decimal: str | None, per_cent: bool) -> float:
    if isinstance(cell, Unreadable):
        raise _NotANumber(cell.reason)
    if is_missing(cell):
        return math.nan
    if isinstance(cell, str):
        number = _from_text(cell.removesuffix("%").rstrip() if per_cent else cell, decimal)
    else:
        number = 100 * cell if per_cent and isinstance(cell, Percentage) else cell
    if math.isinf(number):
        raise _NotANumber("is not finite. Correct it, or leave the cell empty")
    return number


def _from_text(text: str, decimal: str | None) -> float:
    if decimal is not None and (number := parse(text, decimal)) is not None:
        return number
    point, comma = parse(text, "."), parse(text, ",")
    if point is None and comma is None:
        raise _NotANumber("is not a number. Put units in the header, and leave the cell empty if the value is missing")
    if decimal is not None:
        raise _NotANumber(f"does not fit the decimal mark {decimal!r} in use. Write every number with the same mark")
    if point is None or comma is None or point == comma:
        return next(number for number in (point, comma) if number is not None)
    raise _NotANumber(f"could be {point:.15g} or {comma:.15g}. Say which with decimal='.' or decimal=','")
