"""Small flowsheets whose behaviour has a closed form."""

import numpy as np

from tearless import Flowsheet, Liquid, Reaction
from unit_models import CSTR, BatchReactor, Feed

R = 8.314462618153241
K, FACTOR, ENERGY = "reactions.r1.k", "reactions.r1.k.factor", "reactions.r1.k.energy"


def scatter(count, size, seed=0):
    return size * np.random.default_rng(seed).normal(size=count)


def chemistry(*reactions):
    return Flowsheet(fluid=Liquid(["A", "B", "C"]), reactions=reactions)


def series(first="0.2 /min", second="0.05 /min"):
    return Reaction("A -> B", k=first), Reaction("B -> C", k=second)


def flowing(*reactions, unit=CSTR, **keywords):
    """10 L, fed 1 L/min of 1 mol/L A."""
    fs = chemistry(*reactions)
    fs.feed = Feed(flow="1 L/min", concentration={"A": "1 mol/L"}, temperature="330 K")
    fs.reactor = unit(**{"volume": "10 L", "thermal": "isothermal"} | keywords)
    fs.connect(fs.feed, fs.reactor)
    return fs


def batch(*reactions):
    fs = chemistry(*reactions)
    fs.reactor = BatchReactor(volume="1 L", concentration={"A": "1 mol/L"}, temperature="330 K", thermal="isothermal")
    return fs


def series_concentrations(time, first, second):
    return np.exp(-first * time), first / (second - first) * (np.exp(-first * time) - np.exp(-second * time))


def found(fitted, path, unit):
    """An estimate and its standard error."""
    return fitted[path].m_as(unit), fitted.standard_error(path).m_as(unit)
