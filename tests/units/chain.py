"""Small flowsheets that many tests start from."""

import pytest

from tearless import Flowsheet, Liquid, Reaction
from unit_models import Feed

R = 8.31446261815324


def chain(fluid, reactions, feed, **units):
    """A feed, then the named units in series."""
    fs = Flowsheet(fluid, reactions)
    fs.feed = Feed(**feed)
    fs.connect(fs.feed, *(fs.add(name, unit) for name, unit in units.items()))
    return fs


def first_order(k="1 /s", **units):
    """A -> B in 1 m³/s of liquid that carries 1 mol/m³ of A."""
    feed = {"flow": "1 m^3/s", "concentration": {"A": "1 mol/m^3"}}
    return chain(Liquid(["A", "B"]), [Reaction("A -> B", k=k)], feed, **units)


def si(result, path):
    return result[path].to_base_units().magnitude


def close(expected, rel=1e-6):
    """Relative agreement alone, without pytest's absolute allowance."""
    return pytest.approx(expected, rel=rel, abs=0)
