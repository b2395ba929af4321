"""Results and flowsheets as plain text."""

from __future__ import annotations

import shutil
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from tearless.report.content import Grid, Sections, result_sections, values_grid
from tearless.report.display import Display, number_text
from tearless.report.markup import printable
from tearless.report.selection import main_results, notable_specifications
from tearless.report.topology import streams_in_order

if TYPE_CHECKING:
    from tearless.result import Result

__all__ = [
    "flowsheet_text",
    "main_results",
    "number_text",
    "result_text",
    "sections_text",
    "sentences_text",
    "table_text",
]


def _width() -> int:
    return max(shutil.get_terminal_size((120, 24)).columns, 60)


def table_text(rows: Sequence[Sequence[str]], numeric: Iterable[int] = (1,)) -> str:
    """Rows in aligned columns, the ``numeric`` ones to the right."""
    right, widths = set(numeric), [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = (
        (cell.rjust(w) if c in right else cell.ljust(w) for c, (cell, w) in enumerate(zip(row, widths, strict=True)))
        for row in rows
    )
    return "\n".join(printable("  " + "  ".join(row).rstrip()) for row in cells)


def sentences_text(sentences: Iterable[str]) -> str:
    width = min(_width(), 120) - 2
    return "\n".join(
        textwrap.fill(printable(text), width, initial_indent="  ", subsequent_indent="    ") for text in sentences
    )


def _grid_text(grid: Grid) -> str:
    """A grid with a header is cut into as many blocks as the terminal's width needs, each with the rows' names."""
    if not grid.has_header:
        return table_text(grid.rows, grid.numeric)
    widths = [max(map(len, column)) + 2 for column in zip(*grid.rows, strict=True)]
    kept = list(range(2 if grid.unit == 1 else 1))
    blocks = [list(kept)]
    for column in range(len(kept), len(widths)):
        if blocks[-1] != kept and sum(widths[c] for c in [*blocks[-1], column]) > _width():
            blocks.append(list(kept))
        blocks[-1].append(column)
    return "\n\n".join(
        table_text(
            [[row[c] for c in block] for row in grid.rows], [n for n, c in enumerate(block) if c in grid.numeric]
        )
        for block in blocks
    )


def sections_text(sections: Sections) -> str:
    return "\n\n".join(
        f"{title}\n{_grid_text(body) if isinstance(body, Grid) else sentences_text(body)}"
        for title, body in sections.items()
        if body
    )


def result_text(result: Result) -> str:
    return sections_text(result_sections(result, Display()))


def flowsheet_text(flowsheet: Any) -> str:
    """The units, reactions, streams and specifications. It solves nothing, so an unfinished flowsheet prints too."""
    layout = flowsheet.wiring.layout()
    given = {path: (entry.handle.value, entry.unit) for path, entry in flowsheet.specified_entries().items()}
    given = {path: value for path, value in given.items() if value[0] is not None}
    streams = [
        (
            stream["source"] or "(outside)",
            "->",
            stream["destination"] or "(product)",
            stream["name"] if stream["name"] not in (stream["source"], stream["destination"]) else "",
            "(recycle)" * stream["is_recycle"],
        )
        for stream in streams_in_order(layout)
    ]
    paths = notable_specifications((path, number) for path, (number, _) in given.items())
    sections: Sections = {
        "Units": Grid([(unit["name"], unit["kind"]) for unit in layout["units"]], ()),
        "Reactions": Grid([(bound.name, bound.reaction.equation) for bound in flowsheet.reactions.bound], ()),
        "Streams": Grid(streams, ()),
        "Specifications": values_grid(((path, given[path]) for path in paths), Display()),
    }
    return f"Flowsheet {flowsheet.local_name!r}\n\n{sections_text(sections) or 'It has no units yet.'}"
