"""Ideal reactors against closed forms and independent integration."""

import math

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

from tearless import Arrhenius, Flowsheet, IdealGas, Liquid, Reaction, SolveError
from tests.units.chain import R, chain, close, first_order, si
from unit_models import CSTR, PFR, BatchReactor, ConversionReactor, Coolant, EquilibriumReactor, Feed, Jacket, Wall

SERIES = [Reaction("A -> B", k="1 /s"), Reaction("B -> C", k="0.5 /s")]
FEED = {"flow": "1 m^3/s", "concentration": {"A": "1 mol/m^3"}}
WARM = Liquid(["A", "B"], heat_capacity="1 kJ/m^3/K")
EXOTHERMIC = [Reaction("A -> B", k=Arrhenius("1 /s", "40 kJ/mol", at="300 K"), heat="-50 kJ/mol")]


def k_at(temperature):
    return math.exp(-40e3 / R * (1 / temperature - 1 / 300))


def intermediate(time):
    return 2 * (math.exp(-0.5 * time) - math.exp(-time))


@pytest.mark.parametrize(
    "specification",
    [
        {"volume": "0.8 m^3"},
        {"space_time": "0.8 s"},
        {"conversion": {"A": 1 - math.exp(-0.8)}},
        {"yield_": {"B": intermediate(0.8)}},
        {"selectivity": {"B": intermediate(0.8) / (1 - math.exp(-0.8))}},
        {"outlet_concentration": {"A": f"{math.exp(-0.8)} mol/m^3"}},
        {"outlet_molar_flow": {"A": f"{math.exp(-0.8)} mol/s"}},
        {"length": f"{0.8 / (10 * math.pi * 0.01)} m", "diameter": "0.2 m", "tubes": 10},
        {"conversion": {"A": 1 - math.exp(-0.8)}, "diameter": "0.2 m"},
        {"conversion": {"A": 1 - math.exp(-0.8)}, "length": "30 m"},
    ],
    ids=lambda given: "+".join(given),
)
def test_any_measure_can_size_a_pfr(specification):
    result = chain(Liquid(["A", "B", "C"]), SERIES, FEED, reactor=PFR(**specification)).solve()
    assert si(result, "reactor.volume") == close(0.8)
    assert si(result, "reactor.yield[B]") == close(intermediate(0.8))


@pytest.mark.parametrize(
    "specification", [{"space_time": "0.8 s"}, {"yield_": {"B": 0.8 / 1.8 / 1.4}}, {"selectivity": {"B": 1 / 1.4}}]
)
def test_any_measure_can_size_a_cstr(specification):
    result = chain(Liquid(["A", "B", "C"]), SERIES, FEED, reactor=CSTR(**specification)).solve()
    assert si(result, "reactor.volume") == close(0.8)


def test_a_yield_above_its_maximum_is_refused_with_that_maximum():
    with pytest.raises(SolveError, match=r"yield\[B\] = 0.6 cannot be reached.* 0.5,"):
        chain(Liquid(["A", "B", "C"]), SERIES, FEED, reactor=PFR(yield_={"B": 0.6})).solve()


@pytest.mark.parametrize("reactor", [CSTR, PFR])
def test_duty_can_size_an_isothermal_reactor(reactor):
    fs = chain(
        WARM,
        EXOTHERMIC,
        FEED | {"temperature": "290 K"},
        reactor=reactor(thermal="isothermal", temperature="300 K", duty="-15 kW"),
    )
    assert si(fs.solve(), "reactor.volume") == close(1 if reactor is CSTR else math.log(2))


def test_the_profile_is_accurate_between_the_mesh_points():
    profile = first_order(reactor=PFR(volume="5 m^3")).solve().profile("reactor")
    assert profile["concentration[A]"].to_numpy() == close(np.exp(-profile["volume"].to_numpy()))


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-10])
def test_a_wall_cooled_tube_and_its_hot_spot(rtol):
    def slopes(_, state):
        rate = k_at(state[1]) * state[0]
        return [-rate, 50 * rate - 3 * (state[1] - 300)]

    exact = solve_ivp(slopes, (0, 2), [1, 300], "DOP853", rtol=1e-13, atol=1e-14, events=lambda v, y: slopes(v, y)[1])
    fs = chain(
        WARM,
        EXOTHERMIC,
        FEED | {"temperature": "300 K"},
        reactor=PFR(volume="2 m^3", thermal=Wall("300 K", ua="3 kW/m^3/K")),
    )
    result = fs.solve(rtol=rtol)
    assert si(result, "reactor.outlet.molar_flow[A]") == close(exact.y[0, -1], rtol)
    assert si(result, "reactor.hot_spot_temperature") == close(exact.y_events[0][0, 1], rtol)
    assert si(result, "reactor.hot_spot_volume") == close(exact.t_events[0][0], 100 * rtol)

    fs.free("reactor.wall.temperature")
    fs.fix("reactor.hot_spot_temperature", f"{exact.y_events[0][0, 1]} K")
    assert si(fs.solve(rtol=rtol), "reactor.wall.temperature") == close(300, rtol)


@pytest.mark.parametrize("flow", ["counter", "co"])
@pytest.mark.parametrize("coolant_flow", [0.5, 2.0])
@pytest.mark.parametrize("units", [1.5, 500])
def test_a_coolant_with_no_reaction_is_an_exchanger(flow, coolant_flow, units):
    reactor = PFR(volume="1 m^3", thermal=Coolant(ua=f"{units} kW/K", flow=flow), reactions=[])
    fs = chain(WARM, [], FEED | {"temperature": "400 K"}, reactor=reactor)
    fs.water = Feed(flow=f"{coolant_flow} m^3/s", temperature="300 K")
    fs.connect(fs.water, fs.reactor.coolant)
    least, ratio = min(coolant_flow, 1), 0.5
    decay = math.exp(-units / least * (1 + (ratio if flow == "co" else -ratio)))
    effectiveness = (1 - decay) / (1 + ratio if flow == "co" else 1 - ratio * decay)
    assert si(fs.solve(), "reactor.duty") == close(-effectiveness * least * 1e5)


def test_a_runaway_against_a_counter_current_coolant():
    reaction = Reaction("A -> B", k=Arrhenius("0.05 /s", "100 kJ/mol", at="300 K"), heat="-100 kJ/mol")
    fs = chain(
        WARM, [reaction], FEED | {"temperature": "300 K"}, reactor=PFR(volume="3 m^3", thermal=Coolant(ua="150 W/K"))
    )
    fs.water = Feed(flow="2 m^3/s", temperature="295 K")
    fs.connect(fs.water, fs.reactor.coolant)

    def slopes(_, state):
        rate, cooling = 0.05 * math.exp(-100e3 / R * (1 / state[1] - 1 / 300)) * state[0], 0.05 * (state[1] - state[2])
        return [-rate, 100 * rate - cooling, -cooling / 2]

    def coolant_inlet(outlet):
        return solve_ivp(slopes, (0, 3), [1, 300, outlet], "LSODA", rtol=1e-11, atol=1e-12).y[2, -1]

    assert si(fs.solve(), "reactor.coolant.outlet.temperature") == close(
        brentq(lambda t: coolant_inlet(t) - 295, 295, 310)
    )


@pytest.mark.parametrize(("mean", "ua"), [("mixed", 3), ("log", 3), ("log", 200)])
def test_a_jacket(mean, ua):
    jacket = Jacket(ua=f"{ua} kW/K", mean=mean, flow="2 m^3/s", temperature="280 K", heat_capacity="1 kJ/m^3/K")
    result = chain(WARM, EXOTHERMIC, FEED | {"temperature": "300 K"}, tank=CSTR(volume="1 m^3", thermal=jacket)).solve()
    conductance = 2 * ua / (2 + ua) if mean == "mixed" else -2 * math.expm1(-ua / 2)
    expected = brentq(lambda t: 300 - t + 50 * k_at(t) / (1 + k_at(t)) + conductance * (280 - t), 250, 400)
    assert si(result, "tank.temperature") == close(expected)


def test_an_autocatalytic_tank_lights_from_a_seed():
    feed = {"flow": "1 m^3/s", "concentration": {"A": "1 mol/m^3", "B": "1e-6 mol/m^3"}}
    fs = chain(Liquid(["A", "B"]), [Reaction("A + B -> 2 B", k="4 m^3/mol/s")], feed, tank=CSTR(volume="1 m^3"))
    assert si(fs.solve(), "tank.conversion[A]") == close(0.75, 1e-5)


def test_a_chemostat_is_sized_from_a_sterile_feed():
    def monod(s):
        return s.growth * s.concentration["X"] * s.concentration["S"] / (s.saturation + s.concentration["S"])

    reaction = Reaction("2 S -> X", rate=monod, constants={"growth": "0.5 /h", "saturation": "0.2 mol/L"})
    feed = {"flow": "1 L/h", "concentration": {"S": "5 mol/L"}}
    fs = chain(Liquid(["S", "X"]), [reaction], feed, tank=CSTR(conversion={"S": 0.9}))
    assert fs.solve()["tank.volume"].m_as("L") == close(0.7 / 0.25)


@pytest.mark.parametrize("constant", [1e-12, 0.3, 1e3, 1e30])
def test_gas_equilibrium_with_a_change_of_moles(constant):
    feed = {"molar_flow": {"A": "1 mol/s"}, "temperature": "500 K", "pressure": "2 bar"}
    fs = chain(
        IdealGas(["A", "B"]), [Reaction("A <-> 2 B", equilibrium=f"{constant} bar")], feed, reactor=EquilibriumReactor()
    )
    assert si(fs.solve(), "reactor.outlet.molar_flow[B]") == close(2 * math.sqrt(constant / (constant + 8)))


@pytest.mark.parametrize("reactor", [EquilibriumReactor, lambda: PFR(volume="1e5 m^3"), lambda: CSTR(volume="1e9 m^3")])
def test_adiabatic_equilibrium_follows_van_t_hoff(reactor):
    reaction = Reaction("A <-> B", k="1 /s", equilibrium=1e5, equilibrium_at="333 K", heat="-150 kJ/mol")
    result = chain(WARM, [reaction], FEED | {"temperature": "300 K"}, reactor=reactor()).solve()
    expected = brentq(lambda x: x / (1 - x) - 1e5 * math.exp(150e3 / R * (1 / (300 + 150 * x) - 1 / 333)), 0.1, 0.99)
    assert si(result, "reactor.conversion[A]") == close(expected)


def test_several_equilibria_with_a_missing_intermediate():
    reactions = [Reaction("A + B <-> C", equilibrium="1e9 m^3/mol"), Reaction("C + B <-> D", equilibrium="50 m^3/mol")]
    feed = {"flow": "1 m^3/s", "concentration": {"A": "1 mol/m^3", "B": "1.5 mol/m^3"}}
    result = chain(Liquid(["A", "B", "C", "D"]), reactions, feed, reactor=EquilibriumReactor()).solve()
    a, b, c, d = (si(result, f"reactor.outlet.concentration[{j}]") for j in "ABCD")
    assert (c / (a * b), d / (c * b), a + c + d, b + c + 2 * d) == close((1e9, 50, 1, 1.5))


def test_a_conversion_and_a_selectivity_settle_two_reactions():
    reactions = [Reaction("A -> B"), Reaction("2 A -> C")]
    reactor = ConversionReactor(conversion={"A": 0.6}, selectivity={"B": 0.75})
    result = chain(Liquid(["A", "B", "C"]), reactions, FEED, reactor=reactor).solve()
    assert si(result, "reactor.outlet.molar_flow[C]") == close(0.6 * 0.25 / 2)


def batch(fluid, reactions, **keywords):
    fs = Flowsheet(fluid, reactions)
    fs.batch = BatchReactor(**keywords)
    return fs


def test_the_time_of_an_adiabatic_batch():
    charge = {"volume": "2 m^3", "concentration": {"A": "1 mol/m^3"}, "temperature": "300 K"}
    result = batch(WARM, EXOTHERMIC, conversion={"A": 0.9}, **charge).solve()
    assert si(result, "batch.time") == close(quad(lambda x: 1 / (k_at(300 + 50 * x) * (1 - x)), 0, 0.9)[0])
    assert (si(result, "batch.final.temperature"), si(result, "batch.final.amount[B]")) == close((345, 1.8))


@pytest.mark.parametrize("constant", ["volume", "pressure"])
def test_a_gas_batch(constant):
    gas = IdealGas(["A", "B"], heat_capacity={"A": "60 J/mol/K", "B": "30 J/mol/K"})
    charge = {"volume": "1 L", "mole_fraction": {"A": 1}, "temperature": "400 K", "pressure": "1 bar"}
    result = batch(
        gas, [Reaction("A -> 2 B", k="1 /s", heat="-6 kJ/mol")], time="1 s", constant=constant, **charge
    ).solve()
    x = 1 - math.exp(-1)
    temperature = 400 + 100 * x if constant == "pressure" else (400 * (60 - R) + 6e3 * x) / (60 - R * (1 + x))
    swelling = (1 + x) * temperature / 400
    assert si(result, "batch.final.temperature") == close(temperature)
    assert si(result, "batch.final.volume") * si(result, "batch.final.pressure") == close(100 * swelling)


def test_a_fed_batch():
    fs = batch(
        Liquid(["A", "B"]),
        [Reaction("A -> B", k="0.5 /s")],
        fed=True,
        volume="1 m^3",
        concentration={"B": "0 mol/m^3"},
        time="4 s",
    )
    fs.feed = Feed(flow="0.25 m^3/s", concentration={"A": "2 mol/m^3"})
    fs.connect(fs.feed, fs.batch)
    result = fs.solve()
    assert si(result, "batch.final.concentration[A]") == close((1 - math.exp(-2)) / 2)
    assert si(result, "batch.conversion[A]") == close(1 - (1 - math.exp(-2)) / 2)


def supplied_jacket(**keywords):
    return Jacket(ua="3 kW/K", flow="2 m^3/s", temperature="290 K", heat_capacity="1 kJ/m^3/K", **keywords)


@pytest.mark.parametrize("keywords", [{"volume": "0.5 m^3"}, {"mean": "log"}])
def test_a_jacketed_batch(keywords):
    def slopes(_, state):
        rate = k_at(state[1]) * state[0]
        heat = 3 * (state[2] - state[1]) if "volume" in keywords else -2 * math.expm1(-1.5) * (290 - state[1])
        return [-rate, 50 * rate + heat, (2 * (290 - state[2]) - heat) / 0.5]

    exact = solve_ivp(slopes, (0, 1), [1, 300, 290], "DOP853", rtol=1e-12, atol=1e-13).y[:2, -1]
    charge = {"volume": "1 m^3", "concentration": {"A": "1 mol/m^3"}, "temperature": "300 K"}
    result = batch(WARM, EXOTHERMIC, time="1 s", thermal=supplied_jacket(**keywords), **charge).solve()
    assert [si(result, "batch.final.amount[A]"), si(result, "batch.final.temperature")] == close(exact)


def test_a_tube_in_a_well_mixed_jacket():
    reactor = PFR(volume="1 m^3", thermal=supplied_jacket(), reactions=[])
    result = chain(WARM, [], FEED | {"temperature": "400 K"}, reactor=reactor).solve()
    assert si(result, "reactor.duty") == close(-110e3 / (1 / -math.expm1(-3) + 1 / 2))


def test_a_jacket_supplied_through_its_ports_by_mass():
    water = Liquid(["water"], heat_capacity="1 J/kg/K", density="1000 kg/m^3")
    tank = CSTR(volume="1 m^3", thermal=Jacket(ua="3 kW/K", fluid=water), reactions=[])
    fs = chain(WARM, [], FEED | {"temperature": "400 K"}, tank=tank)
    fs.water = Feed(fluid=water, mass_flow="2 t/s", temperature="290 K")
    fs.connect(fs.water, fs.tank.coolant)
    assert si(fs.solve(), "tank.duty") == close(-110e3 / (1 + 1 / 3 + 1 / 2))


def test_the_feed_strength_whose_heat_gives_a_conversion():
    volume = quad(lambda x: 1 / (k_at(300 + 35 * x) * (1 - x)), 0, 0.9)[0]
    fs = chain(
        WARM, EXOTHERMIC, FEED | {"temperature": "300 K"}, reactor=PFR(volume=f"{volume} m^3", conversion={"A": 0.9})
    )
    fs.free("feed.concentration[A]")
    assert si(fs.solve(), "feed.concentration[A]") == close(0.7)


@pytest.mark.parametrize(("constant", "agrees"), [(6, True), (60, False)])
def test_an_equilibrium_that_is_a_sum_of_others_is_checked(constant, agrees):
    reactions = [
        Reaction(equation, equilibrium=k) for equation, k in {"A <-> B": 2, "B <-> C": 3, "A <-> C": constant}.items()
    ]
    fs = chain(Liquid(["A", "B", "C"]), reactions, FEED, reactor=EquilibriumReactor())
    if agrees:
        assert si(fs.solve(), "reactor.yield[C]") == close(6 / 9)
    else:
        with pytest.raises(SolveError, match="its K is not the product of theirs"):
            fs.solve()


def test_the_temperature_for_a_conversion_at_two_equilibria():
    reforming = Reaction("CH4 + H2O <-> CO + 3 H2", equilibrium=Arrhenius("1.2e13 bar^2", "26830 K"))
    shift = Reaction("CO + H2O <-> CO2 + H2", equilibrium=Arrhenius(0.0177, "-4400 K"))
    feed = {"molar_flow": {"CH4": "1 mol/s", "H2O": "3 mol/s"}, "temperature": "800 K", "pressure": "20 bar"}
    reactor = EquilibriumReactor(thermal="isothermal", conversion={"CH4": 0.8})
    result = chain(IdealGas(["CH4", "H2O", "CO", "CO2", "H2"]), [reforming, shift], feed, reactor=reactor).solve()

    def misfit(t):
        y = brentq(lambda y: y * (2.4 + y) - 0.0177 * math.exp(4400 / t) * (0.8 - y) * (2.2 - y), 0, 0.8)
        return (0.8 - y) * (2.4 + y) ** 3 / (0.2 * (2.2 - y)) * (20 / 5.6) ** 2 - 1.2e13 * math.exp(-26830 / t)

    assert si(result, "reactor.temperature") == close(brentq(misfit, 800, 1400))


def test_a_batch_whose_catalyst_dies_is_refused_with_its_final_conversion():
    reactions = [Reaction("A + K -> B + K", k="100 L/mol/s"), Reaction("K -> D", k="0.05 /s")]
    fs = batch(
        Liquid(["A", "B", "K", "D"]),
        reactions,
        volume="1 L",
        concentration={"A": "1 M", "K": "1 mM"},
        conversion={"A": 0.9},
    )
    with pytest.raises(SolveError, match=f"nearest attainable is {1 - math.exp(-2):.4f}"):
        fs.solve()
