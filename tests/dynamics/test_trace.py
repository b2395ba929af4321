"""Continuation, against folds and Hopf points known in closed form."""

import math
import pickle

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from flowsheets import feed_effluent_multiplicity, oscillating_cstr
from tearless import InputError, Liquid, Reaction, trace
from tests.dynamics.plants import chemostat, first_order, line, si
from unit_models import CSTR, Feed


def test_folds_and_the_hopf_point_are_exact():
    def k(conversion):
        return conversion / (1 - conversion) * math.exp(-14 * conversion / 3) / 60

    fs = oscillating_cstr.build()
    before = fs.specifications
    curve = trace(fs, oscillating_cstr.K, ("0.05 /min", "0.2 /min"))
    ignition, extinction = sorted(np.roots([14, -14, 3]))
    # The trace 14 x - 3 - 1 / (1 - x) also vanishes on the saddles, which is no Hopf point.
    hopf = max(np.roots([14, -17, 4]))
    assert [point.kind for point in curve.points] == ["ignition", "extinction", "hopf"]
    assert [si(point.value) for point in curve.points] == pytest.approx([k(ignition), k(extinction), k(hopf)], rel=1e-8)
    determinant = 3 / (1 - hopf) - 14 * hopf
    assert curve.hopf_points[0].period.m_as("min") == pytest.approx(2 * math.pi / math.sqrt(determinant), rel=1e-6)
    assert fs.specifications == before
    assert pickle.loads(pickle.dumps(curve)).table("reactor.temperature")["stable"].iloc[[0, -1]].all()


def test_folds_on_a_mesh_match_quadrature():
    from scipy.integrate import quad

    rise = 79.8e3 * 3.8 / (987 * 4.184)
    gain = 6000e3 / (750 * 987 * 4.184)

    def volume(conversion):
        def slowness(x):
            return 1 / (
                3.38e6 * math.exp(-50e3 / 8.31446261815324 / (298.15 + rise * (gain * conversion + x))) * (1 - x)
            )

        return 0.75 * quad(slowness, 0, conversion, epsrel=1e-11)[0]

    extinction = minimize_scalar(volume, bounds=(0.7, 0.999), method="bounded", options={"xatol": 1e-9}).fun
    curve = trace(feed_effluent_multiplicity.build(), "reactor.volume", ("190 L", "210 L"))
    assert [point.kind for point in curve.points] == ["extinction"]
    assert si(curve.extinctions[0].value) == pytest.approx(extinction, rel=1e-6)


def test_washout_is_an_exchange_of_stability():
    curve = trace(chemostat(), "reactor.volume", ("1 L", "20 L"))
    assert [(point.kind, point.value.m_as("L")) for point in curve.points] == [("exchange", pytest.approx(2))]
    assert si(curve["reactor.conversion[A]"]).max() == pytest.approx(0.9)


def test_an_isola_is_closed():
    fs = line(
        Liquid(["A", "B", "C"]),
        [Reaction("A -> B", k="1 L^2/mol^2/s", orders={"A": 1, "B": 2}), Reaction("B -> C", k="0.05 /s")],
        Feed(flow="1 L/s", concentration={"A": "1 mol/L"}),
        CSTR(volume="20 L", thermal="isothermal"),
    )
    curve = trace(fs, "reactor.volume", ("2 L", "100 L"))
    # Living states exist where τ ≥ 4 (1 + 0.05 τ)².
    assert sorted(point.value.m_as("L") for point in curve.folds) == pytest.approx(sorted(np.roots([0.01, -0.6, 4])))
    assert len(set(curve.pieces)) == 2


@pytest.mark.parametrize(
    ("path", "between", "words"),
    [
        ("reactor.conversion[A]", (0.1, 0.5), "not a specification"),
        ("reactor.volume", "1 L", "not a range"),
        ("reactor.volume", ("1 L", "1 L"), "is empty"),
    ],
)
def test_bad_input_is_refused(path, between, words):
    with pytest.raises(InputError, match=words):
        trace(first_order(), path, between)
