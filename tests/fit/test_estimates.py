"""Estimates and their errors, against closed forms fitted by SciPy."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.integrate import solve_ivp

from tearless import Arrhenius, Experiment, Flowsheet, IdealGas, Liquid, Reaction, TearlessWarning, fit
from tests.fit.rigs import (
    ENERGY,
    FACTOR,
    K,
    R,
    batch,
    chemistry,
    flowing,
    found,
    scatter,
    series,
    series_concentrations,
)
from unit_models import CSTR, PFR, DispersionReactor, Feed, Mixer, Pellet, Splitter, Wall

pytestmark = pytest.mark.filterwarnings("error::tearless.TearlessWarning")
K2 = "reactions.r2.k"
TIMES = np.array([0, 1, 2, 4, 7, 12, 20, 35.0])
SAMPLED = {"A": "reactor.concentration[A]", "B": "reactor.concentration[B]"}


def scipy_fit(model, measured, start, **options):
    values, covariance = optimize.curve_fit(
        lambda _, *p: model(*p), None, measured, start, xtol=1e-14, ftol=1e-14, method="trf", jac="3-point", **options
    )
    return np.column_stack([values, np.sqrt(covariance.diagonal())])


@pytest.mark.parametrize("guess", [("1 /s", "5 kJ/mol"), ("1e6 /s", "500 kJ/mol"), ("1e20 /s", "0 J/mol")])
def test_an_arrhenius_line_is_linear_regression(guess):
    kelvin = np.linspace(300, 360, 7)
    k = 1e6 * np.exp(-5e4 / (R * kelvin) + scatter(7, 0.05))
    data = Experiment({"temperature (degC)": kelvin - 273.15, f"{K} (1/min)": 60 * k}, measured=[K], log=True)
    fitted = fit(chemistry(Reaction("A -> B", k=Arrhenius(*guess))), data, vary=[K])
    line = stats.linregress(-1 / (R * kelvin), np.log(k))
    assert found(fitted, ENERGY, "J/mol") == pytest.approx((line.slope, line.stderr), rel=1e-6)
    half = stats.t.ppf(0.95, 5) * np.array([-1, 1])
    assert [end.m for end in fitted.interval(ENERGY, 0.9)] == pytest.approx(line.slope + half * line.stderr)
    logarithms = np.log([end.m for end in fitted.interval(FACTOR, "90 %")])
    assert logarithms == pytest.approx(line.intercept + half * line.intercept_stderr)
    inverse = 1 / kelvin
    assert fitted.correlations.loc[FACTOR, ENERGY] == pytest.approx(inverse.mean() / np.sqrt(np.mean(inverse**2)))
    assert fitted.arrhenius[K].value == pytest.approx(stats.gmean(k))
    assert fitted.residuals["residual"].to_numpy() == pytest.approx(
        np.log(k) - line.intercept + line.slope / (R * kelvin), abs=1e-7
    )


@pytest.mark.parametrize("off", [0.1, 10])
def test_langmuir_hinshelwood_rates_with_a_sigma_for_each_row(off):
    a, b = np.random.default_rng(1).uniform(0.1, 4, (2, 15))

    def model(k, on_a, on_b):
        return 2 * k * a**2 / (1 + on_a * a + on_b * b) ** 2

    sigma = 0.02 * model(3, 2, 0.5) + 1e-3
    rates = model(3, 2, 0.5) + sigma * scatter(15, 1)
    reaction = Reaction(
        "2 A -> B",
        rate=lambda s: (
            s.k * (s.partial_pressure["A"] / (1 + s.KA * s.partial_pressure["A"] + s.KB * s.partial_pressure["B"])) ** 2
        ),
        constants={"k": f"{3 * off} mol/kg/h/bar^2", "KA": f"{2 / off} /bar", "KB": f"{0.5 * off} /bar"},
    )
    data = Experiment(
        {"pA (bar)": a, "pB (kPa)": 100 * b, "r (mol/kg/h)": rates, "s (mol/kg/h)": sigma},
        conditions={"pA": "partial_pressure[A]", "pB": "partial_pressure[B]"},
        measured={"r": "consumption_rate[A]"},
        sigma="s",
    )
    units = {K: "mol/kg/h/bar^2", "reactions.r1.KA": "1/bar", "reactions.r1.KB": "1/bar"}
    for absolute in False, True:
        fitted = fit(Flowsheet(IdealGas(["A", "B"]), [reaction]), data, vary=list(units), absolute_sigma=absolute)
        expected = scipy_fit(model, rates, [3, 2, 0.5], sigma=sigma, absolute_sigma=absolute)
        assert np.array([found(fitted, *item) for item in units.items()]) == pytest.approx(expected, rel=1e-4)


def test_a_reaction_order():
    c = np.array([50, 100, 300, 700, 1500.0])
    rates = 0.002 * c**1.4 * np.exp(scatter(5, 0.03))
    reaction = Reaction(
        "A -> B",
        rate=lambda s: s.k * s.concentration["A"] ** s.n,
        constants={"k": 1.0, "n": 0.0},
        rate_unit="mol/m^3/s",
    )
    data = Experiment({"concentration[A] (mol/m3)": c, "reactions.r1.rate (mol/m3/s)": rates}, log=True)
    fitted = fit(chemistry(reaction), data, vary=[K, "reactions.r1.n"])
    line = stats.linregress(np.log(c), np.log(rates))
    assert found(fitted, "reactions.r1.n", "") == pytest.approx((line.slope, line.stderr), rel=1e-5)


@pytest.mark.parametrize("guess", [("1e9 /min", "60 kJ/mol"), ("1e7 /min", "120 kJ/mol")])
def test_steady_runs_of_a_tank(guess):
    kelvin, flow = np.repeat([315.0, 335, 355], 2), np.tile([0.3, 1.5], 3)

    def model(logarithm, energy):
        damkohler = np.exp(logarithm - 1e3 * energy / (R * kelvin)) * 10 / flow
        return damkohler / (1 + damkohler)

    conversion = model(np.log(1e8), 60) + scatter(6, 0.01)
    data = pd.DataFrame(
        {"feed.temperature (K)": kelvin, "feed.flow (L/min)": flow, "reactor.conversion[A]": conversion}
    )
    fs = flowing(Reaction("A -> B", k=Arrhenius(*guess)))
    before = fs.specifications
    fitted = fit(fs, data, vary=[K])
    assert found(fitted, ENERGY, "kJ/mol") == pytest.approx(scipy_fit(model, conversion, [18, 60])[1], rel=1e-5)
    assert fs.specifications == before
    assert [run["feed.temperature"].m for run in fitted.results] == list(kelvin)
    fitted.apply(fs)
    fs.fix("feed.temperature", "355 K")
    fs.fix("feed.flow", "1.5 L/min")
    assert fs.solve()["reactor.conversion[A]"].m == pytest.approx(fitted.series[0].predicted[-1])


@pytest.mark.parametrize("off", [(10, 10), (0.1, 10), (10, 0.1), (1e4, 1e4)])
def test_a_batch_with_missing_samples(off):
    measured = np.concatenate(series_concentrations(TIMES, 0.2, 0.05)) + scatter(16, 0.01)
    measured[[3, 9, 10]] = np.nan
    data = {"t (min)": TIMES, "A (mol/L)": measured[:8], "B (mmol/L)": 1e3 * measured[8:]}
    fs = batch(*series(f"{0.2 * off[0]} /min", f"{0.05 * off[1]} /min"))
    fitted = fit(fs, Experiment(data, along={"t": "reactor.time"}, measured=SAMPLED), vary=[K, K2])
    kept = ~np.isnan(measured)

    def model(*k):
        return np.concatenate(series_concentrations(TIMES, *k))[kept]

    expected = scipy_fit(model, measured[kept], [0.2, 0.05])
    assert np.array([found(fitted, path, "1/min") for path in (K, K2)]) == pytest.approx(expected, rel=1e-4)
    assert fitted.sum_of_squares == pytest.approx(np.sum((model(*expected[:, 0]) - measured[kept]) ** 2), rel=1e-4)
    assert fitted.degrees_of_freedom == 11
    assert "reactor.time" not in fs.specifications


def test_batches_in_one_table_with_a_tank_and_rates_beside_them():
    def k(kelvin):
        return 1e8 * np.exp(-6e4 / (R * kelvin))

    reaction = Reaction("A -> B", k=Arrhenius("1e9 L/mol/min", "70 kJ/mol"), orders={"A": 2})
    kelvin, time = np.repeat([320.0, 345], 3), np.tile([5.0, 20, 60], 2)
    batches = Experiment(
        {"T (K)": kelvin, "t (min)": time, "A (mol/L)": 2 / (1 + 2 * k(kelvin) * time)},
        conditions={"T": "reactor.temperature"},
        along={"t": "reactor.time"},
        measured={"A": "reactor.final.concentration[A]"},
        fixed={"reactor.concentration[A]": "2 mol/L"},
        log=True,
    )
    outlet = (np.sqrt(1 + 40 * k(330)) - 1) / (20 * k(330))
    tank = Experiment({"reactor.outlet.concentration[A] (mol/L)": [outlet]}, flowsheet=flowing(reaction), log=True)
    rate = Experiment(
        {"formation_rate[B] (mol/L/min)": [0.25 * k(360)]},
        measured=["formation_rate[B]"],
        fixed={"temperature": "360 K", "concentration[A]": "0.5 mol/L"},
        log=True,
    )
    fitted = fit(batch(reaction), [batches, tank, rate], vary=[K], rtol=1e-8)
    assert (fitted[FACTOR].m_as("L/mol/min"), fitted[ENERGY].m) == pytest.approx((1e8, 6e4), rel=1e-5)
    assert len(fitted.results) == 3


def test_a_species_that_only_one_experiment_is_fed():
    fs = flowing(Reaction("A <-> B", k="1 /min", k_reverse="0.01 /min"))
    column = "reactor.outlet.concentration[A] (mol/L)"
    # (1 + τ k' (1 + cB0)) / (1 + τ k + τ k') with k = 0.3 and k' = 0.1 /min.
    experiments = [
        Experiment({column: [0.4, 0.4]}),
        Experiment({column: [0.8]}, fixed={"feed.concentration[B]": "2 mol/L"}),
    ]
    before = fs.specifications
    fitted = fit(fs, experiments, vary=[K, "reactions.r1.k_reverse"])
    assert [estimate.value * 60 for estimate in fitted.parameters] == pytest.approx([0.3, 0.1])
    assert fs.specifications == before


def test_a_wall_coefficient_from_temperatures_along_a_tube_and_its_hot_spot():
    def slopes(_, state):
        rate = 0.3 * np.exp(-5000 * (1 / state[1] - 1 / 330)) * state[0]
        return -rate, (100 * rate - 2 * (state[1] - 330)) / 4

    curve = solve_ivp(slopes, (0, 10), [1, 330], rtol=1e-11, atol=1e-12, dense_output=True).sol
    places, peak = np.array([0.5, 1, 2, 5, 10]), curve(np.linspace(0, 10, 20001))[1].max()
    reaction = Reaction("A -> B", k=Arrhenius("0.03 /min", "5000 K", at="330 K"), heat="-100 kJ/mol")
    fs = Flowsheet(Liquid(["A", "B"], heat_capacity="4 kJ/L/K"), [reaction])
    fs.feed = Feed(flow="1 L/min", concentration={"A": "1 mol/L"}, temperature="330 K")
    fs.tube = PFR(volume="10 L", thermal=Wall("330 K", ua="200 kJ/min/K"))
    fs.connect(fs.feed, fs.tube)
    profile = Experiment(
        {"V (L)": places, "T (degC)": curve(places)[1] - 273.15},
        along={"V": "tube.volume"},
        measured={"T": "tube.temperature"},
    )
    fitted = fit(fs, [profile, {"tube.hot_spot_temperature (K)": [peak]}], vary=[FACTOR, "tube.wall.ua"], rtol=1e-8)
    assert (fitted[FACTOR].m_as("1/min"), fitted["tube.wall.ua"].m_as("kJ/min/K")) == pytest.approx((0.3, 20), rel=1e-5)


def test_a_peclet_number():
    damkohler = np.array([1.0, 3, 8])
    a = np.sqrt(1 + 4 * damkohler / 5)
    left = 4 * a * np.exp(2.5) / ((1 + a) ** 2 * np.exp(2.5 * a) - (1 - a) ** 2 * np.exp(-2.5 * a))
    fs = flowing(Reaction("A -> B", k="2 /min"), unit=DispersionReactor, peclet=50)
    data = {"feed.flow (L/min)": 2 / damkohler, "reactor.outlet.concentration[A] (mol/L)": left}
    fitted = fit(fs, Experiment(data, log=True), vary=[K, "reactor.peclet"])
    assert (fitted[K].m_as("1/min"), fitted["reactor.peclet"].m) == pytest.approx((0.2, 5), rel=1e-4)


def test_a_diffusivity_from_pellets_of_three_sizes():
    radius = np.array([0.3e-3, 1e-3, 4e-3])
    modulus = radius * np.sqrt(5 / 1e-6)
    effectiveness = 3 * (modulus / np.tanh(modulus) - 1) / modulus**2
    fs = chemistry(Reaction("A -> B", k="5 /s"))
    fs.pellet = Pellet(diameter="1 mm", diffusivity="1e-5 m^2/s", concentration={"A": "1 mol/m^3"})
    data = {"pellet.diameter (m)": 2 * radius, "pellet.effectiveness": effectiveness}
    assert fit(fs, data, vary=["pellet.diffusivity"])["pellet.diffusivity"].m == pytest.approx(1e-6, rel=1e-5)


def test_runs_with_a_recycle_and_a_conversion_specified():
    ratio = np.array([0.5, 2.0])
    fs = chemistry(Reaction("A -> B", k="3 /min"))
    fs.feed = Feed(flow="1 L/min", concentration={"A": "1 mol/L"}, temperature="330 K")
    fs.mixer, fs.reactor, fs.splitter = Mixer(), PFR(thermal="isothermal"), Splitter(recycle_ratio=1)
    fs.connect(fs.feed, fs.mixer, fs.reactor, fs.splitter)
    fs.connect(fs.splitter.recycle, fs.mixer)
    fs.fix("overall.conversion[A]", 0.9)
    volume = (1 + ratio) / 0.3 * np.log((1 + 0.1 * ratio) / (0.1 * (1 + ratio)))
    fitted = fit(fs, {"splitter.recycle_ratio": ratio, "reactor.volume (L)": volume}, vary=[K])
    assert fitted[K].m_as("1/min") == pytest.approx(0.3, rel=1e-6)
    assert pickle.loads(pickle.dumps(fitted))[K] == fitted[K]


def test_a_model_that_fits_badly_still_reaches_its_least_squares():
    measured = np.array([0.3, 0.2, 0.9, 0.1, 0.8, 0.1, 0.7, 0.6])
    data = Experiment(
        {"t (min)": TIMES, "A (mol/L)": measured}, along={"t": "reactor.time"}, measured={"A": SAMPLED["A"]}
    )
    with pytest.warns(TearlessWarning, match="hardly determine"):
        fitted = fit(batch(Reaction("A -> B", k="0.01 /min")), data, vary=[K])
    best = optimize.minimize_scalar(
        lambda k: np.sum((np.exp(-k * TIMES) - measured) ** 2), bounds=(0.005, 0.1), options={"xatol": 1e-12}
    )
    assert fitted[K].m_as("1/min") == pytest.approx(best.x, rel=1e-4)


def test_constants_that_cannot_be_told_apart_are_named():
    fs = flowing(Reaction("A -> B", k="1 /min"), Reaction("A -> C", k="0.1 /min"), Reaction("B -> C", k="1 /min"))
    flow = np.array([0.5, 1, 2, 4])
    data = {"feed.flow (L/min)": flow, "reactor.conversion[A]": 3 / (3 + flow) + scatter(4, 0.005)}
    with pytest.warns(TearlessWarning) as caught:
        fitted = fit(fs, data, vary=[K, K2, "reactions.r3.k"])
    assert f"cannot tell {K} and {K2} apart" in str(caught[0].message)
    assert fitted.inseparable == ((K, K2),)
    assert fitted.undetermined == (K, K2, "reactions.r3.k")
    assert fitted.standard_error(K).m == np.inf
    expected = scipy_fit(lambda k: 10 * k / (10 * k + flow), data["reactor.conversion[A]"], [0.3])
    assert (fitted[K] + fitted[K2]).m_as("1/min") == pytest.approx(expected[0, 0], rel=1e-6)


def test_one_temperature_gives_no_activation_energy_but_spoils_nothing_else():
    a, b = series_concentrations(TIMES, 0.2, 0.05)
    data = {"t (min)": TIMES, "A (mol/L)": a + scatter(8, 0.01), "B (mol/L)": b}
    samples = Experiment(data, along={"t": "reactor.time"}, measured=SAMPLED)
    with pytest.warns(TearlessWarning, match="cannot tell"):
        fitted = fit(batch(*series(Arrhenius("1e8 /min", "60 kJ/mol"))), samples, vary=[K, K2])
    assert fitted.inseparable == ((FACTOR, ENERGY),)
    measured = np.concatenate([data["A (mol/L)"], b])
    expected = scipy_fit(lambda *k: np.concatenate(series_concentrations(TIMES, *k)), measured, [0.2, 0.05])
    assert found(fitted, K2, "1/min") == pytest.approx(expected[1], rel=1e-4)


def test_saturation_that_the_data_barely_reach_is_named():
    c = np.linspace(0.02, 0.1, 8)
    reaction = Reaction(
        "A -> B",
        rate=lambda s: s.most * s.concentration["A"] / (s.half + s.concentration["A"]),
        constants={"most": "1 mol/L/s", "half": "1 mol/L"},
    )
    rates = c / (2 + c) * (1 + 0.03 * np.array([1, -1, -1, 1, 1, -1, -1, 1]))
    data = Experiment({"concentration[A] (mol/L)": c, "reactions.r1.rate (mol/L/s)": rates}, log=True)
    with pytest.warns(TearlessWarning, match="can hardly tell"):
        fitted = fit(chemistry(reaction), data, vary=["reactions.r1.most", "reactions.r1.half"])
    assert fitted.inseparable == (("reactions.r1.most", "reactions.r1.half"),)


def test_a_reaction_that_does_not_happen():
    data = {"t (min)": TIMES, "A (mol/L)": np.exp(-0.2 * TIMES), "B (mol/L)": 1.01 * (1 - np.exp(-0.2 * TIMES))}
    with pytest.warns(TearlessWarning, match=f"determine {K2}"):
        fitted = fit(batch(*series()), Experiment(data, along={"t": "reactor.time"}, measured=SAMPLED), vary=[K, K2])
    assert fitted[K2].m_as("1/min") < 1e-6
    assert fitted.undetermined == (K2,)


def test_a_bound_holds_and_is_reported():
    fs = flowing(Reaction("A -> B", k="0.01 /min"), unit=CSTR)
    with pytest.warns(TearlessWarning, match="rests on a bound"):
        fitted = fit(fs, {"reactor.conversion[A]": [0.74, 0.76]}, vary={K: (None, "0.25 /min")})
    assert fitted[K].m_as("1/min") == pytest.approx(0.25, rel=1e-6)


def test_as_many_measurements_as_constants():
    with pytest.warns(TearlessWarning, match="no standard errors"):
        fitted = fit(flowing(Reaction("A -> B", k="0.03 /min")), {"reactor.conversion[A] (%)": [75]}, vary=K)
    assert fitted[K].m_as("1/min") == pytest.approx(0.3)
    assert np.isnan(fitted.standard_error(K).m)
