"""Properties that every network has, tried on seeded random ones."""

import pytest
from pytest import approx

from tearless import compare
from tests.sequential.networks import imbalances, network


@pytest.mark.parametrize("seed", range(6))
def test_balances_close_methods_agree_and_design_inverts_rating(seed):
    built = network(seed)
    fs, reactor = built.fs, built.reactors[0]
    rated = compare(fs)
    assert rated.agree, rated
    for result in rated.simultaneous, rated.sequential:
        assert imbalances(built, result) == approx({"mass": 0, "inert": 0, "energy": 0}, abs=1e-6)

    # Less than the rating gave is always within reach.
    path = "overall.conversion[A]" if len(built.reactors) == 1 else f"{reactor}.conversion[A]"
    wanted = 0.8 * rated.simultaneous[path].m
    fs.free(f"{reactor}.volume")
    fs.fix(path, wanted)
    designed = compare(fs)
    assert designed.agree, designed
    fs.free(path)
    fs.fix(f"{reactor}.volume", designed.sequential[f"{reactor}.volume"])
    assert fs.solve()[path].m == approx(wanted, rel=1e-5)
