"""Small flowsheets that several of these tests share."""

from tearless import Arrhenius, Flowsheet, IdealGas, Liquid, Reaction
from unit_models import Feed, Mixer, Splitter


def chain(fs, **units):
    fs.connect(*(fs.add(name, unit) for name, unit in units.items()))
    return fs


def liquid(k="1 /s", order=1, **units):
    """1 m³/s of a liquid with 1 mol/m³ of A, which reacts to B."""
    fs = Flowsheet(fluid=Liquid(["A", "B"]), reactions=[Reaction("A -> B", k=k, orders={"A": order})])
    return chain(fs, feed=Feed(flow="1 m^3/s", concentration={"A": "1 mol/m^3"}), **units)


def recycled(reactor, ratio):
    fs = liquid(mixer=Mixer(), reactor=reactor, splitter=Splitter(recycle_ratio=ratio))
    fs.connect(fs.splitter.recycle, fs.mixer)
    return fs


def gas(reaction=None, **units):
    """An exothermic reaction that doubles the moles."""
    fluid = IdealGas(["A", "B", "I"], heat_capacity={"A": "60 J/mol/K", "B": "35 J/mol/K", "I": "30 J/mol/K"})
    reaction = reaction or Reaction("A -> 2 B", k=Arrhenius("2e4 /s", "5000 K"), heat="-20 kJ/mol")
    feed = Feed(molar_flow={"A": "1 mol/s", "I": "2 mol/s"}, temperature="500 K", pressure="2 bar")
    return chain(Flowsheet(fluid=fluid, reactions=[reaction]), feed=feed, **units)
