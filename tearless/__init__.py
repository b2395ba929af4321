"""Tearless: reactors, exchangers and their recycles, solved at once. The units are in ``unit_models``."""

from importlib import import_module
from typing import Any

from tearless.errors import InputError, SolveError, SpecificationError, TearlessError, TearlessWarning
from tearless.solver.registration import register_solver

# Loaded on first use, because IDAES takes seconds to import and the command's help must not wait for it.
_HOMES = {
    "Arrhenius": "chemistry.reactions",
    "Flowsheet": "flowsheet",
    "HeatCapacity": "chemistry.heat_capacity",
    "IdealGas": "chemistry.fluids",
    "Liquid": "chemistry.fluids",
    "RateTable": "chemistry.rate_table",
    "Reaction": "chemistry.reactions",
    "Result": "result",
    "Unit": "model.unit",
    "Experiment": "studies.fit",
    "Event": "studies.simulate",
    "Pulse": "studies.simulate",
    "Ramp": "studies.simulate",
    "Schedule": "studies.simulate",
    "Step": "studies.simulate",
    "compare": "studies.compare",
    "fit": "studies.fit",
    "optimize": "studies.optimize",
    "sensitivity": "studies.sensitivity",
    "simulate": "studies.simulate",
    "solve_sequential": "studies.sequential",
    "steady_states": "studies.steady_states",
    "sweep": "studies.sweep",
    "trace": "studies.trace",
    "quantity": "model.dimensions",
    "use_as_idaes_solver": "solver.plugin",
}

__all__ = ["InputError", "SolveError", "SpecificationError", "TearlessError", "TearlessWarning"]
__all__ += list(_HOMES)

register_solver()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tearless' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"tearless.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
