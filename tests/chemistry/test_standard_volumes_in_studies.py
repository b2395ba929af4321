"""A gas's flow in Nm3/h, in sweeps, optimisations and fits."""

import pytest

from tearless import fit, optimize, sweep
from tearless.cli.sweep import _steps
from tests.chemistry.test_typed_input import gas_tank

X = "tank.conversion[A]"
pytestmark = pytest.mark.parametrize("flow", ["3.6 m3/h", "7.2 Nm3/h"])


def states_reference(notes):
    return any("0 °C and 101325 Pa" in note for note in notes)


def test_a_sweep(flow):
    fs = gas_tank(flow)
    before = fs.specifications
    for values in ["7.2 Nm3/h", "21.6 Nm3/h"], _steps(fs, "feed.flow", "7.2", "21.6 Nm3/h", 2, False):
        table = sweep(fs, {"feed.flow": values}, [X])
        assert table[X].tolist() == pytest.approx([1 / 2, 1 / 4])
        assert table.in_units("Nm3/h")["feed.molar_flow"].tolist() == pytest.approx([7.2, 21.6])
        assert states_reference(table.attrs["assumptions"])
    assert fs.specifications == before


def test_an_optimisation(flow):
    fs = gas_tank(flow)
    before = fs.specifications
    best = optimize(fs, maximize="feed.molar_flow", vary={"feed.flow": (0, "50 Nm3/h")}, subject_to={X: (0.25, None)})
    assert best["feed.flow"].m_as("Nm3/h") == pytest.approx(21.6, rel=1e-5)
    assert states_reference(best.assumptions)
    assert fs.specifications == before


def test_a_fit(flow):
    fs = gas_tank(flow)
    before = fs.specifications
    fitted = fit(fs, {"feed.flow (Nm3/h)": [7.2, 14.4, 28.8], X: [2 / 3, 1 / 2, 1 / 3]}, vary=["reactions.r1.k"])
    assert fitted["reactions.r1.k"].m_as("1/s") == pytest.approx(0.02, rel=1e-5)
    assert states_reference(fitted.notes)
    assert states_reference(fitted.results[0].assumptions)
    assert fs.specifications == before
