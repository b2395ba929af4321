"""What has been released must stay, and the layers must not reach upwards."""

import re
from pathlib import Path

import pytest

import tearless
import unit_models

RELEASED = {
    tearless: """Arrhenius Event Experiment Flowsheet HeatCapacity IdealGas InputError Liquid Pulse Ramp RateTable
        Reaction Result Schedule SolveError SpecificationError Step TearlessError TearlessWarning Unit compare fit
        optimize quantity sensitivity simulate solve_sequential steady_states sweep trace use_as_idaes_solver""",
    unit_models: """BatchReactor CSTR ConversionReactor Coolant DispersionReactor EquilibriumReactor Feed Film
        HeatExchanger Heater Jacket Mixer PFR PackedBed Pellet Separator Splitter Wall""",
}


@pytest.mark.parametrize("package", RELEASED, ids=lambda package: package.__name__)
def test_the_public_names(package):
    assert set(package.__all__) == set(RELEASED[package].split())
    assert all(callable(getattr(package, name)) for name in package.__all__)


@pytest.mark.parametrize(("package", "above"), [(tearless, "unit_models|flowsheets"), (unit_models, "flowsheets")])
def test_imports_run_downwards_only(package, above):
    upward = re.compile(rf"^\s*(from|import) ({above})\b", re.M)
    sources = Path(package.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if upward.search(path.read_text(encoding="utf-8"))] == []
