"""Every cell that is not blank is either used or accounted for, whatever the file."""

import random
import re
from itertools import count

import numpy as np
import pytest

from tearless import InputError
from tearless.datafiles import read_table
from tearless.datafiles.ledger import Ledger
from tearless.datafiles.rows import Row

pytestmark = pytest.mark.filterwarnings("ignore::tearless.TearlessWarning")

TOKEN = re.compile(r"7\d{3}\.5|q\d+z")
DELIMITERS = [",", ";", "\t", "|", " "]


def written(rows, delimiter, rng):
    if delimiter != " ":
        return "".join(delimiter.join(row) + "\n" for row in rows)
    table = [row for row in rows if len(row) > 1]
    widths = [max(len(row[at]) for row in table if at < len(row)) for at in range(max(map(len, table), default=0))]
    pad, gutter = rng.choice([str.ljust, str.rjust]), " " * rng.randint(2, 4)
    return "".join(
        (gutter.join(map(pad, row, widths)) if len(row) > 1 else "".join(row)).rstrip() + "\n" for row in rows
    )


def jumble(rng):
    """Rows of every kind in any order. Each number and each word occurs once, so that it can be traced."""
    serial = count(7000)
    number, word = (lambda: f"{next(serial)}.5"), (lambda: f"q{next(serial)}z")
    odd = [number, word, lambda: "", lambda: "n.d.", lambda: "Mean", lambda: "min", lambda: "---", lambda: "0:10:00"]
    width = rng.randint(1, 4)
    makers = [
        *[lambda: [number() for _ in range(width)]] * 6,
        lambda: [word() for _ in range(width)],
        lambda: [f"{word()} (min)" for _ in range(width)],
        lambda: [word(), *(number() for _ in range(width - 1))],
        lambda: [rng.choice(["#", "# ", "Max ", "#1"]) + word(), number()],
        lambda: [rng.choice(odd)() for _ in range(rng.randint(1, width + 3))],
        lambda: [word()],
        list,
    ]
    rows = [[word() for _ in range(width)], *(rng.choice(makers)() for _ in range(rng.randint(1, 8)))]
    return [rng.choice(makers[6:])() for _ in range(rng.randint(0, 2))] + rows


@pytest.mark.parametrize("delimiter", DELIMITERS)
def test_no_cell_is_lost_from_any_jumble(tmp_path, delimiter):
    rng, path, accepted = random.Random(f"jumble {delimiter}"), tmp_path / "data.txt", 0
    options = [{}] * 8 + [{"header_row": 2}, {"rows": "2:4"}, {"columns": "A:B"}, {"layout": "rows"}, {"names": "a,b"}]
    for _ in range(200):
        path.write_text(text := written(jumble(rng), delimiter, rng))
        try:
            table = read_table(path, **rng.choice(options))
        except InputError as error:
            assert len(str(error)) < 500 and "no clear place" not in str(error), text
            continue
        accepted += 1
        cells = TOKEN.findall(" ".join(cell for item in (*table, *table.skipped) for cell in cells_of(item)))
        heads = TOKEN.findall(" ".join(f"{column.header} {column.unit} {column.aliases}" for column in table))
        assert len(cells) == len(set(cells)), text
        assert {*cells, *heads} == set(TOKEN.findall(text)), text
        assert all(item.reason for item in table.skipped)
    assert accepted > 60


def cells_of(item):
    return item.cells if hasattr(item, "cells") else item.text


def dressed(rng):
    """A table as a laboratory might keep it, with its names, units and values."""
    names = ["time", *rng.sample(["A", "Conc B", "T", "Flow rate", "pH", "Run 2"], rng.randint(1, 4))]
    units = ["min", *(rng.choice(["mol/L", "K", "°C", "wt%", "kg/h"]) for _ in names[1:])]
    body = [
        [str(5 * row), *(f"{rng.uniform(0, 10 ** rng.randint(0, 4)):.2f}" for _ in names[1:])]
        for row in range(rng.randint(3, 7))
    ]
    for row in body[1:]:
        if rng.random() < 0.3:
            row[rng.randrange(1, len(names))] = rng.choice(["", "", "n.d.", "NA", "<LOD"])
    values = [[float(cell) if cell[:1].isdigit() else np.nan for cell in column] for column in zip(*body, strict=True)]
    header = rng.choice([[[f"{name} ({unit})" for name, unit in zip(names, units, strict=True)]], [names, units]])
    if rng.random() < 0.3:
        labels = rng.choice([["#1", "#2", "#3"], ["s1", "s2", "s3"], ["first try", "again", "last"], ["1", "2", "3"]])
        header = [[label, *row] for label, row in zip(["sample", ""], header, strict=False)]
        body = [[labels[index % 3], *row] for index, row in enumerate(body)]
    width = len(body[0])
    above = [["Kinetics of run 4"], ["Operator", "day shift"], ["Bath", "25"], ["# exported 2024-03-01"], []]
    among = [[], ["# stirrer checked"], ["-" * 20]]
    below = [
        ["Mean", *["1.5"] * (width - 1)],
        ["SD", *["0.5"] * (width - 1)],
        ["Checked", "yes"],
        ["See book 3, page 9"],
    ]
    if rng.random() < 0.3:
        body.insert(rng.randrange(1, len(body)), rng.choice(among))
    top = rng.sample(above, rng.randint(0, 4))
    return [*top, *header, *body, [], *below[rng.randint(0, 4) : rng.randint(0, 4)]], names, units, values


@pytest.mark.parametrize("delimiter", DELIMITERS)
def test_what_surrounds_a_table_does_not_change_it(tmp_path, delimiter):
    rng, path = random.Random(f"dressed {delimiter}"), tmp_path / "data.txt"
    for _ in range(100):
        rows, names, units, values = dressed(rng)
        path.write_text(text := written(rows, delimiter, rng), encoding="utf-8")
        table = read_table(path)
        for name, unit, expected in zip(names, units, values, strict=True):
            assert table[name].unit == unit, text
            np.testing.assert_array_equal(table[name].values, expected, err_msg=text)


def test_no_table_is_made_while_a_cell_is_unaccounted_for():
    row = Row(3, ["1", "", "stray"])
    ledger = Ledger("runs.csv", [row])
    assert ledger.take(row, 0) == "1"
    with pytest.raises(InputError, match="row 3: 'stray' has no clear place"):
        ledger.close()
    ledger.skip(row, "a note")
    assert [(item.row, item.cells, item.reason) for item in ledger.close()[0]] == [(3, ("stray",), "a note")]


def test_a_table_shows_what_it_skipped_and_why(tmp_path):
    (path := tmp_path / "runs.csv").write_text("Run 4\nt (s),A\n0,1\n# checked\n5,n.d.\n9,3\nMean,2\n")
    assert read_table(path).describe().splitlines()[:4] == [
        "runs.csv: 3 values each of t (s), A",
        "Skipped row 1: above the table: 'Run 4'",
        "Skipped row 4: a comment: '# checked'",
        "Skipped row 7: a summary: 'Mean, 2'",
    ]
