"""Results as plain text."""

from __future__ import annotations

import math
import shutil
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tearless.result import Result


def number_text(number: float) -> str:
    return "-" if math.isnan(number) else f"{number + 0.0:.6g}"


def table_text(rows: Sequence[Sequence[str]], numeric: Iterable[int] = (1,)) -> str:
    """Rows in aligned columns, the ``numeric`` ones to the right."""
    right, widths = set(numeric), [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = (
        (cell.rjust(w) if c in right else cell.ljust(w) for c, (cell, w) in enumerate(zip(row, widths, strict=True)))
        for row in rows
    )
    return "\n".join("  " + "  ".join(row).rstrip() for row in cells)


def main_results(result: Result) -> list[str]:
    """The units' own results that are defined: not their ports', and each quantity under one path."""
    sources = {unit["name"] for unit in result.layout["units"] if unit["kind"] == "Feed"}
    ports = {
        f"{unit['name']}.{port}."
        for unit in result.layout["units"]
        for side in unit["sides"].values()
        for port in side["inlets"] + side["outlets"]
    }
    found = []
    for path, (number, _) in result.values.items():
        head, _, rest = path.partition(".")
        is_port = f"{head}.{rest.partition('.')[0]}." in ports or rest.startswith("entrance.")
        is_repeat = "," in rest or (
            rest.endswith("]") and result.values.get(path.partition("[")[0]) == result.values[path]
        )
        is_idle = rest.startswith("conversion[") and not number > 1e-12
        is_minor = head in sources or head == "reactions" or (head == "overall" and not rest.startswith("conversion["))
        if not (is_port or is_repeat or is_idle or is_minor or math.isnan(number) or path in result.specified):
            found.append(path)
    return found


def streams_text(result: Result) -> str:
    """The stream table with one stream to a column, in as many blocks as the terminal's width needs."""
    table = result.streams
    labels = [f"{name} ({unit})" if unit else name for name, unit in table.units.items()]
    columns = [
        [str(name), row["to"] or "(product)", *(number_text(row[c]) for c in table.units)]
        for name, row in table.iterrows()
    ]
    room = max(shutil.get_terminal_size((120, 24)).columns, 60) - max(map(len, labels), default=0) - 4
    each = max(room // (max((len(cell) for column in columns for cell in column), default=0) + 2), 1)
    blocks = (
        list(zip(["", "to", *labels], *columns[first : first + each], strict=True))
        for first in range(0, len(columns), each)
    )
    return "\n\n".join(table_text(rows, range(1, each + 1)) for rows in blocks)


def sentences_text(sentences: Iterable[str]) -> str:
    return "\n".join(textwrap.fill(text, 116, initial_indent="  ", subsequent_indent="    ") for text in sentences)


def result_text(result: Result) -> str:
    def paths_text(paths: Iterable[str]) -> str:
        return table_text([(path, number_text(result.values[path][0]), result.values[path][1]) for path in paths])

    sections = {
        "Specifications": paths_text(path for path in result.specified if path in result.values),
        "Results": paths_text(main_results(result)),
        "Streams": streams_text(result),
        "Assumptions": sentences_text(result.assumptions),
        "Remarks": sentences_text(result.remarks),
        "Audit": textwrap.indent(repr(result.checks), "  "),
    }
    return "\n\n".join(f"{title}\n{text}" for title, text in sections.items() if text.strip())
