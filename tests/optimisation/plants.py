"""Small flowsheets whose optima are known in closed form."""

from tearless import Flowsheet, Liquid, Reaction
from unit_models import CSTR, Feed

# In SI: the two rate constants, the flow and the concentration of A.
K1, K2, FLOW, FED = 0.5, 0.2, 1e-3, 1000.0


def series_flowsheet():
    """A -> B -> C, both of first order, with only the feed in place."""
    fs = Flowsheet(
        fluid=Liquid(["A", "B", "C"]),
        reactions=[Reaction("A -> B", k=f"{K1} /s"), Reaction("B -> C", k=f"{K2} /s")],
    )
    fs.feed = Feed(flow=f"{FLOW} m^3/s", concentration={"A": f"{FED} mol/m^3"})
    return fs


def one_reactor(reactor):
    fs = series_flowsheet()
    fs.reactor = reactor
    fs.connect(fs.feed, fs.reactor)
    return fs


def three_tanks(**volume):
    """Three tanks that convert 90 % of A between them. ``volume`` is that of the second and third."""
    fs = series_flowsheet()
    fs.first, fs.second, fs.third = CSTR(), CSTR(**volume), CSTR(**volume)
    fs.connect(fs.feed, fs.first, fs.second, fs.third)
    fs.fix("overall.conversion[A]", 0.9)
    return fs


def total_volume(fs):
    return fs.first.volume + fs.second.volume + fs.third.volume
