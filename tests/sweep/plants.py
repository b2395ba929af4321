"""Small flowsheets with closed forms."""

import math

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

from tearless import Arrhenius, Flowsheet, Liquid, Reaction
from unit_models import CSTR, PFR, Feed

R = 8.31446261815324


def isothermal(reactor=PFR, reaction=None, **specifications):
    """k = 0.5 /s and 1 m³/s unless changed, so the Damköhler number is half the volume."""
    fs = Flowsheet(fluid=Liquid(["A", "B"]), reactions=[reaction or Reaction("A -> B", k="0.5 /s")])
    fs.feed = Feed(flow="1 m^3/s", concentration={"A": "1 mol/m^3"}, temperature="300 K")
    fs.reactor = reactor(thermal="isothermal", **(specifications or {"volume": "2 m^3"}))
    fs.connect(fs.feed, fs.reactor)
    return fs


def feed_effluent_volume(ua, conversion=0.8, feed_temperature=298.15):
    flow, capacity = 0.0125, 987 * 4184
    rise = 79.8e3 * 3800 / capacity
    inlet = feed_temperature + ua / (flow * capacity) * rise * conversion

    def slope(x):
        return flow / (3.38e6 / 60 * math.exp(-50e3 / R / (inlet + rise * x)) * (1 - x))

    return quad(slope, 0, conversion, epsrel=1e-12)[0]


def igniting_tank():
    """Adiabatic, with a rise of 150 K and a residence time of 1 s."""
    fs = Flowsheet(
        fluid=Liquid(["A", "B"], heat_capacity="1 kJ/L/K"),
        reactions=[Reaction("A -> B", k=Arrhenius("1e12 /s", "10000 K"), heat="-150 kJ/mol")],
    )
    fs.feed = Feed(flow="1 L/s", concentration={"A": "1 mol/L"}, temperature="300 K")
    fs.reactor = CSTR(volume="1 L")
    fs.connect(fs.feed, fs.reactor)
    return fs


def tank_conversions(feed_temperature, litres=1.0):
    """Every steady state of the igniting tank, lowest first."""

    def mismatch(x):
        return litres * 1e12 * np.exp(-10000 / (feed_temperature + 150 * x)) * (1 - x) - x

    grid = np.linspace(0, 1, 4001)
    crossings = np.flatnonzero(np.diff(np.sign(mismatch(grid))))
    return [brentq(mismatch, grid[i], grid[i + 1], xtol=1e-15) for i in crossings]
