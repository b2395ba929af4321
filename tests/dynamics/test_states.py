"""Every steady state, stability, and the choice that a solve makes."""

import json
import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from flowsheets import cstr_multiplicity, feed_effluent_multiplicity, oscillating_cstr
from tearless import Arrhenius, Flowsheet, Liquid, Reaction, TearlessWarning, simulate, steady_states
from tearless.cli import main
from tests.dynamics.plants import chemostat, first_order, line, si
from unit_models import CSTR, PFR, Feed, Mixer, Splitter, Wall


def roots(function, grid):
    return [brentq(function, a, b) for a, b in pairwise(grid) if function(a) * function(b) < 0]


def test_a_tanks_eigenvalues_are_its_rates_of_washout_and_reaction():
    result = first_order().solve()
    assert si(result.eigenvalues) == pytest.approx([-0.1, -0.1, -0.1, -0.2])
    assert result.stable
    assert not any("several steady states" in note for note in result.assumptions)


def test_washout_is_found_beside_the_living_state():
    washed, living = steady_states(chemostat())
    assert si(washed["reactor.outlet.concentration[B]"]) == 0
    assert si(living["reactor.outlet.concentration[B]"]) == pytest.approx(800)
    assert (washed.stable, living.stable) == (False, True)
    assert si(washed.eigenvalues) == pytest.approx([0.4, -0.1])


def test_cubic_autocatalysis_has_states_that_no_curve_from_washout_reaches():
    fs = line(
        Liquid(["A", "B", "C"]),
        [Reaction("A -> B", k="1 L^2/mol^2/s", orders={"A": 1, "B": 2}), Reaction("B -> C", k="0.05 /s")],
        Feed(flow="1 L/s", concentration={"A": "1 mol/L"}),
        CSTR(volume="20 L", thermal="isothermal"),
    )
    # With a = 1 - 2 b, the balance of B reads 20 a b = 2.
    expected = [0, *sorted(np.roots([40, -20, 2]))]
    found = [state["reactor.outlet.concentration[B]"].m_as("mol/L") for state in steady_states(fs)]
    assert found == pytest.approx(expected)


def test_two_tanks_in_series_have_every_combination():
    k = Arrhenius("2e12 /s", "11000 K")
    fs = first_order(CSTR(volume="10 L"), CSTR(volume="10 L"), k=k, heat="-400 kJ/mol")

    def outlets(fed):
        return roots(
            lambda x: 10 * 2e12 * math.exp(-11000 / (300 + 100 * x)) * (1 - x) - (x - fed), np.linspace(fed, 1, 3000)
        )

    expected = sorted(second for first in outlets(0) for second in outlets(first))
    states = steady_states(fs)
    assert len(expected) == 5
    assert sorted(si(state["overall.conversion[A]"]) for state in states) == pytest.approx(expected, rel=1e-6)
    assert sum(state.stable for state in states) == 3


def test_autocatalysis_lives_on_a_recycle_round_plug_flow():
    fs = Flowsheet(fluid=Liquid(["A", "B"]), reactions=[Reaction("A -> B", k="0.5 L/mol/s", orders={"A": 1, "B": 1})])
    fs.feed = Feed(flow="1 L/s", concentration={"A": "1 mol/L"})
    fs.mixer, fs.reactor, fs.splitter = Mixer(), PFR(volume="10 L", thermal="isothermal"), Splitter(recycle_ratio=1)
    fs.connect(fs.feed, fs.mixer, fs.reactor, fs.splitter)
    fs.connect(fs.splitter.recycle, fs.mixer)
    washed, living = steady_states(fs)
    growth = math.exp(2.5)
    assert si(living["overall.conversion[A]"]) == pytest.approx((growth - 2) / (growth - 1), rel=1e-6)
    assert (washed.stable, living.stable) == (False, True)
    # A trace of B grows e^2.5-fold and is halved on each round of 5 s.
    assert si(washed.eigenvalues).real.max() == pytest.approx(math.log(growth / 2) / 5, rel=1e-3)


def test_a_design_can_have_two_answers():
    reaction = Reaction("A <-> B", k=Arrhenius("1e6 /s", "5000 K"), k_reverse=Arrhenius("1e12 /s", "11000 K"))
    fs = line(
        Liquid(["A", "B"]),
        [reaction],
        Feed(flow="1 L/s", concentration={"A": "1 mol/L"}, temperature="300 K"),
        CSTR(volume="10 L", thermal="isothermal", conversion={"A": 0.6}),
    )
    expected = roots(
        lambda t: 10 * (0.4e6 * math.exp(-5000 / t) - 0.6e12 * math.exp(-11000 / t)) - 0.6, np.linspace(250, 600, 50)
    )
    assert len(expected) == 2
    assert sorted(si(state["reactor.temperature"]) for state in steady_states(fs)) == pytest.approx(expected)


def test_solve_says_which_state_it_gives_and_start_picks_another():
    fs = feed_effluent_multiplicity.build()
    low, middle, high = steady_states(fs)
    assert [low.stable, middle.stable, high.stable] == [True, False, True]
    default = fs.solve()
    assert si(default["reactor.temperature"]) == pytest.approx(si(low["reactor.temperature"]))
    assert any("start-up from the feed reaches" in note for note in default.assumptions)
    assert si(fs.solve(start=high)["reactor.temperature"]) == pytest.approx(si(high["reactor.temperature"]))
    with pytest.warns(TearlessWarning, match="unstable"):
        assert fs.solve(start=middle).stable is False


def test_solve_follows_a_start_up_that_overshoots_into_ignition():
    def slopes(_, state):
        rate = 5.1e13 * math.exp(-11000 / state[1]) * state[0]
        return [0.1 * (1 - state[0]) - rate, 0.5 * (300 - state[1]) + 300 * rate]

    end = solve_ivp(slopes, (0, 2000), [1, 300], "LSODA", rtol=1e-10, atol=1e-12).y[1, -1]
    tank = CSTR(volume="10 L", thermal=Wall("300 K", ua="16 kW/K"))
    fs = first_order(tank, k=Arrhenius("5.1e13 /s", "11000 K"), heat="-1200 kJ/mol")
    cold = steady_states(fs)[0]
    assert cold.stable
    assert si(cold["reactor.temperature"]) < end - 40
    assert si(fs.solve()["reactor.temperature"]) == pytest.approx(end, rel=1e-7)


def test_a_start_up_through_a_loop_of_tanks_settles():
    fs = first_order(k=Arrhenius("1e7 /s", "6000 K"), heat="-40 kJ/mol")
    fs.splitter = Splitter(recycle_ratio=1)
    fs.connect(fs.reactor, *(fs.add(f"tank_{n}", CSTR(volume="5 L")) for n in range(9)), fs.splitter)
    fs.connect(fs.splitter.recycle, fs.reactor)
    run = simulate(fs, "1 h", initial="feed")
    assert run.statistics["integrator starts"] < 30
    assert si(run.final["reactor.outlet.flow"]) == pytest.approx(2e-3)
    assert si(run.final["overall.conversion[A]"]) == pytest.approx(si(fs.solve()["overall.conversion[A]"]), rel=1e-6)


def test_solve_warns_where_the_plant_only_oscillates():
    with pytest.warns(TearlessWarning, match="swings ever wider"):
        assert oscillating_cstr.build().solve().eigenvalues[0].imag.magnitude > 0


def test_a_design_is_judged_with_its_volume_held():
    fs = cstr_multiplicity.build()
    fs.free("reactor.volume")
    fs.fix("reactor.conversion[A]", 0.4)
    result = fs.solve()
    assert result.stable is False
    assert "unstable with reactor.volume held" in result.remarks[-1]


def test_a_long_loop_is_judged_by_its_outermost_eigenvalues():
    count = 70
    fs = Flowsheet(fluid=Liquid(["A", "B"]), reactions=[Reaction("A -> B", k="0.05 L/mol/s", orders={"A": 1, "B": 1})])
    fs.feed = Feed(flow="1 L/s", concentration={"A": "1 mol/L"})
    fs.splitter = Splitter(recycle_ratio=1)
    tanks = [fs.add(f"tank_{n}", CSTR(volume="1 L", thermal="isothermal")) for n in range(count)]
    fs.connect(fs.feed, *tanks, fs.splitter)
    fs.connect(fs.splitter.recycle, tanks[0])
    with pytest.warns(TearlessWarning, match="unstable"):
        rates = si(fs.solve().eigenvalues)
    assert rates[0] == pytest.approx(0.05 + 2 * (0.5 ** (1 / count) - 1))


def test_the_command_lists_the_states(capsys):
    assert main(["states", "cstr_multiplicity", "--json"]) == 0
    assert [state["stable"] for state in json.loads(capsys.readouterr().out)["states"]] == [True, False, True]
    assert main(["states", "cstr_multiplicity", "--set", "feed.temperature=650 K"]) == 0
    assert "1 steady state found" in capsys.readouterr().out
