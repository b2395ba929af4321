"""Pellets and packed beds against closed forms."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ive

from tearless import Flowsheet, IdealGas, InputError, Liquid, Reaction, SolveError
from tests.units.chain import R, chain, close, si
from unit_models import CSTR, Film, Mixer, PackedBed, Pellet, Splitter

FIRST_ORDER = {
    "slab": lambda m: math.tanh(m) / m,
    "cylinder": lambda m: ive(1, 2 * m) / ive(0, 2 * m) / m,
    "sphere": lambda m: (3 * m / math.tanh(3 * m) - 1) / (3 * m * m),
}
# Diameters at which volume over surface is 1 m.
UNIT_DIAMETER = {"slab": "2 m", "cylinder": "4 m", "sphere": "6 m"}


def pellet(reactions, shape="slab", **keywords):
    fs = Flowsheet(Liquid(["A", "B", "C"]), reactions)
    given = {"concentration": {"A": "1 mol/m^3"}, "diameter": UNIT_DIAMETER[shape], "diffusivity": "1 m^2/s"}
    fs.pellet = Pellet(shape=shape, **given | keywords)
    return fs


@pytest.mark.parametrize("shape", FIRST_ORDER)
@pytest.mark.parametrize("method", ["diffusion", "first-order", "generalised"])
def test_first_order_from_small_moduli_to_large(shape, method):
    fs = pellet([Reaction("A -> B", k="1 /s")], shape, effectiveness=method)
    for modulus in 0.01, 1, 8, 13, 26, 1000:
        fs.fix("reactions.r1.k", f"{modulus**2} /s")
        result = fs.solve()
        assert si(result, "pellet.effectiveness") == close(FIRST_ORDER[shape](modulus))
        assert si(result, "pellet.thiele_modulus") == close(modulus)


@pytest.mark.parametrize("order", [0, 0.5, 2])
@pytest.mark.parametrize("modulus", [100, 1000])
def test_a_deep_slab_at_any_order(order, modulus):
    k = f"{2 * modulus**2 / (order + 1)} (mol/m^3)^{1 - order}/s"
    result = pellet([Reaction("A -> B", k=k, orders={"A": order})]).solve()
    assert (si(result, "pellet.effectiveness"), si(result, "pellet.thiele_modulus")) == close(
        (1 / modulus, modulus), 2e-6
    )


@pytest.mark.parametrize("core", [0.1, 0.5, 0.95])
def test_the_dead_core_of_a_sphere_at_zero_order(core):
    k = 6 / 9 / (1 - 3 * core**2 + 2 * core**3)
    result = pellet([Reaction("A -> B", k=f"{k} mol/m^3/s", orders={})], "sphere").solve()
    assert si(result, "pellet.effectiveness") == close(1 - core**3)


def test_the_generalised_modulus_of_langmuir_hinshelwood_kinetics():
    def rate(s):
        return s.k * s.concentration["A"] / (1 + s.adsorption * s.concentration["A"])

    reaction = Reaction("A -> B", rate=rate, constants={"k": "1e4 /s", "adsorption": "2 m^3/mol"})
    deep = math.sqrt(2 * 1e4 / 2 * (1 - math.log(3) / 2))
    assert si(pellet([reaction]).solve(), "pellet.rate") == close(deep)
    assert si(pellet([reaction], effectiveness="generalised").solve(), "pellet.rate") == close(deep, 1e-4)


@pytest.mark.parametrize("method", ["diffusion", "first-order", "generalised"])
def test_a_reversible_reaction(method):
    result = pellet([Reaction("A <-> B", k="3 /s", equilibrium=3)], effectiveness=method).solve()
    assert si(result, "pellet.effectiveness") == close(math.tanh(2) / 2)


def test_reactions_in_series_with_diffusivities_by_species():
    reactions = [Reaction("A -> B", k="9 /s"), Reaction("B -> C", k="2 /s")]
    result = pellet(reactions, diffusivity={"A": "1 m^2/s", "B": "0.5 m^2/s", "C": "1 m^2/s"}).solve()
    # B = 18 / (4 - 9) × (cosh 3x / cosh 3 - cosh 2x / cosh 2)
    assert si(result, "pellet.rate[r2]") == close(2 * -3.6 * (math.tanh(3) / 3 - math.tanh(2) / 2))
    profile = result.profile("pellet")
    assert profile["concentration[A]"].to_numpy() == pytest.approx(
        np.cosh(3 * profile["radius"]) / math.cosh(3), abs=1e-6
    )


def test_resistances_in_series_and_their_verdicts():
    result = pellet([Reaction("A -> B", k="4 /s")], film=Film(mass_coefficient="2 m/s")).solve()
    resistances = np.array([1 / 2, 1 / (2 * math.tanh(2)) - 1 / 4, 1 / 4])
    shares = [si(result, f"pellet.{part}_share") for part in ("film", "pore", "reaction")]
    assert shares == close(resistances / resistances.sum())
    assert si(result, "pellet.weisz_prater") == close(2 * math.tanh(2))
    assert si(result, "pellet.mears") == close(1 / resistances.sum() / 2)
    assert "diffusion in the pores affects the rate" in result.remarks[0]


def test_the_diameter_for_an_effectiveness():
    fs = pellet([Reaction("A -> B", k="1 /s")], diameter=None)
    fs.fix("pellet.effectiveness", math.tanh(2) / 2)
    assert si(fs.solve(), "pellet.diameter") == close(4)


@pytest.mark.parametrize("modulus", [0.4, 3, 20])
def test_the_diffusivity_from_a_measured_effectiveness(modulus):
    fs = pellet([Reaction("A -> B", k="1 /s")], "sphere", diameter="6 mm", diffusivity=None)
    fs.fix("pellet.effectiveness", FIRST_ORDER["sphere"](modulus))
    assert si(fs.solve(), "pellet.diffusivity") == close((1e-3 / modulus) ** 2)


LIQUID = {"flow": "1 m^3/s", "concentration": {"A": "1 mol/m^3"}}


@pytest.mark.parametrize(
    ("k", "basis"), [("0.002 m^3/kg/s", None), ("4 /s", "pellet volume"), ("2.4 /s", "bed volume")]
)
@pytest.mark.parametrize(
    "size", [{"catalyst_mass": "1200 kg"}, {"volume": "1 m^3"}, {"length": "2 m", "area": "0.5 m^2"}]
)
def test_one_bed_on_every_basis(k, basis, size):
    slabs = Pellet(shape="slab", diameter="2 m", diffusivity="1 m^2/s", density="2000 kg/m^3")
    bed = PackedBed(pellet=slabs, rate_basis=basis, voidage=0.4, **size)
    result = chain(Liquid(["A", "B"]), [Reaction("A -> B", k=k)], LIQUID, bed=bed).solve()
    assert si(result, "bed.outlet.molar_flow[A]") == close(math.exp(-2.4 * math.tanh(2) / 2))
    assert (si(result, "bed.volume"), si(result, "bed.catalyst_mass")) == close((1, 1200))
    assert any(f"r1 per {basis or 'mass of catalyst'}" in note for note in result.assumptions)


def test_a_rate_per_volume_needs_its_basis():
    with pytest.raises(
        InputError, match=r"bed: the rate of .* is per volume.*rate_basis='bed volume' or 'pellet volume'"
    ):
        chain(Liquid(["A", "B"]), [Reaction("A -> B", k="1 /s")], LIQUID, bed=PackedBed(volume="1 m^3"))


@pytest.mark.parametrize("reactor", [CSTR, PackedBed])
def test_pellets_in_a_recycle(reactor):
    slabs = Pellet(shape="slab", diameter="2 m", diffusivity="1 m^2/s", density="2000 kg/m^3")
    units = {"mixer": Mixer(), "reactor": reactor(pellet=slabs), "splitter": Splitter(recycle_ratio=1)}
    fs = chain(Liquid(["A", "B"]), [Reaction("A -> B", k="0.002 m^3/kg/s")], LIQUID, **units)
    fs.connect(fs.splitter.recycle, fs.mixer)
    fs.fix("overall.conversion[A]", 0.8)
    damkohler = 4 if reactor is CSTR else 2 * math.log(3)
    assert si(fs.solve(), "reactor.catalyst_mass") == close(damkohler / (0.001 * math.tanh(2)))


def gas_bed(**keywords):
    gas = IdealGas(["A", "B"], molar_mass="30 g/mol")
    feed = {"molar_flow": {"A": "10 mol/s"}, "temperature": "500 K", "pressure": "2 bar"}
    packing = {"voidage": 0.4, "viscosity": "2e-5 Pa s", "diameter": "50 mm", "tubes": 100}
    catalyst = {} if "pellet" in keywords else {"bed_density": "1200 kg/m^3", "particle_diameter": "2 mm"}
    return chain(gas, [Reaction("A -> B", k="2e-4 m^3/kg/s")], feed, bed=PackedBed(**packing | catalyst | keywords))


AREA = 100 * math.pi * 0.025**2
FLUX = 0.3 / AREA
# P² falls linearly, and is gone at this length.
LONGEST = 2e5 / 2 / (FLUX * 0.6 / (0.002 * 0.4**3) * (150 * 0.6 * 2e-5 / 0.002 + 1.75 * FLUX) * R * 500 / (2e5 * 0.03))


def conversion_at(length):
    mean_pressure = 2 / 3 * LONGEST * (1 - (1 - length / LONGEST) ** 1.5)
    return 1 - math.exp(-2e-4 * 1200 * AREA * 2e5 / (R * 500) / 10 * mean_pressure)


@pytest.mark.parametrize("share", [0.3, 0.999])
def test_ergun_pressure_drop(share):
    result = gas_bed(length=f"{share * LONGEST} m").solve()
    assert si(result, "bed.outlet.pressure") == close(2e5 * math.sqrt(1 - share))
    assert si(result, "bed.conversion[A]") == close(conversion_at(share * LONGEST))


def test_the_length_for_a_conversion_against_pressure_drop():
    expected = brentq(lambda length: conversion_at(length) - 0.4, 0, LONGEST)
    assert si(gas_bed(conversion={"A": 0.4}).solve(), "bed.length") == close(expected)
    with pytest.raises(
        SolveError, match=f"nearest attainable is {conversion_at(LONGEST):.3f}"[:-1] + ".*pressure in bed runs out"
    ):
        gas_bed(conversion={"A": 0.99}).solve()


@pytest.mark.parametrize(
    "catalyst", [{}, {"pellet": Pellet(diameter="2 mm", density="2000 kg/m^3", diffusivity="1e-6 m^2/s")}]
)
def test_a_bed_whose_pressure_runs_out_is_refused_with_the_longest_length(catalyst):
    with pytest.raises(SolveError, match=f"bed.length = 50 m is too long.*longest possible bed is {LONGEST:.4g} m"):
        gas_bed(length="50 m", **catalyst).solve()
