"""Rate constants with a power of the temperature."""

import math

import pytest

from tearless import Arrhenius, Flowsheet, Liquid, Reaction, fit, sensitivity, sweep
from tests.units.chain import R, chain, close, si
from unit_models import CSTR


def tank(k):
    feed = {"flow": "1 L/s", "concentration": {"A": "1 mol/L"}, "temperature": "400 K"}
    return chain(Liquid(["A", "B"]), [Reaction("A -> B", k=k)], feed, tank=CSTR(volume="1 L", thermal="isothermal"))


def modified(kelvin, n=1.5):
    return 0.2 * kelvin**n * math.exp(-25e3 / (R * kelvin))


@pytest.mark.parametrize(
    "k",
    [
        Arrhenius("0.2 /s", "25 kJ/mol", n=1.5),
        Arrhenius("0.2 /s/K^1.5", "25 kJ/mol", n=1.5),
        Arrhenius(f"{modified(350)} /s", "25 kJ/mol", n=1.5, at="350 K"),
    ],
)
def test_each_form_gives_the_same_constant(k):
    assert si(tank(k).solve(), "tank.conversion[A]") == close(modified(400) / (1 + modified(400)))


def test_the_power_is_swept_and_differentiated():
    fs = tank(Arrhenius("0.2 /s", "25 kJ/mol", n=0))
    table = sweep(fs, {"reactions.r1.k.n": [-0.5, 1, 2]}, "tank.outlet.concentration[A]")
    assert list(table["tank.outlet.concentration[A]"]) == close([1e3 / (1 + modified(400, n)) for n in (-0.5, 1, 2)])
    fs.fix("reactions.r1.k.n", 1.5)
    slopes = sensitivity(fs, ["tank.conversion[A]"], ["reactions.r1.k.n", "feed.temperature"])
    spread = modified(400) / (1 + modified(400)) ** 2
    assert slopes["tank.conversion[A]", "reactions.r1.k.n"].magnitude == close(spread * math.log(400))
    assert slopes["tank.conversion[A]", "feed.temperature"].magnitude == close(spread * (1.5 + 25e3 / R / 400) / 400)


@pytest.mark.parametrize(("guess", "at"), [(0, None), (1, "600 K")])
def test_all_three_constants_are_fitted(guess, at):
    kelvins = [300, 400, 550, 800, 1200, 1800]
    fs = Flowsheet(Liquid(["A", "B"]), [Reaction("A -> B", k=Arrhenius("50 /s", "30 kJ/mol", n=guess, at=at))])
    data = {"temperature (K)": kelvins, "reactions.r1.k (1/s)": [modified(kelvin) for kelvin in kelvins]}
    fitted = fit(fs, data, vary=["reactions.r1.k", "reactions.r1.k.n"])
    found = [fitted[f"reactions.r1.k.{part}"].magnitude for part in ("factor", "energy", "n")]
    assert found == close([modified(600) if at else 0.2, 25e3, 1.5], 1e-5)
