"""From the bytes of a CSV or similar text file to rows of cells."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from tearless.datafiles.grid import MAX_CELLS, Cell, Row, filled_rows, tidy, too_large
from tearless.datafiles.numerals import is_number
from tearless.errors import InputError

_MARKS = (  # UTF-32's mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# The symbols of units, which all the Latin-script Windows code pages that have them put at the same bytes.
_UNIT_SYMBOLS = "°µ±·×–—‰\xa0"
_WESTERN_SYMBOLS = "²³¹º"
_DELIMITERS = ("\t", ";", "|", ",", " ")  # in order of preference, as the later ones also occur inside cells
_SAMPLE_ROWS = 200


def read_delimited(data: bytes, source: str, encoding: str | None, delimiter: str | None) -> tuple[list[Row], str]:
    """The rows that hold something, numbered by their line in the file, and the delimiter."""
    text = _decode(data, source, encoding).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{source} is not a text file. Save it as CSV or xlsx, or give its encoding=.")
    text = re.sub(r"\r+\n|\r", "\n", text)
    if declared := re.match(r'"?sep=(.)"?[,;]*(?=\n)', text, re.IGNORECASE):  # Excel's own hint
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    delimiter = delimiter or max(_DELIMITERS, key=lambda candidate: _fit(text, candidate))
    # Counting is far quicker than splitting. Runs of spaces cannot be counted this way, so filled_rows checks too.
    if text.count("\n") + (0 if delimiter == " " else text.count(delimiter)) > MAX_CELLS:
        raise too_large(source, f"more than {MAX_CELLS:,} cells")
    return filled_rows(_split(text, delimiter, source), source), delimiter


def _decode(data: bytes, source: str, encoding: str | None) -> str:
    chosen = next((name for mark, name in _MARKS if data.startswith(mark)), None) or encoding or _unmarked_utf16(data)
    try:
        return data.decode(chosen or "utf-8")
    except LookupError:
        raise InputError(f"encoding={encoding!r} is not a text encoding. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        if chosen is None:
            return _decode_code_page(data, source)
        line = data[: error.start].decode(chosen, errors="replace").count("\n") + 1
        raise InputError(
            f"{source}, row {line}: the text is not valid {chosen}. Save it as 'CSV UTF-8', or give its true encoding=."
        ) from None


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and Latin letters have a zero in every other byte."""
    even, odd = data[0:2000:2], data[1:2000:2]
    if 2 * odd.count(0) > len(odd) and 10 * even.count(0) < len(even):
        return "utf-16-le"
    if 2 * even.count(0) > len(even) and 10 * odd.count(0) < len(odd):
        return "utf-16-be"
    return None


def _decode_code_page(data: bytes, source: str) -> str:
    """Nothing in a file names its code page. Accept Windows-1252 only where the text can hardly be anything else."""
    text = data.decode("cp1252", errors="replace")
    for run in re.finditer(r"[^\x00-\x7f]+", text):
        before, after = text[run.start() - 1 : run.start()], text[run.end() : run.end() + 1]
        rest = run[0].strip(_UNIT_SYMBOLS + _WESTERN_SYMBOLS)
        # Western languages put an accented letter or two inside a Latin word. Other scripts give long runs.
        accented = len(rest) <= 2 and all("À" <= letter <= "ÿ" for letter in rest) and (before + after).strip()
        if rest and not (accented and (before.isalpha() or after.isalpha())):
            line = len(re.findall(r"\r\n|\r|\n", text[: run.start()])) + 1
            raise InputError(
                f"{source}, row {line}: the file is not UTF-8, and its code page is unclear from {run[0][:20]!r}. Save"
                " it as 'CSV UTF-8', or give encoding=, such as 'cp1252', 'cp1251', 'mac_roman' or 'shift_jis'."
            )
    return text


def _split(text: str, delimiter: str, source: str) -> Iterator[Row]:
    # A comment is blanked rather than dropped, to keep the numbering. "#N/A" and a column headed "#" are not comments.
    comment = re.compile(rf"\s*#(?!N/A|[A-Z/0]+[!?]|\s*[{re.escape(delimiter.strip() or chr(9))}])")
    lines = ("\n" if comment.match(line) else line for line in io.StringIO(text))
    if delimiter == " ":
        lines = (" ".join(line.split()) + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(cell.count("\n") > 1 and delimiter in cell for cell in cells):
                raise csv.Error("a quoted cell swallows the rows below it")
            if reader.line_num > line and cells[-1].endswith("\n") and delimiter in cells[-1]:
                raise csv.Error("a quoted cell never ends")
            cells = [tidy(cell) for cell in cells]
            yield Row(line, _rejoin_units(cells) if delimiter == " " else [*cells])
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, row {line}: {error}. Look for a quotation mark that is not closed.") from None


def _rejoin_units(words: list[str]) -> list[Cell]:
    """Where spaces divide the columns, "time (min)" is still one header."""
    cells: list[str] = []
    for word in words:
        inside = cells and cells[-1].count("(") + cells[-1].count("[") > cells[-1].count(")") + cells[-1].count("]")
        if cells and (inside or (word.startswith(("(", "[")) and not cells[-1].endswith((")", "]")))):
            cells[-1] += " " + word
        else:
            cells.append(word)
    return [*cells]


def _fit(text: str, delimiter: str) -> int:
    """How many of the first rows split into numbers that line up under a header."""
    try:
        rows = [row.cells for row in islice(_split(text, delimiter, ""), _SAMPLE_ROWS) if any(row.cells)]
    except InputError:
        return int(delimiter in text) if delimiter != " " else 0
    numeric = [len(cells) > 1 and any(map(is_number, cells)) for cells in rows]
    widths = [len(cells) for cells, has_numbers in zip(rows, numeric, strict=True) if not has_numbers]
    if delimiter in ", " and max(widths, default=0) == 1:
        return 0  # one header over values such as 1,5 or 1 500
    return sum(numeric)
