"""Studies that have no optimum, and statements that make no sense."""

import pytest
from pyomo.environ import Constraint, Objective, SolverFactory, Var, units

from flowsheets import minimum_volume_cstr
from tearless import InputError, SolveError, SpecificationError, optimize, quantity
from tests.optimisation.plants import one_reactor, three_tanks, total_volume
from unit_models import CSTR, PFR

VOLUME = {"reactor.volume": ("1 L", "10 L")}


def refusal(error, fs, **study):
    before = fs.specifications
    with pytest.raises(error) as caught:
        optimize(fs, **study)
    assert fs.specifications == before
    return str(caught.value)


def test_conflicting_limits_are_named_and_the_innocent_are_not():
    limits = {"reactor.conversion[A]": (0.8, None), "reactor.yield[C]": (None, 0.1), "reactor.yield[B]": (0.01, None)}
    message = refusal(SolveError, one_reactor(CSTR()), minimize="reactor.volume", vary=VOLUME, subject_to=limits)
    assert "infeasible: reactor.conversion[A] >= 0.8 and reactor.yield[C] <= 0.1 cannot hold together" in message
    assert "yield[B]" not in message


@pytest.mark.parametrize("limit", [(0.9, None), 0.9])
def test_a_limit_out_of_range_names_the_bound_and_the_nearest_value(limit):
    limits = {"reactor.conversion[A]": limit}
    message = refusal(SolveError, one_reactor(CSTR()), maximize="reactor.yield[B]", vary=VOLUME, subject_to=limits)
    assert "cannot be met while reactor.volume <= 0.01 m^3" in message
    assert f"reactor.conversion[A] = {5 / 6:.6g}" in message


def test_a_specification_beyond_equilibrium_over_the_whole_range():
    vary = {"reactor.temperature": ("700 K", "800 K")}
    message = refusal(SolveError, minimum_volume_cstr.build(), minimize="reactor.volume", vary=vary)
    assert "infeasible" in message and "reactor.conversion[A] = 0.62 cannot be reached" in message


@pytest.mark.parametrize(
    ("kind", "goal"), [(CSTR, "reactor.volume"), (CSTR, "reactor.conversion[A]"), (PFR, "reactor.conversion[A]")]
)
def test_an_endless_volume_is_unbounded(kind, goal):
    message = refusal(SolveError, one_reactor(kind(volume="1 L")), maximize=goal, vary=["reactor.volume"])
    assert "unbounded" in message and "Give reactor.volume an upper bound" in message


def test_an_objective_that_runs_off_inside_the_ranges_is_unbounded():
    fs = one_reactor(CSTR(conversion={"A": 0.5}))
    assert "unbounded" in refusal(SolveError, fs, maximize="reactor.volume", vary={"reactor.conversion[A]": (0.1, 1)})


def test_pyomo_is_told_which_it_is():
    fs = one_reactor(CSTR())
    fs.goal = Objective(expr=-fs.reactor.volume)
    assert SolverFactory("tearless").solve(fs).solver.termination_condition == "unbounded"
    fs.impossible = Constraint(expr=fs.expression("reactor.yield[B]") >= 0.5)
    assert SolverFactory("tearless").solve(fs).solver.termination_condition == "infeasible"


def test_the_time_limit():
    fs = one_reactor(PFR())
    assert "time limit" in refusal(SolveError, fs, maximize="reactor.yield[B]", vary=VOLUME, time_limit=1e-6)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"maximize": None}, "needs an objective"),
        ({"minimize": "reactor.volume"}, "not both"),
        ({"maximize": "reactor.yeild[B]"}, "Did you mean"),
        ({"maximize": 3}, "Give a path"),
        ({"vary": {"reactor.volume": (1, 10)}}, "has no unit"),
        ({"vary": {"reactor.volume": ("10 L", "1 L")}}, "runs from '10 L' down to '1 L'"),
        ({"vary": {"reactor.volume": "1 L"}}, "Give (low, high)"),
        ({"vary": ["reactor.volume", " reactor.volume"]}, "twice"),
        ({"vary": ["reactor.profile.temperature"]}, 'thermal="isothermal"'),
        ({"subject_to": {"feed.profile.temperature": (None, "300 K")}}, "feed has no profile"),
        ({"subject_to": {"reactor.profile.temprature": (None, "300 K")}}, "Did you mean"),
        ({"subject_to": ["reactor.volume <= 2"]}, "Give a dict"),
        ({"subject_to": {"reactor.conversion[A]": (80, None)}}, "for 80 per cent"),
        ({"starts": 0}, "whole number"),
        ({"start": "earlier"}, "is not a result"),
    ],
)
def test_bad_statements(change, words):
    study = {"maximize": "reactor.yield[B]", "vary": VOLUME} | change
    assert words in refusal(InputError, one_reactor(PFR(volume="2 L")), **study)


def test_expressions_must_be_in_si_and_of_this_flowsheet():
    fs, other = one_reactor(CSTR()), one_reactor(CSTR())
    study = {"maximize": "reactor.yield[B]", "vary": VOLUME}
    assert "does not convert" in refusal(InputError, fs, **study, subject_to=[fs.reactor.volume <= 2 * units.L])
    assert "not in this" in refusal(InputError, fs, **study, subject_to=[other.reactor.volume <= quantity("2 L")])


def test_too_few_or_too_many_degrees_of_freedom():
    fs = three_tanks()
    assert "Too few" in refusal(SpecificationError, fs, minimize=total_volume(fs), vary=["first.volume"])
    fs = one_reactor(CSTR(conversion={"A": 0.5}))
    assert "already settle reactor.volume" in refusal(SpecificationError, fs, minimize="reactor.volume", vary=VOLUME)
    fs.price = Var()
    vary = ["reactor.conversion[A]"]
    assert "price, which nothing" in refusal(SpecificationError, fs, minimize=fs.price * fs.reactor.volume, vary=vary)
