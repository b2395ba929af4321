"""The sequential solution alone, against textbook formulas."""

from math import exp, log, sqrt, tanh

import numpy as np
import pytest
from pyomo.environ import Constraint, Var, units
from pytest import approx
from scipy.special import i0, i1

from tearless import Flowsheet, Liquid, Reaction, solve_sequential
from tests.sequential.plants import chain, liquid, recycled
from unit_models import (
    CSTR,
    PFR,
    BatchReactor,
    Coolant,
    DispersionReactor,
    Feed,
    Mixer,
    PackedBed,
    Pellet,
    Separator,
    Splitter,
    Wall,
)

METHODS = ["direct", "wegstein", "broyden"]


def left_after_recycle(damkohler, ratio):
    return 1 / ((1 + ratio) * exp(damkohler / (1 + ratio)) - ratio)


def test_a_size_is_found_by_one_integration_and_its_profile_is_exponential():
    result = solve_sequential(liquid(reactor=PFR(conversion={"A": 0.95}, thermal="isothermal")))
    profile = result.profile("reactor")
    assert result["reactor.volume"].m == approx(log(20), rel=1e-7)
    assert profile["molar_flow[A]"].to_numpy() == approx(np.exp(-profile["volume"].to_numpy()), rel=1e-7)
    assert profile["volume"].iloc[[0, -1]].tolist() == approx([0, log(20)])
    assert (result.statistics["integrations"], result.statistics["outer iterations"]) == (1, 0)
    assert result.checks["species balance"].passed


@pytest.mark.parametrize("method", METHODS)
def test_recycle_reactor(method):
    result = solve_sequential(recycled(PFR(volume="2 m^3", thermal="isothermal"), 3), method=method)
    assert result["overall.product[A]"].m == approx(left_after_recycle(2, 3), rel=1e-6)
    assert result.statistics["tears"] == ("splitter.recycle to mixer.inlet_2",)
    assert result.checks["tear error"].value < 1e-6


@pytest.mark.parametrize("method", METHODS[1:])
def test_an_integrator_keeps_up_with_a_thousandfold_recycle(method):
    result = solve_sequential(recycled(PFR(volume="2 m^3", thermal="isothermal"), 999), method=method)
    assert result["overall.product[A]"].m == approx(left_after_recycle(2, 999), rel=1e-6)


@pytest.mark.parametrize(("method", "back", "rtol"), [("direct", 0.97, 1e-3), *((m, 0.999, 1e-6) for m in METHODS[1:])])
def test_the_error_is_held_for_a_slow_trace_beside_a_fast_main_species(method, back, rtol):
    fs = Flowsheet(fluid=Liquid(["A", "trace"], molar_volume={"A": "0.02 L/mol", "trace": "0.02 L/mol"}))
    feed = Feed(molar_flow={"A": "1 mol/s", "trace": "1e-6 mol/s"})
    chain(fs, feed=feed, mixer=Mixer(), separator=Separator(recovery={"A": 0.2, "trace": back}))
    fs.connect(fs.separator.top, fs.mixer)
    result = solve_sequential(fs, method=method, rtol=rtol)
    assert result["separator.top.molar_flow[trace]"].m == approx(1e-6 * back / (1 - back), rel=rtol, abs=0)
    assert result["separator.top.molar_flow[A]"].m == approx(0.25, rel=rtol)


def test_a_recycle_ratio_is_found_for_an_overall_conversion():
    fs = recycled(PFR(volume="2 m^3", thermal="isothermal"), None)
    fs.fix("overall.conversion[A]", 1 - left_after_recycle(2, 4))
    result = solve_sequential(fs)
    assert result["splitter.recycle_ratio"].m == approx(4, rel=1e-6)
    assert result.statistics["adjusted"] == ("splitter.recycle_ratio",)


def test_a_users_variable_and_constraints_are_met_by_the_outer_loop():
    fs = liquid(first=CSTR(thermal="isothermal"), second=CSTR(thermal="isothermal"))
    fs.total = Var(initialize=1, units=units.m**3)
    fs.equal = Constraint(expr=fs.first.volume == fs.second.volume)
    fs.summed = Constraint(expr=fs.total == fs.first.volume + fs.second.volume)
    fs.fix("overall.conversion[A]", 0.96)
    assert solve_sequential(fs)["total"].m == approx(2 * (5 - 1), rel=1e-6)


def test_a_feed_rate_is_found_from_downstream():
    fs = liquid(reactor=PFR(volume="1 L", conversion={"A": 0.5}, thermal="isothermal"))
    fs.free("feed.flow")
    assert solve_sequential(fs)["feed.flow"].m == approx(1e-3 / log(2), rel=1e-6)


def test_a_fraction_is_found_that_lies_near_its_bound():
    fs = liquid(mixer=Mixer(), splitter=Splitter(fraction={"back": None, "out": None}))
    fs.connect(fs.splitter.back, fs.mixer)
    fs.fix("mixer.outlet.flow", "1000 m^3/s")
    assert solve_sequential(fs)["splitter.fraction[out]"].m == approx(1e-3, rel=1e-6)


def test_a_zero_order_reaction_stops_at_exhaustion():
    result = solve_sequential(liquid("1 mol/m^3/s", 0, reactor=PFR(volume="1e6 m^3", thermal="isothermal")))
    assert result["reactor.outlet.molar_flow[B]"].m == approx(1, rel=1e-9)
    assert result["reactor.outlet.molar_flow[A]"].m == approx(0, abs=1e-12)


@pytest.mark.parametrize("specification", [("conversion[A]", 0.75), ("final.amount[A]", "0.25 mol")])
def test_batch_time(specification):
    fs = Flowsheet(fluid=Liquid(["A", "B"]), reactions=[Reaction("A -> B", k="2 m^3/mol/s", orders={"A": 2})])
    fs.batch = BatchReactor(volume="1 m^3", concentration={"A": "1 mol/m^3"}, thermal="isothermal")
    fs.fix(f"batch.{specification[0]}", specification[1])
    assert solve_sequential(fs)["batch.time"].m == approx((4 - 1) / 2, rel=1e-6)


def warm_liquid(reactor, k="1 /s"):
    """1 kW/K of heat capacity flow, and an adiabatic rise of 50 K."""
    fluid = Liquid(["A", "B"], heat_capacity="1 kJ/m^3/K")
    fs = Flowsheet(fluid=fluid, reactions=[Reaction("A -> B", k=k, heat="-50 kJ/mol")])
    return chain(fs, feed=Feed(flow="1 m^3/s", concentration={"A": "1 mol/m^3"}, temperature="300 K"), reactor=reactor)


def test_a_hot_spot_is_found_between_steps_and_can_be_specified():
    # The rise is 50 K × (exp(-V) - exp(-3 V)) / 2.
    fs = warm_liquid(PFR(volume="2 m^3", thermal=Wall("300 K", ua="6 kW/K")))
    result, place = solve_sequential(fs), log(3) / 2
    rise = 25 * (exp(-place) - exp(-3 * place))
    assert result["reactor.hot_spot_volume"].m == approx(place, rel=1e-6)
    assert result["reactor.hot_spot_temperature"].m - 300 == approx(rise, rel=1e-6)
    fs.free("reactor.wall.ua")
    fs.fix("reactor.hot_spot_temperature", f"{300 + rise} K")
    assert solve_sequential(fs)["reactor.wall.ua"].m == approx(6000, rel=1e-5)


def test_a_whole_ua_does_not_grow_with_the_size_that_is_sought():
    result = solve_sequential(warm_liquid(PFR(conversion={"A": 1 - exp(-2)}, thermal=Wall("300 K", ua="6 kW/K"))))
    assert result["reactor.temperature_rise"].m == approx(25 * (exp(-2) - exp(-6)), rel=1e-6)


@pytest.mark.parametrize(("transfer_units", "way"), [(2, "integrations"), (60, "boundary value problems")])
def test_counter_current_coolant_follows_the_effectiveness_formula(transfer_units, way):
    fs = warm_liquid(PFR(volume="1 m^3", thermal=Coolant(ua=f"{transfer_units / 2} kW/K")), k="0 /s")
    fs.oil = Feed(flow="0.5 m^3/s", concentration={"B": "1 mol/m^3"}, temperature="400 K")
    fs.connect(fs.oil, fs.reactor.coolant)
    result, decay = solve_sequential(fs), exp(-transfer_units / 2)
    assert result["reactor.duty"].m == approx(500 * 100 * (1 - decay) / (1 - decay / 2), rel=1e-6)
    assert result.statistics[way]


@pytest.mark.parametrize("peclet", [0.1, 20, 24000])
def test_dispersion_follows_wehner_and_wilhelm(peclet):
    a = sqrt(1 + 4 * 3 / peclet)
    left = 4 * a * exp(peclet * (1 - a) / 2) / ((1 + a) ** 2 - (1 - a) ** 2 * exp(-a * peclet))
    result = solve_sequential(liquid(reactor=DispersionReactor(volume="3 m^3", peclet=peclet, thermal="isothermal")))
    assert result["reactor.outlet.molar_flow[A]"].m == approx(left, rel=1e-6)


def sphere(modulus):
    return 3 * (modulus / tanh(modulus) - 1) / modulus**2


def pellet_in_liquid(modulus, **options):
    fs = Flowsheet(fluid=Liquid(["A", "B"]), reactions=[Reaction("A -> B", k=f"{modulus**2} /s")])
    fs.pellet = Pellet(diffusivity="1e-6 m^2/s", concentration={"A": "1 mol/m^3"}, **options)
    return fs


@pytest.mark.parametrize(
    ("shape", "modulus", "expected"),
    [("slab", 2, tanh(2) / 2), ("cylinder", 4, i1(4) / i0(4) / 2), ("sphere", 500, sphere(500))],
)
def test_pellet_effectiveness(shape, modulus, expected):
    result = solve_sequential(pellet_in_liquid(modulus, shape=shape, diameter="2 mm"))
    assert result["pellet.effectiveness"].m == approx(expected, rel=1e-6)


def test_a_pellet_is_sized_for_a_rate():
    fs = pellet_in_liquid(3)
    fs.fix("pellet.rate", f"{9 * sphere(3)} mol/m^3/s")
    assert solve_sequential(fs)["pellet.diameter"].m == approx(2e-3, rel=1e-6)


@pytest.mark.parametrize(
    ("kind", "left"), [(CSTR, lambda number: 1 / (1 + number)), (PackedBed, lambda number: exp(-number))]
)
def test_pellets_inside_a_reactor(kind, left):
    pellet = Pellet(diameter="4 mm", density="1000 kg/m^3", diffusivity="1e-6 m^2/s")
    reactor = kind(catalyst_mass="500 kg", pellet=pellet, rate_basis="pellet volume", thermal="isothermal")
    result = solve_sequential(liquid(reactor=reactor))
    assert result["reactor.outlet.molar_flow[A]"].m == approx(left(0.5 * sphere(2)), rel=1e-6)
    inside = result.profile(next(name for name in result.profiles if name.endswith("pellet")))["concentration[A]"]
    assert inside.iloc[0] / inside.iloc[-1] == approx(2 / np.sinh(2), rel=1e-6)
