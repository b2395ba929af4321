"""Masses, standard volumes and sources where other parts read them: in fix, sweeps, fits, traces and pellets."""

import math

import pytest

from tearless import Flowsheet, IdealGas, InputError, Liquid, Reaction, fit, simulate, sweep, trace
from tests.chemistry.test_mass_basis import chemostat, fermenter, monod_state, with_and_without_molar_masses
from tests.chemistry.test_trade_units import NORMAL, heated
from tests.units.chain import chain, close, si
from unit_models import PFR, BatchReactor, Pellet


def test_a_flow_is_fixed_as_a_standard_volume():
    fs = heated(flow="1 L/s")
    fs.fix("feed.flow", "36 Nm3/h")
    assert si(fs.solve(), "feed.molar_flow") == close(NORMAL / 100)


def test_a_molar_concentration_is_swept_and_traced_in_grams_per_litre():
    fs, outlet = fermenter(k="1 /h"), "tank.outlet.mass_concentration[G]"
    assert list(sweep(fs, {"feed.concentration[G]": ([18, 36], "g/L")}, outlet)[outlet]) == close([9, 18])
    assert "along feed.mass_concentration[G]" in str(trace(fs, "feed.concentration[G]", ("18 g/L", "36 g/L")))


@with_and_without_molar_masses
def test_rates_and_runs_by_mass_are_fitted(masses):
    fs, sugar = chemostat(masses, "1e-7 g/L"), [0.05, 0.2, 1.0, 4.0]
    growth = [2 * 0.4 * s / (0.3 + s) for s in sugar]
    state = {"concentration[S] (g/L)": sugar, "mass_concentration[X] (g/L)": [2] * 4}
    for column, rates in ("reactions.r1.rate", growth), ("consumption_rate[S]", [2.5 * r for r in growth]):
        fitted = fit(fs, state | {f"{column} (g/L/h)": rates}, vary=["reactions.r1.mu", "reactions.r1.ks"])
        assert [fitted["reactions.r1.mu"].m_as("/h"), fitted["reactions.r1.ks"].m_as("g/L")] == close([0.4, 0.3], 1e-5)
    fs.fix("reactions.r1.ks", "0.2 g/L")
    runs = {
        "feed.concentration[S] (g/L)": [2, 8],
        "tank.outlet.concentration[X] (g/L)": [monod_state(s)[1] for s in (2, 8)],
    }
    assert fit(fs, runs, vary=["reactions.r1.ks"])["reactions.r1.ks"].m_as("g/L") == close(0.12, 1e-5)


def test_a_column_by_mass_is_no_mole_fraction():
    fs = Flowsheet(IdealGas(["A", "B"]), [Reaction("A -> B", k="1 /s")])
    data = {"mole_fraction[A] (wt%)": [1, 2], "reactions.r1.rate (mol/m3/s)": [1, 2]}
    with pytest.raises(InputError, match="is by mass"):
        fit(fs, data, vary=["reactions.r1.k"])


def test_a_source_in_a_pellet_that_is_weighed():
    reactions = [Reaction("S ->", k="1 /s"), Reaction("-> P", k="0.5 /s", orders={"S": 1})]
    slab = {"shape": "slab", "diameter": "2 mm", "diffusivity": "1e-6 m^2/s", "mass_concentration": {"S": "4 g/L"}}
    fs = Flowsheet(Liquid(["S", "P"]), reactions)
    fs.pellet = Pellet(**slab)
    result = fs.solve()
    assert result["pellet.rate[r2]"].m_as("g/L/s") == close(2 * math.tanh(1))
    assert result.profile("pellet")["mass_concentration[P]"].iloc[0] == close(2 - 2 / math.cosh(1), 1e-5)
    with pytest.raises(InputError, match="no Thiele modulus"):
        fs.other = Pellet(effectiveness="first-order", **slab)


def test_a_transient_in_which_nothing_is_conserved():
    reactions = [Reaction("2.1 A -> 0.7 B", k="1 /s", orders={"A": 1}), Reaction("A ->", k="0.9 /s")]
    fs = Flowsheet(Liquid(["A", "B"]), reactions)
    fs.vat = BatchReactor(volume="1 L", concentration={"A": "1 mol/m^3"})
    made = simulate(fs, "1 s")["vat.concentration[B]"][-1].magnitude
    assert made == close(0.7 / 3 * (1 - math.exp(-3)), 1e-5)


@pytest.mark.parametrize("law", [{"k": "100 /s"}, {"k": "1 mol/m^3/s", "orders": {}}])
def test_a_sink_may_leave_nothing_at_all(law):
    feed = {"flow": "1 m^3/s", "concentration": {"A": "1 mol/m^3"}}
    result = chain(Liquid(["A"]), [Reaction("A ->", **law)], feed, tube=PFR(volume="2 m^3")).solve()
    assert si(result, "tube.conversion[A]") == close(1)
