"""Axial dispersion against Danckwerts's closed form, its two limits, and SciPy's boundary value solver."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_bvp

from tearless import Arrhenius, IdealGas, Liquid, Reaction
from tests.units.chain import R, chain, close, first_order, si
from unit_models import CSTR, PFR, Coolant, DispersionReactor, Feed, Mixer, Splitter, Wall


def danckwerts(peclet, damkohler):
    q = math.sqrt(1 + 4 * damkohler / peclet)
    return 4 * q * math.exp(-2 * damkohler / (1 + q)) / ((1 + q) ** 2 - (1 - q) ** 2 * math.exp(-q * peclet))


@pytest.mark.parametrize("peclet", [1e-3, 0.1, 1, 30, 1e3, 1e5, 1e6])
@pytest.mark.parametrize("damkohler", [0.3, 8])
def test_first_order_at_every_peclet_number(peclet, damkohler):
    result = first_order(reactor=DispersionReactor(volume=f"{damkohler} m^3", peclet=peclet)).solve()
    assert si(result, "reactor.outlet.concentration[A]") == close(danckwerts(peclet, damkohler))
    assert np.diff(result.profile("reactor")["concentration[A]"]).max() < 1e-9


def test_the_length_or_the_peclet_number_for_a_conversion():
    conversion = {"A": 1 - danckwerts(6, 3)}
    sized = first_order(reactor=DispersionReactor(area="1 m^2", dispersion="0.5 m^2/s", conversion=conversion))
    assert si(sized.solve(), "reactor.length") == close(3)
    diagnosed = first_order(reactor=DispersionReactor(volume="3 m^3", conversion=conversion))
    assert si(diagnosed.solve(), "reactor.peclet") == close(6)


def test_in_a_recycle():
    reactor = DispersionReactor(volume="6 m^3", peclet=5)
    fs = first_order(mixer=Mixer(), reactor=reactor, splitter=Splitter(recycle_ratio=2))
    fs.connect(fs.splitter.recycle, fs.mixer)
    per_pass = danckwerts(5, 2)
    assert si(fs.solve(), "splitter.product.concentration[A]") == close(per_pass / (3 - 2 * per_pass))


def test_a_wall_that_passes_only_round_off():
    feed = {"flow": "4 uL/s", "concentration": {"A": "50 mol/m^3"}, "temperature": "375.43 K"}
    reactor = DispersionReactor(volume="3 uL", peclet=5600, thermal=Wall("375.43 K", ua="0.1 W/K"))
    units = {"mixer": Mixer(), "reactor": reactor, "splitter": Splitter(recycle_ratio=23)}
    fs = chain(
        Liquid(["A", "B"], heat_capacity="4 kJ/L/K"), [Reaction("A -> 2 B", k="0.32 /s", heat="0 J/mol")], feed, **units
    )
    fs.connect(fs.splitter.recycle, fs.mixer)
    per_pass = danckwerts(5600, 0.01)
    assert si(fs.solve(), "splitter.product.concentration[A]") == close(50 * per_pass / (24 - 23 * per_pass))


def hot_gas(reactor):
    gas = IdealGas(["A", "B", "I"], heat_capacity={"A": "70 J/mol/K", "B": "40 J/mol/K", "I": "30 J/mol/K"})
    reaction = Reaction("A -> 2 B", k=Arrhenius("1 /s", "40 kJ/mol", at="500 K"), heat="-20 kJ/mol")
    feed = {"flow": "1 m^3/s", "mole_fraction": {"A": 0.4, "I": 0.6}, "temperature": "500 K", "pressure": "1 bar"}
    return chain(gas, [reaction], feed, reactor=reactor)


@pytest.mark.parametrize("thermal", ["adiabatic", "isothermal", Wall("480 K", ua="1 kW/K")])
@pytest.mark.parametrize(("peclet", "ideal"), [(1e-5, CSTR), (1e6, PFR)])
def test_a_gas_that_swells_and_heats_meets_both_limits(thermal, peclet, ideal):
    dispersed = hot_gas(DispersionReactor(volume="1.5 m^3", peclet=peclet, thermal=thermal)).solve()
    limit = hot_gas(ideal(volume="1.5 m^3", thermal=thermal)).solve()
    for path in "reactor.outlet.temperature", "reactor.conversion[A]":
        assert si(dispersed, path) == close(si(limit, path), 2e-5)


def test_heat_with_its_own_peclet_number_and_a_counter_current_coolant():
    def slopes(_, y):
        c, flux, t, heat, coolant = y
        rate, cooling = 2 * c * np.exp(-40e3 / R * (1 / t - 1 / 300)), 1.5 * (t - coolant)
        return [8 * (c - flux), -rate, 3 * (t - heat), 30 * rate - cooling, -cooling / 2]

    def ends(a, b):
        return [a[1] - 1, b[0] - b[1], a[3] - 300, b[2] - b[3], b[4] - 290]

    x = np.linspace(0, 1, 50)
    exact = solve_bvp(slopes, ends, x, np.outer([0.3, 0.3, 310, 310, 295], x * 0 + 1), tol=1e-8, max_nodes=10000)
    reaction = Reaction("A -> B", k=Arrhenius("1 /s", "40 kJ/mol", at="300 K"), heat="-30 kJ/mol")
    feed = {"flow": "1 m^3/s", "concentration": {"A": "1 mol/m^3"}, "temperature": "300 K"}
    reactor = DispersionReactor(volume="2 m^3", peclet=8, heat_peclet=3, thermal=Coolant(ua="1.5 kW/K"))
    fs = chain(Liquid(["A", "B"], heat_capacity="1 kJ/m^3/K"), [reaction], feed, reactor=reactor)
    fs.water = Feed(flow="2 m^3/s", temperature="290 K")
    fs.connect(fs.water, fs.reactor.coolant)
    result = fs.solve()
    paths = ["outlet.concentration[A]", "entrance.temperature", "coolant.outlet.temperature"]
    assert [si(result, f"reactor.{path}") for path in paths] == close([exact.y[0, -1], exact.y[2, 0], exact.y[4, 0]])


@pytest.mark.parametrize("peclet", [2, 100, 1e5])
def test_an_adiabatic_tube_that_ignites(peclet):
    reaction = Reaction("A -> B", k=Arrhenius("1 /s", "100 kJ/mol", at="300 K"), heat="-100 kJ/mol")
    feed = {"flow": "1 m^3/s", "concentration": {"A": "1 mol/m^3"}, "temperature": "300 K"}
    reactor = DispersionReactor(volume="0.2 m^3", peclet=peclet)
    result = chain(Liquid(["A", "B"], heat_capacity="1 kJ/m^3/K"), [reaction], feed, reactor=reactor).solve()
    assert si(result, "reactor.outlet.temperature") == close(400)
