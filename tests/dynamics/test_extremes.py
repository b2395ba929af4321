"""Traces that grow, flows that start shut off, and plants that run away."""

import math

import numpy as np
import pytest

from tearless import (
    Arrhenius,
    Event,
    Flowsheet,
    InputError,
    Liquid,
    Pulse,
    Ramp,
    Reaction,
    SolveError,
    Step,
    TearlessWarning,
    simulate,
    steady_states,
    trace,
)
from tests.dynamics.plants import chemostat, first_order, line, si
from unit_models import CSTR, BatchReactor, Feed, Mixer, Separator, Wall

A, B = "reactor.outlet.concentration[A]", "reactor.outlet.concentration[B]"


def snowball():
    """All unreacted A returns, so the recycle is F z / (1 - z) with z = F / (2 mol/s)."""
    fs = Flowsheet(Liquid(["A", "B"], molar_volume="0.1 L/mol"), [Reaction("A -> B", k="0.01 /s")])
    fs.feed, fs.mixer = Feed(molar_flow={"A": "1 mol/s"}), Mixer()
    fs.reactor, fs.column = CSTR(volume="20 L", thermal="isothermal"), Separator(recovery={"A": 1})
    fs.connect(fs.feed, fs.mixer, fs.reactor, fs.column)
    fs.connect(fs.column.top, fs.mixer)
    return fs


def test_a_tiny_inoculum_takes_over_on_time():
    initial = {"reactor.concentration": {"A": "1 mol/L", "B": "1e-14 mol/L"}}
    run = simulate(chemostat(), "200 s", initial=initial, events=Event(B, "0.4 mol/L"))
    assert si(run.events[B]) == pytest.approx([math.log(0.8e14) / 0.4], rel=1e-6)


def test_a_culture_comes_back_from_near_washout():
    fs, flood = chemostat(), {"feed.flow": Pulse("10 L/s", duration="60 s")}
    run = simulate(fs, "300 s", flood, start=steady_states(fs)[-1], events=Event(B, "0.4 mol/L", direction="rising"))
    assert si(run.events[B]) == pytest.approx([60 + math.log(0.8 * (2.25 * math.exp(30) - 1) - 1) / 0.4], rel=1e-6)


def test_a_tank_may_start_with_its_feed_shut():
    fs, full = first_order(), {"reactor.temperature": "300 K", "reactor.concentration[A]": "1 mol/L"}
    fs.fix("feed.flow", "0 L/s")
    run = simulate(fs, "20 s", {"feed.flow": Step("1 L/s", at="10 s")}, initial=full)
    assert si(run.final[A]) == pytest.approx(500 + (1000 / math.e - 500) * math.exp(-2), rel=1e-6)
    with pytest.raises(SolveError, match="Nothing flows through reactor"):
        simulate(fs, "20 s", initial=full)


def test_cooling_stops_at_absolute_zero():
    with pytest.raises(SolveError, match=r"reactor\.temperature falls to absolute zero") as caught:
        simulate(first_order(CSTR(volume="10 L", duty="0 W")), "100 s", {"reactor.duty": Step("-5 MW")})
    assert si(caught.value.trajectory.time[-1]) == pytest.approx(-10 * math.log(1 - 300 / 1250), rel=2e-3)


def test_exponential_growth_is_given_up_long_before_it_overflows():
    feed = Feed(flow="1 L/s", concentration={"A": "1 mol/L"})
    fs = line(Liquid(["A"]), [Reaction("A -> 2 A", k="1 /s")], feed, CSTR(volume="10 L", thermal="isothermal"))
    with pytest.raises(SolveError, match="A in reactor is rising") as caught:
        simulate(fs, "1 h", initial="feed")
    assert si(caught.value.trajectory.at("10 s")[A]) == pytest.approx(1e3 * (10 * math.exp(9) - 1) / 9, rel=1e-5)


def test_a_recycle_that_snowballs_is_named():
    with pytest.raises(SolveError, match=rf"at {100 * math.log(3.5):.6g} s: mixer.outlet.flow is growing"):
        simulate(snowball(), "1000 s", {"feed.molar_flow[A]": Step("2.4 mol/s")})


def test_a_trace_ends_where_a_recycle_snowballs():
    fs = snowball()
    with pytest.warns(TearlessWarning, match=r"beyond feed.molar_flow\[A\] = (1.999|2 )"):
        curve = trace(fs, "feed.molar_flow[A]", ("0.5 mol/s", "3 mol/s"), start=fs.solve())
    fed = si(curve["feed.molar_flow[A]"])
    assert si(curve["column.top.molar_flow[A]"]) == pytest.approx(fed**2 / (2 - fed), rel=1e-4)


def test_an_isola_away_from_the_present_value_is_traced():
    reactions = [Reaction("A + 2 B -> 3 B", k="1 L^2/mol^2/s"), Reaction("B -> C", k="0.05 /s")]
    feed = Feed(flow="1 L/s", concentration={"A": "1 mol/L"})
    fs = line(Liquid(["A", "B", "C"]), reactions, feed, CSTR(volume="2 L", thermal="isothermal"))
    folds = sorted(point.value.m_as("L") for point in trace(fs, "reactor.volume", ("1 L", "2000 L")).folds)
    # The living states exist while τ > 4 (1 + 0.05 τ)².
    assert folds == pytest.approx(sorted(np.roots([0.01, -0.6, 4])), rel=1e-6)


def test_a_tank_ignites_even_if_that_starves_the_next():
    fs = first_order(
        CSTR(volume="10 L", thermal=Wall("300 K", ua="4 kW/K")),
        CSTR(volume="10 L", thermal=Wall("320 K", ua="2 kW/K")),
        k=Arrhenius("1e11 /s", "10000 K"),
        heat="-800 kJ/mol",
    )
    fs.fix("feed.temperature", "345 K")
    cold = min(steady_states(fs), key=lambda state: state["reactor.temperature"])
    curve = trace(fs, "feed.temperature", ("345 K", "355 K"), start=cold)
    assert [point.kind for point in curve.folds] == ["ignition"]


def test_only_what_still_acts_on_a_batch_can_be_changed():
    fs = Flowsheet(Liquid(["A", "B"]), [Reaction("A -> B", k=Arrhenius("1e5 /s", "5000 K"))])
    fs.batch = BatchReactor(volume="1 L", concentration={"A": "1 mol/L"}, temperature="300 K", thermal="isothermal")
    with pytest.raises(InputError, match="only describes the charge"):
        simulate(fs, "10 s", {"batch.concentration[A]": Step("2 mol/L", at="5 s")})
    run = simulate(fs, "10 s", {"batch.temperature": Step("350 K", at="5 s")})
    exposure = 5e5 * (math.exp(-5000 / 300) + math.exp(-5000 / 350))
    assert si(run.final["batch.conversion[A]"]) == pytest.approx(1 - math.exp(-exposure), rel=1e-6)


def test_what_can_never_happen_is_pointed_out():
    with pytest.raises(InputError, match="would never happen"):
        simulate(first_order(), "10 s", events=Event(A, "0 mol/L"))
    late = simulate(first_order(), "10 s", {"feed.flow": Ramp("2 L/s", at="1 min", duration="1 s")})
    assert "not before the run ends" in late.remarks[0]
