"""Equations, rate laws and thermochemistry."""

import math

import pandas as pd
import pytest
from pyomo.environ import exp, sqrt, units
from scipy.integrate import quad
from scipy.optimize import brentq

from tearless import (
    Arrhenius,
    Flowsheet,
    HeatCapacity,
    IdealGas,
    InputError,
    Liquid,
    RateTable,
    Reaction,
    SolveError,
    TearlessWarning,
    quantity,
)
from tests.units.chain import R, chain, close, si
from unit_models import CSTR, PFR, ConversionReactor, EquilibriumReactor, Heater, Mixer, Splitter

LIQUID = {"flow": "1 m^3/s", "concentration": {"A": "2 mol/m^3"}}
GAS = {"molar_flow": {"A": "1 mol/s"}, "temperature": "500 K", "pressure": "2 bar"}


@pytest.mark.parametrize(
    ("equation", "stoichiometry"),
    [
        ("A+2B->C", {"A": -1, "B": -2, "C": 1}),
        ("SO2 + 1/2 O2 <=> SO3", {"SO2": -1, "O2": -0.5, "SO3": 1}),
        ("H+ + OH- -> H2O", {"H+": -1, "OH-": -1, "H2O": 1}),
        ("2 1-butene → n-octene", {"1-butene": -2, "n-octene": 1}),
        ("acetic acid + 2*E <-> 3 E", {"acetic acid": -1, "E": 1}),
    ],
)
def test_equations(equation, stoichiometry):
    assert Reaction(equation).stoichiometry == stoichiometry


@pytest.mark.parametrize(
    "equation",
    ["A", "A = B = C", "A <- B", "A -> B -> C", "A + -> B", "->", "0 A -> B", "-1 A -> B", "A -> A", "2 -> B", 7],
)
def test_malformed_equations(equation):
    with pytest.raises(InputError, match=r"equation|Write it as"):
        Reaction(equation)


def test_michaelis_menten():
    def rate(s):
        return s.vmax * s.concentration["A"] / (s.km + s.concentration["A"])

    reaction = Reaction("A -> B", rate=rate, constants={"vmax": "3 mol/m^3/s", "km": "0.5 mmol/L"}, name="enzyme")
    fs = chain(Liquid(["A", "B"]), [reaction], LIQUID, reactor=PFR(conversion={"A": 0.99}))
    assert si(fs.solve(), "reactor.volume") == close((0.5 * math.log(100) + 1.98) / 3)
    fs.fix("reactions.enzyme.km", "1e-5 mol/m^3")
    assert si(fs.solve(), "reactor.volume") == close((1e-5 * math.log(100) + 1.98) / 3)


def test_reversible_langmuir_hinshelwood_on_partial_pressures():
    def rate(s):
        p = s.partial_pressure
        return s.k * (p["A"] - p["B"] / 4) / (1 + s.adsorption * p["A"]) ** 2

    constants = {"k": Arrhenius("5 mol/m^3/s/bar", "1000 K"), "adsorption": "0.3 /bar"}
    fs = chain(
        IdealGas(["A", "B"]),
        [Reaction("A <-> B", rate=rate, constants=constants)],
        GAS,
        reactor=PFR(conversion={"A": 0.7}),
    )
    expected = quad(lambda x: (1 + 0.6 * (1 - x)) ** 2 / (5 * math.exp(-2) * 2 * (1 - 1.25 * x)), 0, 0.7)[0]
    assert si(fs.solve(), "reactor.volume") == close(expected)


@pytest.mark.parametrize(
    "law",
    [
        {"rate": lambda s: 0.06 * units.mol / units.L / units.min * sqrt(s.concentration["A"] / quantity("1 mol/m^3"))},
        {"rate": lambda s: s.concentration["A"] ** 0.5 * exp(0 * s.temperature), "rate_unit": "mol/m^3/s"},
    ],
)
def test_units_in_a_rate_function_are_converted(law):
    fs = chain(Liquid(["A", "B"]), [Reaction("A -> B", **law)], LIQUID, reactor=PFR(volume="1 m^3"))
    assert si(fs.solve(), "reactor.outlet.concentration[A]") == close((math.sqrt(2) - 0.5) ** 2)
    fs.fix("reactor.volume", "100 m^3")
    assert si(fs.solve(), "reactor.conversion[A]") == close(1)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"k": "1 L/mol/s"}, "does not suit a total order of 1"),
        ({"k": 0.5}, "does not suit"),
        ({"k": "-1 /s"}, "positive"),
        ({}, "has no rate"),
        ({"rate": lambda s: 1.0, "rate_unit": "mol/L/min"}, "is not SI"),
        ({"rate": lambda s: s.T}, "a state with temperature"),
        ({"k": "1 /s", "equilibrium": 2}, "<->"),
        ({"k": "1 /s", "orders": {"a": 1}}, "Did you mean 'A'"),
        ({"k": "1 m^3/kg/s"}, "per mass of catalyst"),
        ({"rate": lambda s: 2 * s.concentration["A"]}, "rate function gives mol/m.3"),
        ({"rate": lambda s: s.concentration["A"] / (1 + s.concentration["A"])}, "units in its rate function disagree"),
        ({"rate": lambda s: math.exp(s.temperature)}, "pyomo.environ"),
        ({"rate": lambda s: s.concentration["X"]}, "species 'X'"),
        ({"k": "1 /s", "heat": "-5 kJ/mol"}, "heat_capacity="),
    ],
)
def test_faulty_rate_laws(keywords, message):
    with pytest.raises(InputError, match=message):
        chain(Liquid(["A", "B"]), [Reaction("A -> B", **keywords)], LIQUID, reactor=PFR(volume="1 m^3"))


def test_heat_of_reaction_follows_heat_capacities_that_vary():
    heat_capacity = {"A": HeatCapacity([30, 0.1], "J/mol/K"), "B": HeatCapacity({0: 0.02, -2: 100}, "kJ/mol/K")}
    reaction = Reaction("A -> 2 B", heat="-40 kJ/mol", heat_at="400 K")
    fs = chain(
        IdealGas(["A", "B"], heat_capacity=heat_capacity),
        [reaction],
        GAS,
        reactor=ConversionReactor(conversion={"A": 0.5}),
    )

    def gain(t):
        return (
            quad(lambda x: 0.5 * (30 + 0.1 * x) + 20 + 1e5 / x**2, 400, t)[0]
            - quad(lambda x: 30 + 0.1 * x, 400, 500)[0]
            - 20e3
        )

    assert si(fs.solve(), "reactor.temperature") == close(brentq(gain, 300, 3000))


@pytest.mark.parametrize("constant", ["0.5 bar", f"{0.5e5 / (R * 400)} mol/m^3"])
def test_van_t_hoff_for_a_gas_on_either_basis(constant):
    gas = IdealGas(["A", "B"], heat_capacity={"A": "50 J/mol/K", "B": "35 J/mol/K"})
    reaction = Reaction("A <-> 2 B", equilibrium=constant, equilibrium_at="400 K", heat="30 kJ/mol")
    fs = chain(gas, [reaction], GAS, reactor=EquilibriumReactor(thermal="isothermal"))
    at_500 = 0.5 * math.exp(quad(lambda t: (30e3 + 20 * (t - 298.15)) / (R * t * t), 400, 500)[0])
    assert si(fs.solve(), "reactor.conversion[A]") == close(math.sqrt(at_500 / (at_500 + 8)))


@pytest.mark.parametrize(
    "properties",
    [
        {"heat_capacity": "4 J/m^3/K"},
        {"heat_capacity": "2 J/kg/K", "density": "2 kg/m^3"},
        {"heat_capacity": "2 J/mol/K"},
        {"heat_capacity": {"A": "20 J/kg/K", "B": "1 J/kg/K"}, "molar_mass": "100 g/mol"},
        {"heat_capacity": "4 J/m^3/K", "molar_volume": "0.5 m^3/mol"},
    ],
)
def test_a_liquid_s_heat_capacity_on_any_basis(properties):
    fs = chain(Liquid(["A", "B"], **properties), [], LIQUID | {"temperature": "300 K"}, heater=Heater(duty="40 W"))
    assert si(fs.solve(), "heater.temperature") == close(310)


def test_molar_volumes_let_reaction_change_the_flow():
    liquid = Liquid(["A", "B"], molar_volume={"A": "0.5 m^3/mol", "B": "0.25 m^3/mol"})
    result = chain(liquid, [Reaction("A -> B", k="1 /s")], LIQUID, reactor=PFR(conversion={"A": 0.8})).solve()
    assert (si(result, "reactor.outlet.flow"), si(result, "reactor.volume")) == close((0.6, 0.5 * math.log(5) + 0.4))


def test_a_heat_capacity_outside_its_range_is_reported():
    gas = IdealGas(["A"], heat_capacity=HeatCapacity([30], "J/mol/K", valid=("300 K", "600 K")))
    with pytest.warns(TearlessWarning, match=r"A is valid from 300 to 600 K, but heater.outlet.temperature is 700 K"):
        chain(gas, [], GAS, heater=Heater(temperature="700 K")).solve()


@pytest.mark.parametrize(
    ("properties", "reactions", "message"),
    [
        ({"molar_mass": {"A": "30 g/mol", "B": "28 g/mol"}}, [Reaction("A -> B")], "does not conserve mass"),
        ({"formula": {"A": {"C": 2}, "B": {"C": 1}}}, [Reaction("A -> B")], "element C"),
        (
            {"formation_enthalpy": {"A": "0 J/mol", "B": "-9 kJ/mol"}},
            [Reaction("A -> B", heat="-5 kJ/mol")],
            "give -9 kJ/mol",
        ),
        ({}, [Reaction("A -> B", heat="-5 kJ/mol"), Reaction("B -> A", heat="-5 kJ/mol")], "Hess's law.* by 10 kJ/mol"),
        ({"heat_capacity": {"A": "30 J/mol/K"}}, [], "no value for B"),
        ({"heat_capacity": "1 kJ/kg/K"}, [], "molar_mass="),
    ],
)
def test_conflicting_or_incomplete_data(properties, reactions, message):
    with pytest.raises(InputError, match=message):
        Flowsheet(IdealGas(["A", "B"], **properties), reactions)


def tabulated(table=None, **units):
    # 1/rate = 1 + X, which either interpolation reproduces.
    table = table or RateTable([0, 0.25, 0.6], [1, 0.8, 0.625], unit="mol/m^3/s")
    return chain(Liquid(["A", "B"]), [Reaction("A -> 2 B", rate=table)], {"molar_flow": {"A": "1 mol/s"}}, **units)


def test_a_rate_table_refers_to_the_fresh_feed_even_in_a_recycle():
    fs = tabulated(mixer=Mixer(), reactor=PFR(), splitter=Splitter(recycle_ratio=1))
    fs.connect(fs.splitter.recycle, fs.mixer)
    fs.fix("overall.conversion[A]", 0.5)
    assert si(fs.solve(), "reactor.volume") == close(2 * quad(lambda x: 1 + x, 0.25, 0.5)[0])


@pytest.mark.parametrize("reactor", [CSTR, PFR])
@pytest.mark.parametrize("size", [{"conversion": {"A": 0.7}}, {"volume": "50 m^3"}])
def test_a_rate_table_refuses_to_extrapolate(reactor, size):
    with pytest.raises(SolveError, match=r"reactor: the RateTable .* covers conversions from 0 to 0.6"):
        tabulated(reactor=reactor(**size)).solve()


def test_a_rate_table_from_data():
    data = pd.DataFrame({"Conversion (%)": [0, 25, 60], "Rate (mol/L/s)": [1e-3, 0.8e-3, 0.625e-3]})
    assert si(tabulated(RateTable.read(data), reactor=CSTR(conversion={"A": 0.5})).solve(), "reactor.volume") == close(
        0.75
    )
