"""Small flowsheets whose behaviour is known in closed form."""

from tearless import Arrhenius, Flowsheet, IdealGas, Liquid, Reaction
from unit_models import CSTR, Feed


def line(fluid, reactions, feed, *units):
    """A feed and then units in series, named reactor, second, third."""
    fs = Flowsheet(fluid=fluid, reactions=reactions)
    fs.feed = feed
    fs.connect(
        fs.feed, *(fs.add(name, unit) for name, unit in zip(["reactor", "second", "third"], units, strict=False))
    )
    return fs


def first_order(*units, k="0.1 /s", heat="0 kJ/mol"):
    """1 L/s of 1 mol/L A at 300 K, with 4 kJ/(L K); by default into a tank of 10 L."""
    return line(
        Liquid(["A", "B", "tracer"], heat_capacity="4 kJ/L/K"),
        [Reaction("A -> B", k=k, heat=heat)],
        Feed(flow="1 L/s", concentration={"A": "1 mol/L"}, temperature="300 K"),
        *(units or [CSTR(volume="10 L")]),
    )


def expanding_gas(unit):
    """1 mol/s of A at 500 K and 1 bar, which splits in two and gives off heat."""
    return line(
        IdealGas(
            ["A", "B"],
            heat_capacity={"A": "60 J/mol/K", "B": "40 J/mol/K"},
            molar_mass={"A": "60 g/mol", "B": "30 g/mol"},
        ),
        [Reaction("A -> 2 B", k=Arrhenius("20 /s", "2000 K"), heat="-5 kJ/mol")],
        Feed(molar_flow={"A": "1 mol/s"}, temperature="500 K", pressure="1 bar"),
        unit,
    )


def chemostat(volume="10 L"):
    """A + B -> 2 B with no B in the feed. It washes out below a space time of 1 / (k cA) = 2 s."""
    return line(
        Liquid(["A", "B"]),
        [Reaction("A -> B", k="0.5 L/mol/s", orders={"A": 1, "B": 1})],
        Feed(flow="1 L/s", concentration={"A": "1 mol/L"}),
        CSTR(volume=volume, thermal="isothermal"),
    )


def si(quantity):
    return quantity.to_base_units().magnitude
