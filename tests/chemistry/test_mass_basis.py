"""Concentrations, rates and yields by mass, with and without molar masses."""

import math

import pytest
from scipy.integrate import solve_ivp

from tearless import Flowsheet, IdealGas, InputError, Liquid, Reaction, Step, TearlessWarning, fit, simulate
from tests.units.chain import R, chain, close, si
from unit_models import CSTR, PFR, BatchReactor, Feed, Pellet

MASSES = {"X": "24.6 g/mol", "S": "180 g/mol", "P": "46 g/mol"}
with_and_without_molar_masses = pytest.mark.parametrize("masses", [None, MASSES], ids=["weighed", "molar masses"])


def monod(s):
    c = s.mass_concentration
    return s.mu * c["S"] / (s.ks + c["S"]) * c["X"]


def chemostat(masses=None, seed="1e-9 g/L", **options):
    growth = Reaction("2.5 S -> X", rate=monod, constants={"mu": "0.53 /h", "ks": "0.12 g/L"}, **options)
    feed = {"flow": "0.3 L/h", "concentration": {"S": "4 g/L", "X": seed}, "temperature": "300 K"}
    tank = CSTR(volume="1 L", thermal="adiabatic" if options else "isothermal")
    return chain(Liquid(["X", "S", "P"], molar_mass=masses, heat_capacity="4 kJ/L/K"), [growth], feed, tank=tank)


def monod_state(feed):
    left = 0.12 * 0.3 / (0.53 - 0.3)
    return left, (feed - left) / 2.5


@with_and_without_molar_masses
def test_a_chemostat_with_a_yield_and_a_heat_by_mass(masses):
    result = chemostat(masses, "1e-7 g/L", heat="-12 kJ/g").solve()
    left, cells = monod_state(4)
    assert si(result, "tank.outlet.mass_concentration[S]") == close(left)
    assert result["tank.outlet.concentration[X]"].m_as("g/L") == close(cells)
    assert si(result, "tank.temperature_rise") == close(3 * cells)
    assert any("uses 2.5 g of S and makes 1 g of X" in note for note in result.assumptions)
    assert "mass_concentration[X]" in result.streams


@with_and_without_molar_masses
def test_a_chemostat_is_driven_and_filled_in_grams_per_litre(masses):
    initial = {"tank.mass_concentration[X]": "1 g/L", "tank.concentration[S]": "0.5 g/L"}
    run = simulate(chemostat(masses), "5 h", {"feed.mass_concentration[S]": Step(by="4 g/L")}, initial=initial)

    def slopes(_, c):
        growth = 0.53 * c[1] / (0.12 + c[1]) * c[0]
        return [growth - 0.3 * c[0], 0.3 * (8 - c[1]) - 2.5 * growth]

    expected = solve_ivp(slopes, (0, 5), [1, 0.5], "LSODA", rtol=1e-11, atol=1e-13).y[0, -1]
    assert run["tank.outlet.mass_concentration[X]"][-1].m_as("g/L") == close(expected, 1e-5)


@with_and_without_molar_masses
def test_fermentation_with_inhibition_death_maintenance_and_luedeking_piret(masses):
    """The constants are those of the yeast batch in Fogler's Elements, from memory, plus a product term."""

    def inhibited(s):
        return monod(s) * (1 - s.mass_concentration["P"] / s.limit) ** 0.52

    reactions = [
        Reaction(
            "12.5 S -> X + 5.6 P", rate=inhibited, constants={"mu": "0.33 /h", "ks": "1.7 g/L", "limit": "93 g/L"}
        ),
        Reaction("X ->", k="0.01 /h"),
        Reaction("S ->", k="0.03 g/g/h", orders={"X": 1}, basis="mass"),
        Reaction("-> P", k="0.02 /h", orders={"X": 1}, basis="mass"),
    ]
    fs = Flowsheet(Liquid(["X", "S", "P"], molar_mass=masses), reactions)
    fs.vat = BatchReactor(volume="2 L", mass_concentration={"X": "1 g/L", "S": "250 g/L"}, time="10 h")

    def slopes(_, c):
        growth = 0.33 * (1 - c[2] / 93) ** 0.52 * c[0] * c[1] / (1.7 + c[1])
        return [growth - 0.01 * c[0], -12.5 * growth - 0.03 * c[0], 5.6 * growth + 0.02 * c[0]]

    expected = solve_ivp(slopes, (0, 10), [1, 250, 0], "LSODA", rtol=1e-11, atol=1e-12).y[:, -1]
    result = fs.solve()
    for species, grams in zip("XSP", expected, strict=True):
        assert si(result, f"vat.final.mass_concentration[{species}]") == close(grams)
        assert result[f"vat.final.mass[{species}]"].m_as("g") == close(2 * grams)
        assert result.profile("vat")[f"mass_concentration[{species}]"].iloc[-1] == close(grams, 1e-5)


@with_and_without_molar_masses
def test_a_power_law_by_mass_gives_the_logistic_curve(masses):
    reactions = [Reaction("2 S -> X", k="0.1 L/g/h", orders={"S": 1, "X": 1})]
    feed = {"flow": "1 L/h", "mass_concentration": {"S": "9 g/L", "X": "0.5 g/L"}}
    tube = PFR(outlet_concentration={"X": "4 g/L"})
    result = chain(Liquid(["X", "S", "P"], molar_mass=masses), reactions, feed, tube=tube).solve()
    assert result["tube.volume"].m_as("L") == close(math.log(36))
    assert result.profile("tube")["mass_concentration[S]"].iloc[-1] == close(2, 1e-5)


SUGAR = Liquid(["G", "E", "CO2"], molar_mass={"G": "180 g/mol", "E": "46 g/mol", "CO2": "44 g/mol"})


def fermenter(equation="G -> 2 E + 2 CO2", *others, **law):
    feed = {"flow": "1 L/h", "concentration": {"G": "90 g/L"}}
    return chain(SUGAR, [Reaction(equation, **law), *others], feed, tank=CSTR(volume="1 L", thermal="isothermal"))


def test_a_molar_equation_with_a_rate_by_mass_must_say_whose_mass():
    for equation in "G -> 2 E + 2 CO2", "G -> 2 E":
        with pytest.raises(InputError, match=r"two readings.*rate_of='G'.*basis=\"mass\""):
            fermenter(equation, k="9 g/L/h", orders={})
    assert si(fermenter(k="9 g/L/h", orders={}, rate_of="G").solve(), "tank.outlet.mass_concentration[E]") == close(4.6)
    law = {"rate": lambda s: 9 / 3600, "rate_unit": "kg/m^3/s", "rate_of": "E", "heat": "-1 kJ/g"}
    result = fermenter(**law).solve()
    assert si(result, "tank.outlet.mass_concentration[E]") == close(9)
    assert result["reactions.r1.heat"].m_as("kJ/mol") == close(-92)


def test_a_molar_rate_may_use_mass_concentrations():
    law = {"rate": lambda s: s.k * s.mass_concentration["G"], "constants": {"k": f"{1 / 180} mol/g/h"}}
    assert si(fermenter(**law).solve(), "tank.conversion[G]") == close(0.5)


def test_a_first_order_source_beside_reactions_by_mass_must_say_its_basis():
    with pytest.raises(InputError, match="grams per gram or in moles per mole"):
        fermenter("G -> 0.5 E", Reaction("-> CO2", k="1 /h", orders={"G": 1}), k="1 /h", basis="mass")


def test_either_concentration_takes_the_place_of_the_other():
    fs = fermenter(k="1 /h")
    assert "feed.mass_concentration[G]" in fs.specifications
    assert fs.entry("feed.concentration[G]").specified_value == close(500)
    for path, value, grams in [("concentration", "1 mol/L", 180), ("mass_concentration", "18 g/L", 18)]:
        fs.fix(f"feed.{path}[G]", value)
        assert si(fs.solve(), "tank.outlet.mass_concentration[G]") == close(grams / 2)
    fs.free("feed.concentration[G]")
    fs.fix("tank.outlet.concentration[E]", "23 g/L")
    assert si(fs.solve(), "feed.concentration[G]") == close(500)


def test_a_liquid_with_molar_volumes_takes_both_kinds_of_concentration():
    liquid = Liquid(["A", "B", "W"], molar_volume="20 mL/mol", molar_mass="40 g/mol")
    fs = Flowsheet(liquid)
    fs.feed = Feed(flow="1 L/s", concentration={"A": "10 mol/L", "B": "400 g/L"}, mass_concentration={"W": "1200 g/L"})
    assert si(fs.solve(), "feed.mole_fraction[W]") == close(0.6)
    with pytest.raises(InputError, match="fill 120 %"):
        fs.other = Feed(flow="1 L/s", concentration={"A": "2400 g/L"}, solvent="W")


def test_a_gas_and_its_pellet_have_mass_concentrations():
    fs = Flowsheet(IdealGas(["A", "B"], molar_mass="30 g/mol"), [Reaction("A -> B", k="1 /s")])
    grain = {"shape": "slab", "diameter": "2 mm", "diffusivity": "1e-6 m^2/s"}
    fs.pellet = Pellet(temperature="400 K", concentration={"A": "0.9 g/L"}, **grain)
    result = fs.solve()
    assert si(result, "pellet.pressure") == close(30 * R * 400)
    assert si(result, "pellet.surface.mass_concentration[A]") == close(0.9)
    assert result.profile("pellet")["mass_concentration[A]"].iloc[0] == close(0.9 / math.cosh(1), 1e-5)


def test_a_liquid_is_counted_by_mass_whichever_unit_is_set_first():
    def contois(s):
        c = s.concentration
        return s.mu * c["S"] / (s.b * c["X"] + c["S"]) * c["X"]

    growth = Reaction("2 S -> X", rate=contois, constants={"mu": "0.5 /h", "b": 0.2})
    fs = Flowsheet(Liquid(["S", "X"], density="1 kg/L"), [growth])
    fs.tank = CSTR(volume="4 L")
    fs.feed = Feed(flow="1 L/h", mass_fraction={"S": "1.1 wt%", "X": "1e-3 ppmw"})
    fs.connect(fs.feed, fs.tank)
    result = fs.solve()
    assert result["tank.outlet.mass_concentration[X]"].m_as("g/L") == close(5)
    assert result["tank.outlet.mass_fraction[S]"].m_as("wt%") == close(0.1)
    assert [result[path].m_as("g/h") for path in ("tank.extent[r1]", "overall.product[X]")] == close([5, 5])
    assert result["tank.yield[X]"].magnitude == close(5 / 11)
    with pytest.raises(InputError, match="counted by mass"):
        result["tank.outlet.mole_fraction[X]"]


@pytest.mark.parametrize(
    ("law", "feed", "message"),
    [
        ({"k": "1 L/mol/s", "orders": {"A": 2}}, {"A": "1 g/L"}, "the rate law of .* counts moles"),
        ({"rate": lambda s: 1.0, "rate_unit": "mol/m^3/s"}, {"A": "1 g/L"}, "the rate law of .* counts moles"),
        ({"k": "1 /s", "heat": "-5 kJ/mol"}, {"A": "1 g/L"}, "the heat of .* counts moles"),
        ({"k": "1 L/g/s", "orders": {"A": 2}}, {"A": "1 mol/L"}, "counted by mass"),
        ({"k": "1 /s"}, {"A": "1 g/L", "B": "1 mol/L"}, "counted by mass"),
        ({"k": "1 g/L/s", "orders": {}, "rate_of": "A"}, {"A": "1 g/L"}, "the equation of .* counts moles"),
        (
            {"rate": lambda s: s.k * s.mass_concentration["A"], "constants": {"k": "1 mol/g/s"}},
            {"A": "1 M"},
            "no molar",
        ),
    ],
)
def test_moles_and_masses_do_not_mix_without_molar_masses(law, feed, message):
    with pytest.raises(InputError, match=f"{message}.*molar_mass="):
        chain(Liquid(["A", "B"]), [Reaction("A -> B", **law)], {"flow": "1 L/s", "concentration": feed}, tank=CSTR())


def test_a_feed_in_moles_keeps_a_second_one_from_being_weighed():
    fs = Flowsheet(Liquid(["A", "B"]))
    fs.first = Feed(flow="1 L/s", concentration={"A": "1 mol/L"})
    with pytest.raises(InputError, match=r"second.concentration\[B\] is by mass, but first.concentration\[A\]"):
        fs.second = Feed(flow="1 L/s", concentration={"B": "1 g/L"})
    assert si(fs.solve(), "first.molar_flow[A]") == close(1)


def test_an_equation_that_would_make_mass_is_questioned():
    fs = Flowsheet(Liquid(["A", "B"]), [Reaction("A -> 2 B", k="1 /s")])
    with pytest.warns(TearlessWarning, match="makes more than it uses"):
        fs.feed = Feed(concentration={"A": "1 g/L"})


def test_a_constant_is_fitted_to_data_in_grams_per_litre():
    feeds = [2, 4, 8]
    cells = [monod_state(feed)[1] for feed in feeds]
    fs = chemostat(seed="1e-7 g/L")
    fs.fix("reactions.r1.ks", "0.2 g/L")
    data = {"feed.concentration[S] (g/L)": feeds, "tank.outlet.mass_concentration[X] (g/L)": cells}
    assert fit(fs, data, vary=["reactions.r1.ks"])["reactions.r1.ks"].m_as("g/L") == close(0.12, 1e-5)
