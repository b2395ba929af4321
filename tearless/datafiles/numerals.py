"""Read numbers as people write them, with a decimal point or a decimal comma."""

import math
import re
import unicodedata

from tearless.datafiles.grid import Cell

_MISSING = frozenset(("", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "#n/a", "nan", "<na>", "null", "none"))
_MINUS = str.maketrans("−–’", "--'")


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    mark = re.escape(decimal)
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{grouping} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    return re.compile(rf"[+-]?(?:(?:\d+|{grouped})(?:{mark}\d*)?|{mark}\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("dD", "ee", ", '"), ",": str.maketrans(",dD", ".ee", ". '")}


def is_missing(cell: Cell) -> bool:
    return cell.casefold() in _MISSING if isinstance(cell, str) else isinstance(cell, float) and math.isnan(cell)


def parse(text: str, decimal: str) -> float | None:
    """The number, or None if the text is not one under this decimal mark."""
    if not text.isascii():
        # Superscripts would become digits: 10² is not 102.
        if any(character.isdigit() and not character.isdecimal() for character in text):
            return None
        text = unicodedata.normalize("NFKC", text).translate(_MINUS)
    text = text.removeprefix("'")  # a spreadsheet's sign for a number stored as text
    return float(text.translate(_TO_PYTHON[decimal])) if _PATTERNS[decimal].fullmatch(text) else None


def is_number(cell: Cell) -> bool:
    if isinstance(cell, str):
        return parse(cell, ".") is not None or parse(cell, ",") is not None
    return isinstance(cell, float) and not math.isnan(cell)


def implied_mark(cell: Cell) -> str | None:
    """The decimal mark that a cell gives away: 0,5 does, and 1,234 or 12 do not."""
    if not isinstance(cell, str) or not ("." in cell or "," in cell):
        return None
    point, comma = parse(cell, ".") is not None, parse(cell, ",") is not None
    return None if point == comma else "." if point else ","
