"""A refusal quotes only what a converged state has, and a cause only where it has been seen."""

import math
import re

import pytest
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar

from tearless import Arrhenius, IdealGas, Liquid, Reaction, SolveError, SpecificationError, TearlessWarning, trace
from tests.units.chain import chain, close, first_order, si
from unit_models import CSTR, PFR, ConversionReactor, Film, Mixer, PackedBed, Pellet, Splitter

FEED = {"flow": "1 m^3/s", "concentration": {"A": "1 mol/m^3"}}


def refusal(fs):
    with pytest.raises(SolveError) as raised:
        fs.solve()
    assert len(str(raised.value)) < 500
    return str(raised.value)


def attainable(message):
    return float(re.search(r"nearest attainable is ([-\d.e]*\d)", message)[1])


@pytest.mark.parametrize(("reactor", "reached"), [(PFR, 1 - math.exp(-0.02)), (CSTR, 0.02 / 1.02)])
def test_a_bound_on_the_size(reactor, reached):
    fs = first_order(reactor=reactor(conversion={"A": 0.9}))
    fs.reactor.volume.setub(0.02)
    message = refusal(fs)
    assert attainable(message) == close(reached, 1e-3)
    assert "at its limit of 0.02" in message
    assert "equilibrium" not in message.lower() and "limiting" not in message


def cracker(other):
    """Each mole of A that reacts cools the 2 mol/s of gas by 500 K."""
    gas = IdealGas(["A", "B", "C"], heat_capacity={"A": "100 J/mol/K", "B": "100 J/mol/K", "C": "200 J/mol/K"})
    feed = {
        "molar_flow": {"A": f"{2 - other} mol/s", "B": f"{other} mol/s"},
        "temperature": "300 K",
        "pressure": "1 bar",
    }
    reactor = ConversionReactor(extent={"r1": "0.9 mol/s"})
    return chain(gas, [Reaction("A + B -> C", heat="100 kJ/mol")], feed, reactor=reactor)


def test_a_reactor_that_runs_out_of_heat_first():
    message = refusal(cracker(0.8))
    assert attainable(message) == close(0.6, 1e-3)
    assert "runs out of heat" in message and "limiting" not in message


def test_a_reactor_that_runs_out_of_a_reactant_first():
    message = refusal(cracker(0.2))
    assert attainable(message) == close(0.2, 1e-3)
    assert "B is the limiting reactant" in message and "heat" not in message


def test_equilibrium_is_named_only_where_it_is_reached():
    reaction = Reaction("A <-> B", k="1 /s", equilibrium=2)
    message = refusal(chain(Liquid(["A", "B"]), [reaction], FEED, reactor=CSTR(conversion={"A": 0.8})))
    assert "A <-> B has come to equilibrium" in message and "limiting" not in message


def test_a_maximum_of_yield_blames_nothing():
    reactions = [Reaction("A -> B", k="1 /s"), Reaction("B -> C", k="1 /s")]
    message = refusal(chain(Liquid(["A", "B", "C"]), reactions, FEED, reactor=PFR(yield_={"B": 0.5})))
    assert attainable(message) == close(1 / math.e, 1e-3)
    assert "equilibrium" not in message.lower() and "limiting" not in message


def test_a_limiting_reactant_in_a_loop_is_judged_with_the_recycle():
    feed = {"flow": "1 m^3/s", "concentration": {"A": "1 mol/m^3", "B": "0.5 mol/m^3"}}
    units = {"mixer": Mixer(), "reactor": ConversionReactor(conversion={"A": 0.6})}
    fs = chain(Liquid(["A", "B", "C"]), [Reaction("A + B -> C")], feed, **units)
    fs.splitter = Splitter(fraction={"back": 0.5, "product": None})
    fs.connect(fs.reactor, fs.splitter)
    fs.connect(fs.splitter.back, fs.mixer)
    # With B spent, 0.5 mol/s of A leaves, so 1 mol/s leaves the reactor of the 1.5 that enter it.
    assert attainable(refusal(fs)) == close(1 / 3, 1e-3)


def chemostat(seed, volume, reactor=CSTR):
    growth = Reaction(
        "2 S -> X",
        rate=lambda s: s.concentration["X"] * s.concentration["S"] / (0.1 + s.concentration["S"]),
        rate_unit="mol/m^3/s",
    )
    feed = {"flow": "1 m^3/s", "concentration": {"S": "4 mol/m^3", "X": f"{seed} mol/m^3"}}
    return chain(Liquid(["S", "X"]), [growth], feed, reactor=reactor(volume=f"{volume} m^3"))


@pytest.mark.parametrize("seed", [1e-18, 1e-12, 1e-8])
@pytest.mark.parametrize("volume", [1.05, 1.3, 1e4, 1e9])
def test_a_seeded_chemostat_lives(seed, volume):
    assert si(chemostat(seed, volume).solve(), "reactor.outlet.concentration[X]") == close(
        (4 - 0.1 / (volume - 1)) / 2, 1e-5
    )


def test_a_seeded_chemostat_started_from_washout_lives():
    fs = chemostat(1e-10, 0.5)
    washed_out = fs.solve()
    fs.fix("reactor.volume", "2 m^3")
    assert si(fs.solve(start=washed_out), "reactor.outlet.concentration[X]") == close(1.95)


def washed(k, **size):
    """A self-inhibited law behind a film: c_bulk = c + r(c), which has three roots for some bulks."""
    rate = lambda s: k * s.concentration["A"] / (1 + 30 * s.concentration["A"]) ** 2  # noqa: E731
    pellet = Pellet(effectiveness=1, area="1 m^2/kg", film=Film(mass_coefficient="1 m/s"))
    reaction = Reaction("A -> B", rate=rate, rate_unit="mol/kg/s")
    return chain(Liquid(["A", "B"]), [reaction], FEED, bed=PackedBed(pellet=pellet, **size))


def test_pellets_that_jump_behind_a_film_are_refused_with_the_place():
    def rate(c):
        return 60 * c / (1 + 30 * c) ** 2

    fold = minimize_scalar(lambda c: c + rate(c), bounds=(0.05, 1), method="bounded").x
    first = brentq(lambda c: c + rate(c) - 1, fold, 1)
    mass = quad(lambda c: (1 + 60 * (1 - 30 * c) / (1 + 30 * c) ** 3) / rate(c), fold, first)[0]
    message = refusal(washed(60, conversion={"A": 0.95}))
    assert "several steady states" in message
    assert float(re.search(r"catalyst_mass = ([\d.]+)", message)[1]) == close(mass, 1e-2)


def hot_bed(**size):
    gas = IdealGas(["A", "B", "N"], heat_capacity="30 J/mol/K")
    burning = Reaction("A -> B", k=Arrhenius("1 /s", "100 kJ/mol", at="600 K"), heat="-300 kJ/mol")
    feed = {"flow": "1 L/s", "mole_fraction": {"A": 0.2}, "solvent": "N", "temperature": "600 K", "pressure": "5 bar"}
    pellet = Pellet(diameter="4 mm", diffusivity="1e-5 m^2/s", density="1500 kg/m^3", conductivity="0.15 W/m/K")
    return chain(
        gas, [burning], feed, bed=PackedBed(pellet=pellet, rate_basis="pellet volume", thermal="isothermal", **size)
    )


@pytest.mark.parametrize("size", [{"conversion": {"A": 0.9}}, {"catalyst_mass": "1 kg"}])
def test_ignited_pellets_that_go_out_along_a_bed_are_refused(size):
    assert "several steady states, and jump" in refusal(hot_bed(**size))


def test_a_bed_that_ends_before_its_pellets_go_out_is_solved():
    rates = hot_bed(conversion={"A": 0.1}).solve().profile("bed")["rate[r1]"].to_numpy()
    assert (rates[1:] < rates[:-1]).all() and (rates[1:] > 0.9 * rates[:-1]).all()


@pytest.mark.parametrize(("reactor", "order", "words"), [(CSTR, 0.5, "no finite size"), (PFR, 0.9, "about 19 % more")])
def test_a_full_conversion_that_is_only_approached_brings_a_warning(reactor, order, words):
    reaction = Reaction("A -> B", k=f"1 (mol/m^3)^{1 - order:.1f}/s", orders={"A": order})
    with pytest.warns(TearlessWarning, match=words):
        chain(Liquid(["A", "B"]), [reaction], FEED, reactor=reactor(conversion={"A": 1})).solve()


def chilled(energy, **size):
    """Full conversion would cool the liquid by 500 K from 300 K."""
    reaction = Reaction("A -> B", k=Arrhenius("1 /s", energy, at="300 K"), heat="500 kJ/mol")
    fluid = Liquid(["A", "B"], heat_capacity="1 kJ/m^3/K")
    return chain(fluid, [reaction], FEED | {"temperature": "300 K"}, reactor=PFR(**size))


def test_a_tube_that_would_cool_to_absolute_zero():
    assert f"0 K within {-10 * math.log(0.4):.3g} % of its volume" in refusal(chilled("0 K", volume="10 m^3"))


def test_a_reaction_that_freezes_is_not_said_to_be_at_a_limit():
    message = refusal(chilled("6000 K", conversion={"A": 0.9}))
    assert "attainable" not in message
    found, volume = map(float, re.search(r"found is ([\d.]+), with reactor.volume = (\S+)", message).groups())
    assert quad(lambda x: math.exp(6000 * (1 / (300 - 500 * x) - 1 / 300)) / (1 - x), 0, found)[0] == close(
        volume, 0.05
    )


def test_a_bed_whose_films_are_ignited_from_the_inlet_on_is_not_refused():
    """Behind the film c = c_bulk - r / km, and the surface is warmer by 100 r."""

    def rate(bulk):
        return brentq(lambda r: r - math.exp(12000 * (1 / 600 - 1 / (600 + 100 * r))) * (bulk - r), 0.9 * bulk, bulk)

    reaction = Reaction("A -> B", k=Arrhenius("1 m^3/kg/s", "12000 K", at="600 K"), heat="-100 kJ/mol")
    film = Film(mass_coefficient="1 m/s", heat_coefficient="1000 W/m^2/K")
    bed = PackedBed(
        pellet=Pellet(effectiveness=1, area="1 m^2/kg", film=film), conversion={"A": 0.3}, thermal="isothermal"
    )
    feed = {"flow": "1 m^3/s", "concentration": {"A": "3 mol/m^3"}, "temperature": "600 K"}
    result = chain(Liquid(["A", "B"], heat_capacity="1 kJ/L/K"), [reaction], feed, bed=bed).solve()
    assert si(result, "bed.catalyst_mass") == close(quad(lambda c: 1 / rate(c), 2.1, 3)[0])


def test_a_trace_with_a_tiny_seed_marks_where_washout_ends():
    curve = trace(chemostat(1e-9, 3), "reactor.volume", ("0.5 m^3", "4 m^3"))
    assert min(state["reactor.outlet.molar_flow[X]"].m for state in curve.states) > 0

    haldane = Reaction(
        "2 S -> X",
        rate=lambda s: s.concentration["X"] * (c := s.concentration["S"]) / (1 + c + c**2 / 20),
        rate_unit="mol/m^3/s",
    )
    feed = {"flow": "1 m^3/s", "concentration": {"S": "50 mol/m^3", "X": "1e-9 mol/m^3"}}
    curve = trace(
        chain(Liquid(["S", "X"]), [haldane], feed, tank=CSTR(volume="5 m^3")), "tank.volume", ("1.2 m^3", "360 m^3")
    )
    assert sorted(point.value.m for point in curve.points) == close([1 + 2 / math.sqrt(20), 176 / 50], 1e-3)


@pytest.mark.parametrize("size", [{}, {"volume": "1 L", "conversion": {"A": 0.1}}])
def test_a_message_stays_short_however_many_units_it_could_name(size):
    with pytest.raises(SpecificationError, match=r"and \d+ more") as raised:
        first_order(**{f"etherification_reactor_{n}": CSTR(**size) for n in range(14)}).solve()
    assert len(str(raised.value)) < 500
