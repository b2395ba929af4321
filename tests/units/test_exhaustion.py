"""Reactants that run out, reactors that are far too large, and conversions out of reach."""

import math

import pytest

from tearless import Arrhenius, IdealGas, Liquid, Reaction, SolveError
from tests.units.chain import R, chain, close, first_order, si
from unit_models import CSTR, PFR, ConversionReactor, DispersionReactor

LIQUID_FEED = {"flow": "1 m^3/s", "concentration": {"A": "1 mol/m^3"}}


def hydrogen(reactor):
    feed = {"molar_flow": "1000 mol/h", "mole_fraction": {"H2": 0.7, "O2": 0.1, "H2O": 0.2}}
    burning = Reaction("H2 + 0.5 O2 -> H2O", k="1.674 /s", orders={"H2": 1})
    conditions = {"temperature": "333.15 K", "pressure": "82763 Pa"}
    return chain(IdealGas(["H2", "O2", "H2O"]), [burning], feed | conditions, reactor=reactor)


# ∫ F_total / F_H2 dξ, with F_H2 = 700 - ξ and F_total = 650 + F_H2 / 2, up to ξ = 200 mol/h.
OXYGEN_GONE = R * 333.15 / 82763 / 1.674 / 3600 * (650 * math.log(700 / 500) + 100)


@pytest.mark.parametrize("litres", [1.78, 2, 5, 30])
def test_a_reactant_outside_the_rate_law_stops_the_reaction(litres):
    result = hydrogen(PFR(volume=f"{litres} L", thermal="isothermal")).solve()
    profile = result.profile("reactor")
    assert si(result, "reactor.conversion[H2]") == close(2 / 7)
    assert profile["molar_flow[O2]"].min() >= 0
    assert profile["volume"][profile["molar_flow[O2]"] < 1e-7].min() == close(OXYGEN_GONE, 1e-3)


def test_the_volume_at_which_oxygen_is_gone():
    assert close(1.770e-3, 1e-3) == OXYGEN_GONE
    result = hydrogen(PFR(conversion={"O2": 1}, thermal="isothermal")).solve()
    assert si(result, "reactor.volume") == close(OXYGEN_GONE, 1e-5)


@pytest.mark.parametrize("order", [0, 0.25, 0.5, 0.9])
@pytest.mark.parametrize("volume", [0.5, 1.7, 40, 1e6])
def test_low_orders_in_plug_flow(order, volume):
    reaction = Reaction("A -> B", k=f"1 (mol/m^3)^{1 - order:.2f}/s", orders={"A": order})
    fs = chain(Liquid(["A", "B"]), [reaction], LIQUID_FEED, reactor=PFR(volume=f"{volume} m^3"))
    left = max(1 - (1 - order) * volume, 0) ** (1 / (1 - order))
    assert si(fs.solve(), "reactor.outlet.concentration[A]") == pytest.approx(left, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("reactor", [CSTR, lambda **size: DispersionReactor(peclet=10, **size)])
@pytest.mark.parametrize("volume", [0.4, 3, 1e6])
def test_zero_order_with_mixing(reactor, volume):
    reaction = Reaction("A -> B", k="1 mol/m^3/s", orders={})
    fs = chain(Liquid(["A", "B"]), [reaction], LIQUID_FEED, reactor=reactor(volume=f"{volume} m^3"))
    assert si(fs.solve(), "reactor.conversion[A]") == close(min(volume, 1))


def test_a_trace_reactant_runs_out_as_cleanly_as_a_main_one():
    reaction = Reaction("A + B -> C", k="1 /s", orders={"A": 1})
    feed = {"flow": "1 m^3/s", "concentration": {"A": "1 mol/m^3", "B": "1e-6 mol/m^3"}}
    fs = chain(Liquid(["A", "B", "C"]), [reaction], feed, first=CSTR(volume="1 m^3"), second=PFR(volume="1 m^3"))
    result = fs.solve()
    assert si(result, "first.outlet.molar_flow[C]") == close(1e-6)
    assert si(result, "second.outlet.molar_flow[C]") == close(1e-6)


@pytest.mark.parametrize("reactor", [CSTR, PFR])
@pytest.mark.parametrize("equation", ["A -> B", "2 A -> B", "A + C -> B"])
def test_a_reactor_a_million_times_too_large(reactor, equation):
    k = Arrhenius("1 /s" if equation == "A -> B" else "1 m^3/mol/s", "80 kJ/mol", at="300 K")
    feed = {"flow": "1 m^3/s", "concentration": {"A": "1 mol/m^3", "C": "1 mol/m^3"}, "temperature": "300 K"}
    fluid = Liquid(["A", "B", "C"], heat_capacity="1 kJ/m^3/K")
    result = chain(
        fluid, [Reaction(equation, k=k, heat="-100 kJ/mol")], feed, reactor=reactor(volume="1e6 m^3")
    ).solve()
    assert result.checks["negative flow"].value < 1e-9
    assert si(result, "reactor.temperature_rise") == close(50 if equation == "2 A -> B" else 100, 1e-3)


def test_the_conversion_of_a_species_that_was_not_fed_is_undefined():
    result = first_order(reactor=PFR(volume="1 m^3")).solve()
    assert math.isnan(si(result, "reactor.conversion[B]"))
    assert result["feed.outlet.molar_flow[B]"].magnitude == 0


@pytest.mark.parametrize("conversion", [1e-9, 0.999999, 1 - 1e-9])
@pytest.mark.parametrize("reactor", [CSTR, PFR])
def test_conversions_near_the_ends(reactor, conversion):
    expected = conversion / (1 - conversion) if reactor is CSTR else -math.log1p(-conversion)
    assert si(first_order(reactor=reactor(conversion={"A": conversion})).solve(), "reactor.volume") == close(
        expected, 1e-5
    )


@pytest.mark.parametrize("reactor", [CSTR, PFR])
def test_full_conversion_at_first_order_takes_no_finite_volume(reactor):
    with pytest.raises(SolveError, match=r"reactor.conversion\[A\] = 1 cannot be reached"):
        first_order(reactor=reactor(conversion={"A": 1})).solve()


@pytest.mark.parametrize("reactor", [CSTR, PFR])
def test_a_conversion_beyond_equilibrium_is_refused_with_the_attainable_one(reactor):
    reaction = Reaction("A <-> B", k="1 /s", equilibrium=2)
    fs = chain(Liquid(["A", "B"]), [reaction], LIQUID_FEED, reactor=reactor(conversion={"A": 0.8}))
    with pytest.raises(SolveError, match=r"reactor.conversion\[A\] = 0.8 cannot be reached.* 0.6667"):
        fs.solve()
    fs.fix("reactor.conversion[A]", 0.5)
    assert si(fs.solve(), "reactor.volume") == close(2 if reactor is CSTR else math.log(4) / 1.5)


@pytest.mark.parametrize("reactor", [CSTR, PFR, ConversionReactor])
def test_a_conversion_beyond_the_limiting_reactant_is_refused_with_the_attainable_one(reactor):
    with pytest.raises(SolveError, match=r"conversion\[H2\] = 0.5 cannot be reached.* 0.2857"):
        hydrogen(reactor(conversion={"H2": 0.5}, thermal="isothermal")).solve()
