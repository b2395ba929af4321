"""Data that looks like something else: a summary, a table in rows, or a row that has slipped."""

import numpy as np
import pytest

from tearless.datafiles.reader import load_table

nan = float("nan")
RUNS = "run,T (K),X\n{},300,0.1\n{},310,0.2\n{},320,0.35\n"
T = {"T": [300, 310, 320]}
DECAY = {"time": [0, 10, 20], "A": [1, 0.61, 0.37]}
FILES = {
    "a short last row": ("t A B\n0 1.0 0\n10 0.61 0.39\n20 0.37\n", {"B": [0, 0.39, nan]}, "row 4: there are fewer"),
    "a short first row": ("t  A  B\n0  1.0\n10  0.61  0.39\n20  0.37  0.6\n", {"B": [nan, 0.39, 0.6]}, "row 2"),
    "a remark after the last value": ("time A\n0 1\n10 0.61 a bubble\n20 0.37\n", DECAY, None),
    "a comment in a cell": ("time,A\n0,1\n10,0.61 # bubble\n20,0.37\n", DECAY, "only the number"),
    "uncertainties in brackets": ("time,A\n0,1.00(2)\n10,0.61 (0.01)\n20,0.37 (±0.01)\n", DECAY, "only the number"),
    "a person named Max": (RUNS.format("Anna", "Ben", "Max"), T, "rows='2:3'"),
    "cases named Min and Max": (RUNS.format("Base", "Min", "Max"), T, "label of a measurement"),
    "a sample named SD": (RUNS.format("SB", "SC", "SD"), T, "label of a measurement"),
    "Max beside no catalyst": (RUNS.format("none", "Pt", "Max"), T, "label of a measurement"),
    "hundreds that are not one grouped number": ("t (s) T (K)\n100 300\n200 310\n300 320\n", T, None),
    "a true SD among names": (RUNS.format("SA", "SB", "SC") + "SD,10,0.126\n", T, "summary"),
    "a stale SD among names": (RUNS.format("SA", "SB", "SC") + "SD,7.1,0.07\n", T, "summary"),
    "phases after formulas": ("species,Cp,H\nH2O (g),34,-242\nCH3OH (l),81,-239\n", {"Cp": [34, 81]}, None),
    "a column of phases": ("species,phase,Cp,H\nwater,g,34,-242\nmethanol,l,81,-239\n", {"Cp": [34, 81]}, None),
    "ranges of settings": ("factor,low,high\nT (K),300,400\np (bar),1,5\n", {"low": [300, 1]}, None),
    "a header behind per cent signs": ("% Model,tube\n% time (min),A (M)\n0,1\n10,0.61\n20,0.37\n", DECAY, None),
    "a name with a per cent sign": ("% yield,A\n1,2\n", {"% yield": [1]}, None),
    "minutes and hours": ("time,A\n0,1\n30 min,0.61\n2 h,0.37\n", {"time": [0, 30, 120]}, "converted to min"),
    "results under the data": ("t (min),A\n0,1\n10,0.6\n20,0.4\nk,0.05\nR2,0.99\n", {}, "rows='2:4'"),
    "fixed widths that touch": (
        "   T          A\n 1.000E+00 1.000E-01\n 2.000E+00-2.000E-01\n",
        {"A": [0.1, -0.2]},
        None,
    ),
}


@pytest.mark.parametrize("style", FILES)
def test_what_is_read_and_what_is_remarked(tmp_path, style):
    text, expected, remark = FILES[style]
    (path := tmp_path / "data.txt").write_text(text, encoding="utf-8")
    table = load_table(path)
    for name, values in expected.items():
        np.testing.assert_allclose(table[name].values, values, err_msg=table.describe())
    assert remark in " ".join(table.remarks) if remark else not table.remarks


def test_units_above_the_names(tmp_path):
    (path := tmp_path / "data.csv").write_text("min,mol/L\ntime,A\n0,1\n10,0.61\n")
    assert [(column.name, column.unit) for column in load_table(path)] == [("time", "min"), ("A", "mol/L")]
