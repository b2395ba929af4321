"""The exchanger against the effectiveness-NTU relations."""

import math

import pytest
from scipy.optimize import brentq

from tearless import Flowsheet, HeatCapacity, IdealGas, Liquid, SolveError
from tests.units.chain import close, si
from unit_models import Feed, HeatExchanger

WATER = Liquid(["water"], heat_capacity="1 kJ/L/K")


def exchanger(hot=20.0, cold=20.0, temperatures=(363.15, 273.15), **keywords):
    """``hot`` and ``cold`` are heat capacity flows in kW/K."""
    fs = Flowsheet(WATER)
    fs.warm = Feed(flow=f"{hot} L/s", temperature=f"{temperatures[0]} K")
    fs.cool = Feed(flow=f"{cold} L/s", temperature=f"{temperatures[1]} K")
    fs.exchanger = HeatExchanger(**keywords)
    fs.connect(fs.warm, fs.exchanger.hot)
    fs.connect(fs.cool, fs.exchanger.cold)
    return fs


def effectiveness(units, ratio, flow):
    if flow == "co":
        return -math.expm1(-units * (1 + ratio)) / (1 + ratio)
    if ratio == 1:
        return units / (1 + units)
    gain = -math.expm1(-units * (1 - ratio))
    return gain / (1 - ratio + ratio * gain)


@pytest.mark.parametrize("mean", ["log", "arithmetic"])
def test_equal_end_differences(mean):
    result = exchanger(ua="2500 W/K", mean=mean).solve()
    assert result["exchanger.duty"].m_as("kW") == close(200, 1e-12)
    assert result["exchanger.hot.outlet.temperature"].m_as("degC") == close(80, 1e-12)
    assert result["exchanger.cold.outlet.temperature"].m_as("degC") == close(10, 1e-12)


@pytest.mark.parametrize("flow", ["counter", "co"])
@pytest.mark.parametrize("ratio", [1, 1 - 1e-9, 1 - 1e-3, 0.5, 1e-3])
@pytest.mark.parametrize("temperatures", [(400, 300), (300, 400), (350, 350)])
def test_log_mean_from_no_transfer_to_a_pinch(flow, ratio, temperatures):
    fs = exchanger(hot=20 * ratio, temperatures=temperatures, ua="1 W/K", flow=flow)
    for units in 0, 1e-6, 0.7, 30, 1e4:
        fs.fix("exchanger.ua", f"{units * 20 * ratio} kW/K")
        expected = effectiveness(units, ratio, flow) * 20e3 * ratio * (temperatures[0] - temperatures[1])
        assert si(fs.solve(), "exchanger.duty") == pytest.approx(expected, rel=1e-9, abs=1e-6)


@pytest.mark.parametrize("keywords", [{"duty": "1500 kW"}, {"hot_outlet_temperature": "15 degC"}])
def test_area_for_a_duty(keywords):
    result = exchanger(cold=30, u="800 W/m^2/K", **keywords).solve()
    assert si(result, "exchanger.area") == close(1500e3 / 800 / (25 / math.log(40 / 15)))


def test_heat_capacities_that_vary():
    gas = IdealGas(["G"], heat_capacity=HeatCapacity([20, 0.05], "J/mol/K"))
    fs = Flowsheet(WATER)
    fs.gas = Feed(fluid=gas, molar_flow="10 mol/s", temperature="900 K")
    fs.water = Feed(flow="2 L/s", temperature="300 K")
    fs.exchanger = HeatExchanger(ua="900 W/K", hot_fluid=gas)
    fs.connect(fs.gas, fs.exchanger.hot)
    fs.connect(fs.water, fs.exchanger.cold)

    def misfit(out):
        duty = 10 * (20 * (900 - out) + 0.025 * (900**2 - out**2))
        first, second = 600 - duty / 2000, out - 300
        return duty - 900 * (first - second) / math.log(first / second)

    assert si(fs.solve(), "exchanger.hot.outlet.temperature") == close(brentq(misfit, 301, 800), 1e-9)


def test_a_duty_beyond_the_pinch_is_refused_with_the_limit():
    with pytest.raises(SolveError, match=r"exchanger.duty = 2e\+06 W cannot be reached.*1\.8e\+06 W"):
        exchanger(cold=30, duty="2000 kW").solve()


def test_the_arithmetic_mean_may_not_cross_the_temperatures():
    with pytest.raises(SolveError, match=r'exchanger: its temperatures cross.*mean="log"'):
        exchanger(cold=60, ua="400 kW/K", mean="arithmetic").solve()
