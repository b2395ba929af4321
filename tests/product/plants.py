"""Flowsheets with closed-form answers, for the tests of Pyomo's tools."""

import math

import pyomo.environ as pyo

from tearless import Arrhenius, Liquid, Reaction
from tests.units.chain import R, chain


def rate_constant(temperature):
    return 1e6 * math.exp(-40e3 / R / temperature)


WARM_RATE = rate_constant(350)


def warm(**units):
    """A -> B in 1 m³/s of liquid at 350 K, which the reaction warms by 10 K in all."""
    reaction = Reaction("A -> B", k=Arrhenius("1e6 /s", "40 kJ/mol"), heat="-40 kJ/mol")
    feed = {"flow": "1 m^3/s", "concentration": {"A": "1 mol/L"}, "temperature": "350 K", "pressure": "1 bar"}
    return chain(Liquid(["A", "B"], heat_capacity="4 MJ/m^3/K"), [reaction], feed, **units)


def enclosed(flowsheet):
    model = pyo.ConcreteModel()
    model.fs = flowsheet
    return model


def solved(model, **keywords):
    results = pyo.SolverFactory("tearless").solve(model, **keywords)
    assert pyo.check_optimal_termination(results), results.solver.message
    return model
