"""Plants with several steady states, each with its balances solved in closed form."""

import numpy as np
from scipy.optimize import brentq

from tearless import Arrhenius, Flowsheet, Liquid, Reaction
from unit_models import CSTR, PFR, Feed, HeatExchanger, Separator

# The chemostats hold 1 m^3, so their flow in m^3/h is the dilution rate. Concentrations are in mol/m^3.
FED, YIELD = 4.0, 0.4
MU, KS, KI = "reactions.growth.mu", "reactions.growth.ks", "reactions.growth.ki"
BIOMASS = "reactor.outlet.concentration[X]"


def chemostat(mu=0.53, ks=0.12, ki=None, death=None, dilution=0.3, retained=None):
    def growth(s):
        substrate = s.concentration["S"]
        return s.mu * substrate / (s.ks + substrate + (substrate**2 / s.ki if ki else 0)) * s.concentration["X"]

    constants = {"mu": f"{mu} /h", "ks": f"{ks} mol/m^3"} | ({"ki": f"{ki} mol/m^3"} if ki else {})
    reactions = [Reaction("2.5 S -> X", rate=growth, constants=constants, name="growth")]
    reactions += [Reaction("X -> D", k=f"{death} /h", name="death")] if death else []
    fs = Flowsheet(Liquid(["X", "S", "D"]), reactions)
    fs.feed = Feed(flow=f"{dilution} m^3/h", concentration={"S": f"{FED} mol/m^3"})
    fs.reactor = CSTR(volume="1 m^3", thermal="isothermal")
    fs.connect(fs.feed, fs.reactor)
    if retained:
        fs.settler = Separator(recovery={"X": retained, "S": 0.2}, flow_recovery=0.2, outlets=("sludge", "effluent"))
        fs.connect(fs.reactor, fs.settler)
        fs.connect(fs.settler.sludge, fs.reactor)
    return fs


def biomass(dilution, mu=0.53, ks=0.12, ki=np.inf, death=0.0):
    """That of the stable living state, or none if there is no such state."""
    rate = dilution + death
    gap = (mu - rate) ** 2 - 4 * rate**2 * ks / ki
    if mu <= rate or gap < 0:
        return 0.0
    substrate = 2 * rate * ks / (mu - rate + np.sqrt(gap))
    return max(YIELD * (FED - substrate) * dilution / rate, 0.0)


def autocatalator(k=1.0, decay=0.02, volume=10.0):
    """A + 2 B -> 3 B and B -> C, fed 1 m^3/s of 1 mol/m^3 A and no B."""
    reactions = [Reaction("A + 2 B -> 3 B", k=f"{k} m^6/mol^2/s"), Reaction("B -> C", k=f"{decay} /s")]
    fs = Flowsheet(Liquid(["A", "B", "C"]), reactions)
    fs.feed = Feed(flow="1 m^3/s", concentration={"A": "1 mol/m^3"})
    fs.reactor = CSTR(volume=f"{volume} m^3", thermal="isothermal")
    fs.connect(fs.feed, fs.reactor)
    return fs


def autocatalyst(time, k=1.0, decay=0.02):
    """B on the upper half of the closed curve of living states."""
    loss = 1 + decay * time
    gap = 1 - 4 * loss**2 / (k * time)
    return (1 + np.sqrt(gap)) / (2 * loss) if gap >= 0 else 0.0


# A first-order reaction that can warm its liquid by RISE, with k in 1/s at 350 K and E/R in K.
K350, ENERGY, RISE = 0.01, 9000.0, 100.0
R = 8.314462618153241


def warming(k=K350, energy=ENERGY, rise=RISE, temperature=300.0):
    constant = Arrhenius(f"{k} /s", f"{energy * R} J/mol", at="350 K")
    reaction = Reaction("A -> B", k=constant, heat=f"{-4 * rise} kJ/mol")
    fs = Flowsheet(Liquid(["A", "B"], heat_capacity="4 kJ/L/K"), [reaction])
    fs.feed = Feed(flow="1 L/s", concentration={"A": "1 mol/L"}, temperature=f"{temperature} K")
    return fs


def rate_constant(temperature, k=K350, energy=ENERGY):
    return k * np.exp(-energy * (1 / temperature - 1 / 350))


def hot_tank(volume=50.0, **constants):
    fs = warming(**constants)
    fs.reactor = CSTR(volume=f"{volume} L")
    fs.connect(fs.feed, fs.reactor)
    return fs


def roots(function, low=1e-12, high=1 - 1e-12, count=400):
    grid = np.linspace(low, high, count)
    values = np.array([function(x) for x in grid])
    return [brentq(function, grid[n], grid[n + 1], xtol=1e-14) for n in np.flatnonzero(values[:-1] * values[1:] < 0)]


def tank_conversions(time, temperature, k=K350, energy=ENERGY, rise=RISE):
    return roots(lambda x: x - time * rate_constant(temperature + rise * x, k, energy) * (1 - x))


def preheated_tube(ua=8.0, volume=100.0, **constants):
    """With equal heat capacity flows of 4 kW/K, the feed gains ua / 4 times the tube's own rise."""
    fs = warming(**{"rise": 30.0} | constants)
    fs.exchanger = HeatExchanger(ua=f"{ua} kW/K")
    fs.reactor = PFR(volume=f"{volume} L")
    fs.connect(fs.feed, fs.exchanger.cold, fs.reactor, fs.exchanger.hot)
    return fs


def tube_time(conversion, ua, temperature=300.0, k=K350, energy=ENERGY, rise=30.0):
    """The space time in which the loop reaches a conversion, by quadrature in ln(1 - x)."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    depth = -np.log1p(-conversion)
    x = -np.expm1(-depth * (nodes + 1) / 2)
    return depth / 2 * weights @ (1 / rate_constant(temperature + rise * (ua / 4 * conversion + x), k, energy))
