"""The heat-integrated reactor over 81 variants, solved cold and compared with one quadrature each."""

import itertools
import math

import pytest
from scipy.integrate import quad

from tearless import Arrhenius, Flowsheet, Liquid, Reaction
from unit_models import PFR, Feed, HeatExchanger

R, FEED_TEMPERATURE = 8.31446261815324, 298.15
FLOW, CONCENTRATION, HEAT_CAPACITY = 0.0125, 3800.0, 987 * 4184.0
K_AT_FEED = 3.38e6 / 60 * math.exp(-50e3 / (R * FEED_TEMPERATURE))
GRID = list(itertools.product([0, 1500, 5000], [0.5, 0.8, 0.99], [-40, -80, -160], [50, 90, 130]))


def volume_by_quadrature(ua, conversion, heat, energy):
    rise = -heat * 1e3 * CONCENTRATION / HEAT_CAPACITY
    # Equal heat capacity flows: both ends of the exchanger differ by the reactor's temperature rise.
    inlet = FEED_TEMPERATURE + ua * 1e3 / 60 / (FLOW * HEAT_CAPACITY) * rise * conversion

    def integrand(x):
        return math.exp(energy * 1e3 / R * (1 / (inlet + rise * x) - 1 / FEED_TEMPERATURE)) / (1 - x)

    return FLOW / K_AT_FEED * quad(integrand, 0, conversion, epsabs=0, epsrel=1e-11, limit=200)[0]


@pytest.mark.parametrize("mean", ["arithmetic", "log"])
@pytest.mark.parametrize(("ua", "conversion", "heat", "energy"), GRID)
def test_volume_matches_quadrature(ua, conversion, heat, energy, mean):
    k = Arrhenius(f"{K_AT_FEED} /s", f"{energy} kJ/mol", at="25 degC")
    fs = Flowsheet(Liquid(["A", "Z"], heat_capacity="987 cal/L/K"), [Reaction("A -> Z", k=k, heat=f"{heat} kJ/mol")])
    fs.feed = Feed(flow="750 L/min", concentration={"A": "3.8 mol/L"}, temperature="25 degC")
    fs.exchanger = HeatExchanger(ua=f"{ua} kJ/min/K", mean=mean)
    fs.reactor = PFR(conversion={"A": conversion})
    fs.connect(fs.feed, fs.exchanger.cold, fs.reactor, fs.exchanger.hot)

    volume = fs.solve()["reactor.volume"].m_as("m^3")

    assert volume == pytest.approx(volume_by_quadrature(ua, conversion, heat, energy), rel=1e-5, abs=0)
