"""Seeded random rate functions in every reactor, alone and in a recycle, against SciPy."""

import numpy as np
import pytest

from tearless import optimize, simulate, solve_sequential, sweep
from tests.kinetics.laws import KINDS, REACTORS, flowsheet, integrate, reference

pytestmark = pytest.mark.filterwarnings("ignore::tearless.TearlessWarning")
PLACES = [(name, is_recycled) for name in REACTORS for is_recycled in (False, True)[: 1 + (name != "batch")]]


def drawn(kind, seed):
    return KINDS[kind](np.random.default_rng(seed))


def assert_agrees(chemistry, found, expected):
    """Radicals and cells are compared relatively at any level, and what is nearly used up to 1e-9 of the feed."""
    floor = np.array([1e-20 if j in "RX" else 1e-4 for j in chemistry.species]) * chemistry.fed.sum()
    assert (abs(np.array(found) - expected) / (expected + floor)).max() < 1e-5


@pytest.mark.parametrize(("reactor", "is_recycled"), PLACES)
@pytest.mark.parametrize("kind", KINDS)
def test_every_reactor(kind, reactor, is_recycled):
    # SciPy's boundary value solver does not solve every problem, so the first one that it does is taken.
    for seed in range(100 + PLACES.index((reactor, is_recycled)), 200, len(PLACES)):
        if (expected := reference(chemistry := drawn(kind, seed), reactor, is_recycled)) is not None:
            break
    fs, product = flowsheet(chemistry, reactor, is_recycled)
    result = fs.solve()
    assert_agrees(chemistry, [result[f"{product}.concentration[{j}]"].m for j in chemistry.species], expected)


@pytest.mark.parametrize("kind", KINDS)
def test_the_sequential_solve(kind):
    fs, product = flowsheet(chemistry := drawn(kind, 1), "tube", True)
    result = solve_sequential(fs)
    found = [result[f"{product}.concentration[{j}]"].m for j in chemistry.species]
    assert_agrees(chemistry, found, reference(chemistry, "tube", True))


@pytest.mark.parametrize("kind", KINDS)
def test_a_start_up_from_the_feed(kind):
    chemistry = drawn(kind, 3)
    fed, time = chemistry.fed, chemistry.time
    run = simulate(flowsheet(chemistry, "tank", False)[0], f"{2 * time} s", initial="feed", rtol=1e-7)
    expected = integrate(lambda c: (fed - c) / time + chemistry.formation(c), fed, 2 * time).y[:, -1]
    assert_agrees(chemistry, [run[f"reactor.outlet.concentration[{j}]"][-1].m for j in chemistry.species], expected)


@pytest.mark.parametrize("kind", KINDS)
def test_a_sweep_over_two_decades(kind):
    fs, product = flowsheet(chemistry := drawn(kind, 4), "tank", False)
    times, paths = (
        chemistry.time * np.geomspace(0.03, 3, 9),
        [f"{product}.concentration[{j}]" for j in chemistry.species],
    )
    table = sweep(fs, {"reactor.volume": (times, "m^3")}, paths)
    for row in 0, 4, 8:
        chemistry.time = times[row]
        assert_agrees(chemistry, [table[path].iloc[row] for path in paths], reference(chemistry, "tank", False))


@pytest.mark.parametrize("reactor", ["tank", "tube"])
@pytest.mark.parametrize("kind", ["radical", "singular"])
def test_the_smallest_reactor_for_a_conversion(kind, reactor):
    chemistry = drawn(kind, 0)
    # Well short of equilibrium, where any larger reactor would do as well.
    chemistry.time /= 30
    fs, _ = flowsheet(chemistry, reactor, False)
    time, conversion = chemistry.time, 1 - reference(chemistry, reactor, False)[0] / chemistry.fed[0]
    fs.fix("reactor.volume", f"{2 * time} m^3")
    sizes = {"reactor.volume": (f"{time / 10} m^3", f"{10 * time} m^3")}
    best = optimize(fs, minimize="reactor.volume", vary=sizes, subject_to={"reactor.conversion[A]": (conversion, None)})
    assert best.objective.m == pytest.approx(time, rel=1e-5)


def test_a_negative_carrier_and_a_negative_reactant_do_not_make_a_root():
    fs, product = flowsheet(chemistry := drawn("radical", 22), "tank", False)
    result = fs.solve()
    found = [result[f"{product}.concentration[{j}]"].m for j in chemistry.species]
    assert_agrees(chemistry, found, reference(chemistry, "tank", False))
