import matplotlib
import pytest
from matplotlib.figure import Figure

from flowsheets import feed_effluent
from tearless import Arrhenius, Flowsheet, Liquid, Reaction
from unit_models import PFR, Feed

matplotlib.use("Agg")


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="session")
def loop():
    """The feed-effluent flowsheet and its result."""
    fs = feed_effluent.build()
    return fs, fs.solve()


@pytest.fixture(scope="session")
def hostile():
    """A flowsheet, and its result, whose names would be markup, mathematics and formulas if they were not text."""
    fluid = Liquid(["A", "$x$", "<b>", "=1+1", "_y"], heat_capacity="4 kJ/L/K")
    reaction = Reaction("A -> $x$", k=Arrhenius("1e5 /s", "40 kJ/mol"), heat="-50 kJ/mol")
    fs = Flowsheet(fluid, [reaction], name="<b>plant</b> & $x$")
    inerts = {"<b>": "1 mol/L", "=1+1": "1 mol/L", "_y": "1 mol/L"}
    fs.feed = Feed(flow="1 L/s", concentration={"A": "1 mol/L", **inerts}, temperature="300 K")
    fs.first, fs.second, fs.third = (PFR(volume="20 L") for _ in range(3))
    fs.connect(fs.feed, fs.first, name="=1+1")
    fs.connect(fs.first, fs.second, name='"><script>document.title=1</script>')
    fs.connect(fs.second, fs.third, name="$\\frac{$ <b>\x07")
    return fs, fs.solve()
