"""Reactions with an empty side, such as polymer moments and cell death."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tearless import Flowsheet, IdealGas, InputError, Liquid, RateTable, Reaction, compare, simulate
from tests.units.chain import chain, close, si
from unit_models import CSTR, PFR, BatchReactor, ConversionReactor, DispersionReactor, PackedBed, Pellet

# Methyl methacrylate, in kmol, m³ and h: the isothermal control benchmark of Doyle, Ogunnaike and Pearson.
COMBINATION, DISPROPORTIONATION, INITIATION, PROPAGATION, TRANSFER = 1.3281e10, 1.0930e11, 0.10225, 2.4952e6, 2.4522e3
RADICALS = math.sqrt(2 * 0.58 * INITIATION / (COMBINATION + DISPROPORTIONATION))
GROWTH, ENDING = (PROPAGATION + TRANSFER) * RADICALS, (COMBINATION / 2 + DISPROPORTIONATION) * RADICALS**2


def polymerisation():
    def chains(s):
        c = s.concentration
        return s.ending * c["I"] + s.transfer * c["M"] * c["I"] ** 0.5

    half_order, orders = "(m^3/kmol)^0.5/h", {"M": 1, "I": 0.5}
    return Liquid(["M", "I", "D0", "D1"]), [
        Reaction("I ->", k=f"{INITIATION} /h"),
        Reaction("M ->", k=f"{GROWTH} {half_order}", orders=orders),
        Reaction("-> D1", k=f"{GROWTH} {half_order}", orders=orders),
        Reaction(
            "-> D0",
            rate=chains,
            constants={"ending": f"{ENDING} /h", "transfer": f"{TRANSFER * RADICALS} {half_order}"},
        ),
    ]


def test_the_published_steady_state_of_a_methacrylate_tank():
    feed = {"flow": "1 m^3/h", "concentration": {"M": "6 kmol/m^3", "I": f"{8 * 0.016783} kmol/m^3"}}
    result = chain(*polymerisation(), feed, tank=CSTR(volume="0.1 m^3")).solve()
    found = [si(result, f"tank.outlet.concentration[{j}]") / 1e3 for j in ("M", "I", "D0", "D1")]
    assert found == close([5.506774, 0.132906, 0.0019752, 49.38182 / 100.12], 5e-5)
    assert sum("is a source" in note for note in result.assumptions) == 2


@pytest.mark.parametrize("reactor", ["tube", "batch"])
def test_the_moments_along_a_tube_and_through_a_batch(reactor):
    def slopes(_, c):
        monomer = c[0] * math.sqrt(c[1])
        return [-GROWTH * monomer, -INITIATION * c[1], ENDING * c[1] + TRANSFER * RADICALS * monomer, GROWTH * monomer]

    charge = {"M": "6 mol/L", "I": "0.1 mol/L"}
    if reactor == "tube":
        fs, end = chain(*polymerisation(), {"flow": "1 L/h", "concentration": charge}, r=PFR(volume="2 L")), "outlet"
    else:
        fs, end = Flowsheet(*polymerisation()), "final"
        fs.r = BatchReactor(volume="1 L", concentration=charge, time="2 h")
    result = fs.solve()
    expected = solve_ivp(slopes, (0, 2), [6, 0.1, 0, 0], "LSODA", rtol=1e-11, atol=1e-14).y[:, -1]
    assert [si(result, f"r.{end}.concentration[{j}]") / 1e3 for j in ("M", "I", "D0", "D1")] == close(list(expected))


def made_and_lost(reactor, made="2 mol/m^3/s", lost="1 /s", fed="1 mol/m^3"):
    """Mass and elements are known, and are not asked of either reaction."""
    liquid = Liquid(["A"], molar_mass="30 g/mol", formula={"A": {"C": 2}})
    reactions = [Reaction("-> A", k=made), Reaction("A ->", k=lost)]
    return chain(liquid, reactions, {"flow": "1 m^3/s", "concentration": {"A": fed}}, r=reactor)


def dispersed(peclet):
    root = math.sqrt(1 + 4 / peclet)
    rise, fall = (math.exp(sign * root * peclet / 2) for sign in (1, -1))
    return 4 * root * math.exp(peclet / 2) / ((1 + root) ** 2 * rise - (1 - root) ** 2 * fall)


@pytest.mark.parametrize("fed", [0, 1])
@pytest.mark.parametrize(
    ("reactor", "left"),
    [
        (lambda: CSTR(volume="1 m^3"), 0.5),
        (lambda: PFR(volume="1 m^3"), math.exp(-1)),
        (lambda: DispersionReactor(volume="1 m^3", peclet=4), dispersed(4)),
        (lambda: PackedBed(catalyst_mass="1 kg"), math.exp(-1)),
    ],
    ids=["tank", "tube", "dispersion", "bed"],
)
def test_a_source_and_a_sink_approach_their_balance_in_every_reactor(reactor, left, fed):
    laws = ("2 mol/kg/s", "1 m^3/kg/s") if isinstance(reactor(), PackedBed) else ()
    result = made_and_lost(reactor(), *laws, fed=f"{fed} mol/m^3").solve()
    assert si(result, "r.outlet.concentration[A]") == close(2 - (2 - fed) * left)
    assert result.checks.passed


def test_the_other_studies_and_the_report(tmp_path):
    fs = made_and_lost(CSTR(volume="1 m^3"))
    run = simulate(fs, "1 s", initial="feed")
    assert run["r.outlet.concentration[A]"][-1].magnitude == close(1.5 - 0.5 * math.exp(-2), 1e-5)
    assert "The methods agree" in str(compare(fs))
    page = fs.solve().report(tmp_path / "page.html", flowsheet=fs).read_text()
    assert "-&gt; A is a source" in page


def test_a_heated_source_has_a_report_without_the_plots_that_need_a_reactant(tmp_path):
    source = Reaction("-> A", k="1 mol/m^3/s", heat="-4 MJ/mol")
    feed = {"flow": "1 m^3/s", "concentration": {"A": "1 mol/m^3"}, "temperature": "300 K"}
    fs = chain(Liquid(["A"], heat_capacity="4 kJ/L/K"), [source], feed, tank=CSTR(volume="1 m^3"))
    result = fs.solve()
    assert si(result, "tank.temperature") == close(301)
    assert "Heat generation" not in result.report(tmp_path / "page.html", flowsheet=fs).read_text()


def test_a_reversible_source_is_transfer_from_outside():
    aeration = Reaction("<-> O2", k="0.025 mol/m^3/s", k_reverse="0.1 /s")
    feed = {"flow": "1 L/s", "concentration": {"O2": "1 mol/m^3"}}
    result = chain(Liquid(["O2"]), [aeration], feed, tube=PFR(volume="10 L")).solve()
    assert si(result, "tube.outlet.concentration[O2]") == close(0.25 + 0.75 / math.e)


def test_given_extents_and_stated_heats():
    gas = IdealGas(["A", "B"], heat_capacity="40 J/mol/K", formation_enthalpy={"A": "-90 kJ/mol", "B": "0 J/mol"})
    reactions = [Reaction("-> A", heat="-8 kJ/mol"), Reaction("A ->", heat="0 J/mol")]
    feed = {"molar_flow": {"B": "3 mol/s"}, "temperature": "298.15 K", "pressure": "1 bar"}
    result = chain(gas, reactions, feed, r=ConversionReactor(extent={"r1": "2 mol/s", "r2": "1 mol/s"})).solve()
    assert si(result, "r.temperature_rise") == close(16000 / (4 * 40))


def test_a_sink_in_a_pellet():
    fs = Flowsheet(Liquid(["A"]), [Reaction("A ->", k="1 /s")])
    fs.pellet = Pellet(shape="slab", diameter="2 mm", diffusivity="1e-6 m^2/s", concentration={"A": "1 mol/L"})
    assert si(fs.solve(), "pellet.effectiveness") == close(np.tanh(1))


def test_a_table_needs_both_sides():
    with pytest.raises(InputError, match="a reactant and a product"):
        Reaction("A ->", rate=RateTable([0, 0.5], [2, 1], unit="mol/L/s"))
