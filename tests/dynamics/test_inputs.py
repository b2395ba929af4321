"""Schedules, and what a transient refuses."""

import pandas as pd
import pytest

from flowsheets import cstr_multiplicity, isothermal_bed, jacketed_cstr, oscillating_cstr
from tearless import (
    Event,
    InputError,
    Liquid,
    Pulse,
    Ramp,
    Reaction,
    Schedule,
    SolveError,
    SpecificationError,
    Step,
    simulate,
)
from tests.dynamics.plants import first_order, line, si
from unit_models import CSTR, Feed, Heater, Jacket

TIMES = ["30 s", "90 s", "150 s"]


def fed(change):
    run = simulate(first_order(), "3 min", {"feed.temperature": change})
    return si(run.at(TIMES)["feed.temperature"]).tolist()


def test_a_schedule_reads_pairs_frames_and_files(tmp_path):
    frame = pd.DataFrame({"time (min)": [0, 1, 2], "T (degC)": [30, 50, 40]})
    frame.to_excel(tmp_path / "plan.xlsx", index=False)
    (tmp_path / "plan.csv").write_text("Plan\nTIME [MIN];T [°C]\n0;30,0\n1;50,0\n2;40,0\n", encoding="utf-16")
    pairs = [("0 s", "30 degC"), ("1 min", "50 degC"), ("2 min", "40 degC")]
    for source in pairs, frame, tmp_path / "plan.xlsx", tmp_path / "plan.csv":
        assert fed(Schedule(source)) == pytest.approx([313.15, 318.15, 313.15])
    assert fed(Schedule(frame, between="hold")) == pytest.approx([303.15, 323.15, 313.15])


def test_changes_in_a_list_follow_each_other():
    changes = [
        Step(by="10 K", at="10 s"),
        Ramp(by="20 K", at="1 min", duration="1 min"),
        Pulse(by="5 K", at="140 s", duration="20 s"),
    ]
    assert fed(changes) == pytest.approx([310, 320, 335])


def test_a_long_schedule_is_followed_exactly():
    frame = pd.DataFrame(
        {"t (s)": range(200), "reactor.duty (kW)": [(n * 37) % 11 for n in range(200)], "other (K)": 1}
    )
    run = simulate(first_order(), "200 s", {"reactor.duty": Schedule(frame, between="hold")})
    assert si(run.integral("reactor.duty")) == pytest.approx(1e3 * frame["reactor.duty (kW)"].sum())
    assert len(run.time) < 20 * len(frame)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: Step(), "either to a value or by a difference"),
        (lambda: Ramp("1 K"), "needs to know how long"),
        (lambda: Event("reactor.temperature"), "either a value or a share"),
        (lambda: Schedule(pd.DataFrame({"time": [0], "T (K)": [300]})), "no column of times with a unit"),
        (lambda: Schedule([("2 s", "1 K"), ("1 s", "1 K")]), "time goes backwards"),
        (lambda: fed(Schedule(pd.DataFrame({"t (s)": [0], "T": [300]}))), "row 0.*has no unit"),
        (lambda: fed(Schedule(pd.DataFrame({"t (s)": [0], "a (K)": [1], "b (K)": [1]}))), "which column"),
        (lambda: fed("350 K"), "Give a Step, Ramp"),
        (lambda: fed(Step(by="-400 K")), "impossible"),
        (lambda: fed([Ramp("350 K", duration="1 min"), Step("300 K", at="30 s")]), "overlap at 30 s"),
        (lambda: simulate(first_order(), 60), "duration = 60 has no unit"),
        (lambda: simulate(first_order(), "1 s", {"reactor.temperature": Step("310 K")}), "not a specification"),
        (lambda: simulate(first_order(), "1 s").at("2 s"), "outside the run"),
        (lambda: simulate(first_order(Heater(duty="1 W")), "1 s"), "Nothing in this flowsheet has a holdup"),
        (lambda: simulate(isothermal_bed.build(), "1 s"), "volume of fluid in bed is not known"),
        (
            lambda: simulate(jacketed_cstr.build(), "1 s", initial={"reactor.solvent": "S"}),
            "lacks reactor.temperature and reactor.jacket.temperature",
        ),
        (
            lambda: simulate(
                cstr_multiplicity.build(),
                "1 s",
                initial={"reactor.temperature": "600 K", "reactor.mole_fraction[A]": 0.5},
            ),
            "inconsistent: it fills 50 %",
        ),
        (lambda: simulate(first_order(), "1 s", initial={"reactor.temprature": "1 K"}), "Did you mean"),
    ],
)
def test_bad_input_is_refused_by_name(attempt, words):
    with pytest.raises(InputError, match=words):
        attempt()


def test_a_jacket_without_a_volume_is_refused():
    jacket = Jacket(ua="1 kW/K", flow="1 L/s", temperature="290 K", heat_capacity="4 kJ/L/K")
    with pytest.raises(InputError, match=r"reactor\.jacket\.volume is not given"):
        simulate(first_order(CSTR(volume="10 L", thermal=jacket)), "1 s")


def test_driving_a_result_is_refused_as_high_index():
    with pytest.raises(SpecificationError, match=r"reactor\.outlet\.temperature dictates.*high index"):
        fs = first_order(CSTR(volume="10 L", duty=None, outlet_temperature="310 K"))
        simulate(fs, "1 s", {"reactor.outlet.temperature": Step("320 K")})


def test_a_run_that_passes_its_time_limit_keeps_its_trajectory():
    fs = oscillating_cstr.build()
    simulate(fs, "1 s", initial="feed")
    with pytest.raises(SolveError, match="its time limit has passed") as caught:
        simulate(fs, "1000 h", initial="feed", time_limit=0.2)
    assert si(caught.value.trajectory["reactor.temperature"][0]) == pytest.approx(300)


def test_a_run_that_blows_up_says_when_and_where_and_keeps_its_trajectory():
    fs = line(
        Liquid(["A"]),
        [Reaction("A -> 2 A", k="1 L/mol/s", orders={"A": 2})],
        Feed(flow="1e-9 L/s", concentration={"A": "0 mol/L"}),
        CSTR(volume="1 L", thermal="isothermal"),
    )
    with pytest.raises(SolveError, match=r"stopped at 2 s: A in reactor is rising") as caught:
        simulate(fs, "10 s", initial={"reactor.concentration[A]": "0.5 mol/L"})
    assert si(caught.value.trajectory.at("1 s")["reactor.outlet.concentration[A]"]) == pytest.approx(1000, rel=1e-5)
