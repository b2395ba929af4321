"""Bounds and inequalities on what varies along a tube hold in every study, or the study says that they do not."""

import math

import pyomo.environ as pyo
import pytest

from tearless import InputError, Liquid, Reaction, SolveError, TearlessWarning, optimize, solve_sequential, sweep
from tests.product.plants import solved, warm
from tests.units.chain import chain, close, si
from unit_models import PFR


def series(volume):
    """A -> B -> C with k = 1 and 2 per second, so that B is exp(-t) - exp(-2t) and peaks at 1/4 mol/s."""
    reactions = [Reaction("A -> B", k="1 /s"), Reaction("B -> C", k="2 /s")]
    feed = {"flow": "1 m^3/s", "concentration": {"A": "1 mol/m^3"}}
    return chain(Liquid(["A", "B", "C"]), reactions, feed, reactor=PFR(volume=f"{volume} m^3"))


def limit_intermediate(fs, most, how="bound"):
    flow = fs.reactor.axis.state[0].molar_flow["B"]
    if how == "bound":
        flow.setub(most)
    else:
        fs.reactor.axis.limit = pyo.Constraint(expr=flow <= most)
    return fs


@pytest.mark.parametrize("how", ["bound", "inequality"])
@pytest.mark.parametrize("method", [lambda fs: fs.solve(), solve_sequential])
def test_a_limit_that_is_broken_only_inside_the_tube_fails_the_audit(how, method):
    fs = series(5)
    method(fs)
    with pytest.raises(SolveError, match=r"reaches 0\.2(5|49).* limit is 0\.249"):
        method(limit_intermediate(fs, 0.249, how))


def test_a_bound_can_be_moved_between_solves():
    fs = limit_intermediate(series(5), 0.2)
    with pytest.raises(SolveError, match="molar_flow_B_upper_bound"):
        fs.solve()
    assert si(limit_intermediate(fs, 0.2501).solve(), "reactor.conversion[A]") == close(1 - math.exp(-5))


def test_a_sweep_fails_just_the_points_that_break_a_bound():
    volumes = [0.05 * n for n in range(1, 12)]
    with pytest.warns(TearlessWarning, match="did not solve"):
        table = sweep(limit_intermediate(series(1), 0.21), {"reactor.volume": (volumes, "m^3")}, [])
    assert list(table["status"] == "ok") == [math.exp(-t) - math.exp(-2 * t) < 0.21 for t in volumes]


def test_optimisers_keep_to_a_bound():
    fs = limit_intermediate(series(0.1), 0.21)
    model = fs.to_pyomo()
    best = optimize(fs, maximize="reactor.conversion[A]", vary={"reactor.volume": ("0.01 m^3", "0.6 m^3")})
    model.reactor.volume.unfix()
    model.reactor.volume.bounds = 0.01, 0.6
    model.most = pyo.Objective(expr=model.reactor.conversion["A"], sense=pyo.maximize)
    assert (si(best, "reactor.conversion[A]"), pyo.value(solved(model).most)) == close((0.3, 0.3))


@pytest.mark.parametrize("holder", ["", "reactor"])
def test_a_limit_on_a_profile_is_refused_outside_its_axis(holder):
    fs = series(5)
    block = fs.component(holder) if holder else fs
    block.limit = pyo.Constraint(expr=fs.reactor.axis.state[0].molar_flow["B"] <= 2)
    with pytest.raises(InputError, match=r"varies along its unit.*set the constraint on .*reactor\.axis"):
        fs.solve()


def test_a_bound_on_the_hot_spot_is_audited():
    fs = warm(reactor=PFR(conversion={"A": 0.5}))
    fs.expression("reactor.hot_spot_temperature").setub(354)
    with pytest.raises(SolveError, match="hot_spot_temperature_upper_bound"):
        fs.solve()
    fs.expression("reactor.hot_spot_temperature").setub(356)
    assert si(fs.solve(), "reactor.hot_spot_temperature") == close(355)
