"""Columns of numbers that remember their unit and where each value came from."""

import difflib
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from tearless.errors import InputError


@dataclass(frozen=True, eq=False)
class Column:
    """One column. `unit` is the header's text for it, or None; `header` is the whole header.

    A column of labels or remarks does no harm until its `values` are asked for, which raises `problem`.
    """

    name: str
    unit: str | None
    header: str
    _values: NDArray[np.float64] = field(repr=False)
    text: tuple[str, ...] = field(repr=False)
    problem: str | None = None

    @property
    def values(self) -> NDArray[np.float64]:
        """The numbers, read-only, with NaN where one is missing."""
        if self.problem is not None:
            raise InputError(self.problem)
        return self._values


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length. `rows` holds each value's row in the file, or its label in the DataFrame."""

    source: str
    columns: tuple[Column, ...]
    rows: tuple[object, ...] = field(repr=False)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def __len__(self) -> int:
        """The number of rows."""
        return len(self.rows)

    def __iter__(self) -> Iterator[Column]:
        return iter(self.columns)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and bool(self._matches(name))

    def __getitem__(self, name: str) -> Column:
        """The column with this name or whole header. Letter case and spaces count only to break a tie."""
        matches = self._matches(str(name))
        if len(matches) > 1:
            headers = " and ".join(repr(column.header) for column in matches)
            raise InputError(f"{self.source}: {name!r} could be {headers}. Give the whole header, or rename one.")
        if not matches:
            by_key = {_key(column.name): column.name for column in self.columns}
            nearest = difflib.get_close_matches(_key(str(name)), by_key, n=1)
            hint = f" Did you mean {by_key[nearest[0]]!r}?" if nearest else ""
            raise InputError(f"{self.source} has no column {name!r}.{hint} It has: {', '.join(self.names)}.")
        return matches[0]

    def where(self, index: int, name: str | None = None) -> str:
        """The place of the `index`-th value, for a message: "runs.csv, row 7, column 'T'"."""
        return place(self.source, self.rows[index], None if name is None else self[name].name)

    def _matches(self, name: str) -> list[Column]:
        for spelling in (str, _unspaced, _key):
            wanted = spelling(name)
            matches = [column for column in self.columns if wanted in (spelling(column.name), spelling(column.header))]
            if matches:
                return matches
        return []


def place(source: str, row: object, column: str | None = None) -> str:
    return f"{source}, row {row}" + ("" if column is None else f", column {column!r}")


def _unspaced(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).split())


def _key(name: str) -> str:
    return _unspaced(name).casefold()
