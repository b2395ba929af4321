"""Derivatives against closed forms and finite differences."""

import math
import pickle

import pytest
from pyomo.environ import Param
from pytest import approx

from flowsheets import cooled_bed, feed_effluent, optimal_recycle
from tearless import Flowsheet, IdealGas, InputError, Reaction, sensitivity
from tests.optimisation.plants import FLOW, K1, one_reactor
from unit_models import CSTR, PFR, Feed


@pytest.mark.filterwarnings("ignore:This steady state is unstable")
@pytest.mark.parametrize(
    ("build", "outputs", "inputs"),
    [
        (
            feed_effluent.build,
            ["reactor.volume", "exchanger.duty"],
            ["exchanger.ua", "feed.temperature", "reactor.conversion[A]", "reactions.r1.heat"],
        ),
        (
            cooled_bed.build,
            ["bed.hot_spot_temperature", "bed.hot_spot_position", "bed.outlet.pressure"],
            ["bed.wall.temperature", "bed.length", "reactions.r1.k.energy"],
        ),
        (optimal_recycle.build, ["reactor.volume"], ["splitter.recycle_ratio", "overall.conversion[A]"]),
    ],
)
def test_against_finite_differences(build, outputs, inputs):
    fs = build()
    found = sensitivity(fs, outputs, inputs, rtol=1e-9)
    for path in inputs:
        value, sides = found.result[path], []
        for factor in 1 + 1e-4, 1 - 1e-4:
            with fs.trial():
                fs.fix(path, factor * value)
                sides.append(fs.solve(rtol=1e-9, start=found.result))
        for output in outputs:
            slope = (sides[0][output] - sides[1][output]) / (2e-4 * value)
            noise = 1e-5 * abs(found.result[output].m / value.m)
            assert found[output, path].m_as(slope.units) == approx(slope.m, rel=1e-4, abs=noise)


def test_units_and_elasticities_in_closed_form():
    """A tube's volume is -(flow / k) ln(1 - X)."""
    found = sensitivity(one_reactor(PFR(conversion={"A": 0.9})), "reactor.volume")
    assert found["reactor.volume", "feed.flow"].m_as("s") == approx(math.log(10) / K1, rel=1e-7)
    assert found["reactor.volume", "reactor.conversion[A]"].m_as("L") == approx(1e3 * FLOW / K1 / 0.1, rel=1e-6)
    elasticity = found.elasticities.loc["reactor.volume"]
    assert elasticity[["feed.flow", "reactions.r1.k", "reactions.r2.k"]].tolist() == approx([1, -1, 0], abs=1e-9)
    assert found.table["input"][0] == "reactor.conversion[A]"
    assert "m^3/(m^3/s)" in repr(pickle.loads(pickle.dumps(found)))


def test_expressions_parameters_and_what_is_undefined():
    fs = one_reactor(CSTR(conversion={"A": 0.5}))
    fs.price = Param(mutable=True, initialize=3.0)
    outputs = {"cost": fs.price * fs.reactor.volume, "pressure": "reactor.outlet.pressure"}
    found = sensitivity(fs, outputs, [fs.price, "feed.flow"])
    assert found.derivatives.loc["cost"].tolist() == approx([FLOW / K1, 3 / K1])
    assert found.derivatives.loc["pressure"].isna().all()


def test_by_the_fraction_that_makes_up_the_rest():
    fs = Flowsheet(fluid=IdealGas(["A", "B"]), reactions=[Reaction("A -> B", k="1 /s")])
    fs.feed = Feed(molar_flow="2 mol/s", mole_fraction={"A": 0.6, "B": 0.4}, temperature="500 K", pressure="1 bar")
    fs.reactor = CSTR(conversion={"A": 0.75})
    fs.connect(fs.feed, fs.reactor)
    found = sensitivity(fs, "reactor.outlet.molar_flow[A]", ["feed.mole_fraction[A]", "feed.mole_fraction[B]"])
    assert found.derivatives.iloc[0].tolist() == approx([0.5, -0.5])


def test_refusals():
    fs = one_reactor(CSTR(conversion={"A": 0.5}))
    with pytest.raises(InputError, match=r"reactor\.volume is not a specification"):
        sensitivity(fs, "reactor.yield[B]", "reactor.volume")
    with pytest.raises(InputError, match="outputs is empty"):
        sensitivity(fs, [])
    with pytest.raises(InputError, match=r"Did you mean 'feed\.flow'"):
        sensitivity(fs, "reactor.volume")["reactor.volume", "feed.flw"]
