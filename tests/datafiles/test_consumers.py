"""What reads a data file passes on the reader's options and remarks, and never takes another column in silence."""

import pandas as pd
import pytest

from tearless import Experiment, InputError, RateTable, Reaction, Schedule, TearlessWarning, fit, simulate, sweep
from tearless.datafiles import read_table
from tests.dynamics.plants import first_order, si
from tests.fit.rigs import K, flowing

MINUTES = {"time (min)": [0, 1, 2]}


@pytest.fixture
def saved(tmp_path):
    def saved(text):
        (path := tmp_path / "data.csv").write_text(text, encoding="utf-8")
        return path

    return saved


def followed(schedule):
    """The times in seconds and the temperatures in kelvin that the feed is to follow."""
    knots = schedule.knots(first_order().entry("feed.temperature"), "feed.temperature", 300.0)
    return [number for knot in knots[1:] for number in knot]


@pytest.mark.parametrize("cell", ["n.d.", "lost", "#DIV/0!", None])
def test_a_schedule_does_not_follow_the_neighbour_of_a_faulty_column(cell):
    plan = pd.DataFrame({**MINUTES, "T_feed (K)": [300, cell, 320], "T_room (K)": [294] * 3})
    with pytest.raises(InputError, match="which column"):
        followed(Schedule(plan))


@pytest.mark.parametrize("path", ["reactor.wall.temperature", "reactor.outlet.temperature"])
def test_a_schedule_does_not_follow_another_path_unless_told(path):
    plan = pd.DataFrame({**MINUTES, f"{path} (K)": [300, 310, 320]})
    with pytest.raises(InputError, match=f"has values for {path}.*column="):
        followed(Schedule(plan))
    assert followed(Schedule(plan, column=path)) == [0, 300, 60, 310, 120, 320]


@pytest.mark.parametrize("header", ["TI101.PV", "feed.outlet.temperature"])
def test_a_schedule_follows_a_tag_or_another_path_to_its_own_quantity(header):
    plan = pd.DataFrame({**MINUTES, f"{header} (K)": [300, 310, 320], "note": ["start", "", "end"]})
    assert followed(Schedule(plan)) == [0, 300, 60, 310, 120, 320]


def test_a_logged_schedule_warns_of_its_own_columns_only(saved):
    path = saved(
        "Date,Time,feed.temperature,room\n,,Deg C,Deg C\n2024-03-14,23:59:00,27,Bad\n2024-03-15,00:00:00,Bad,21\n"
        "2024-03-15,00:01:00,47,21\n"
    )
    with pytest.warns(TearlessWarning) as caught:
        run = simulate(first_order(), "3 min", {"feed.temperature": Schedule(path)})
    assert si(run.at(["1 min"])["feed.temperature"]) == pytest.approx([310.15])
    said = " ".join(str(warning.message) for warning in caught)
    assert "column 'feed.temperature': 'Bad' in row 4" in said
    assert "'room'" not in said
    assert any("'Bad' in row 4" in remark for remark in run.remarks)


def test_a_schedule_takes_the_option_that_settles_its_file(saved):
    path = saved("t,T (K)\n0:00,300\n1:30,320\n")
    with pytest.raises(InputError, match="time_format="):
        Schedule(path)
    assert followed(Schedule(path, time_format="m:ss")) == [0, 300, 90, 320]
    with pytest.raises(InputError, match="Did you mean 'decimal'"):
        Schedule(path, decimals=",")


def test_a_rate_table_says_what_it_leaves_out(saved):
    path = saved("x,y\n1,2\n3,4\n\nconversion,rate (mol/m^3/s)\n0,10\n0.4,8\n0.6,\n0.8,2\n0.9,<LOD\n")
    with pytest.warns(TearlessWarning) as caught:
        table = RateTable.read(path, header_row=5)
    assert table.conversion.tolist() == [0, 0.4, 0.8]
    assert "'<LOD' in row 10" in str(caught[0].message)
    assert "leaves out rows 8 and 10" in str(caught[1].message)


def test_a_fit_to_a_notebook_page(saved):
    path = saved("run,q,X\n,L/min,%\n#1,1.0,75\n#2,2.0,60\n#3,3.0,n.d.\n#4,4.5,40\nMax,4.5,75\n")
    with pytest.warns(TearlessWarning, match="Max|n.d."):
        data = Experiment(path, conditions={"q": "feed.flow"}, measured={"X": "reactor.conversion[A]"})
        fitted = fit(flowing(Reaction("A -> B", k="1 /min")), data, vary=[K])
    assert fitted[K].m_as("1/min") == pytest.approx(0.3)
    assert fitted.series[0].rows == (3, 4, 6)
    assert "'n.d.' in row 5" in " ".join(fitted.remarks)


def test_a_fit_takes_the_readers_options_and_units_with_a_basis(saved):
    path = saved("q (L/min);X (mol%)\n1,000;75\n2,000;60\n")
    data = Experiment(path, decimal=",", conditions={"q": "feed.flow"}, measured={"X": "reactor.conversion[A]"})
    assert fit(flowing(Reaction("A -> B", k="1 /min")), data, vary=[K])[K].m_as("1/min") == pytest.approx(0.3)
    by_mass = {"feed.flow (L/min)": [1, 2], "reactor.outlet.mole_fraction[A] (wt%)": [25, 40]}
    with pytest.raises(InputError, match="is by mass"):
        fit(flowing(Reaction("A -> B", k="1 /min")), by_mass, vary=[K])


def test_a_sweep_leaves_out_a_summary_and_says_so(saved):
    path = saved("feed.temperature (K),feed.flow (L/s)\n300,1\n320,2\nMean,1.5\n")
    with pytest.warns(TearlessWarning, match="summary"):
        assert sweep(first_order(), path, ["reactor.conversion[A]"])["feed.temperature"].tolist() == [300, 320]


@pytest.mark.parametrize(
    "option",
    [
        {"rows": "9:2"},
        {"rows": "7:9"},
        {"columns": "1:2"},
        {"columns": "E"},
        {"names": ["a"]},
        {"names": 3},
        {"layout": "across"},
        {"date_order": "dym"},
        {"time_zero": 0},
        {"header_row": "2"},
    ],
)
def test_bad_options_are_named(saved, option):
    with pytest.raises(InputError, match=next(iter(option))):
        read_table(saved("x,y\n1,2\n3,4\n"), **option)
