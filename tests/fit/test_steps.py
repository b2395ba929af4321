"""The two ways of taking a step."""

import numpy as np
import pytest
from scipy import sparse, stats

from tearless import Arrhenius, Experiment, Reaction, TearlessWarning, fit
from tearless.studies.fit import search
from tearless.studies.fit.simultaneous import Simultaneous
from tests.fit.rigs import ENERGY, K, R, chemistry, flowing, scatter


def differences(function, x):
    return np.column_stack([(function(x + h) - function(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))])


def test_ipopt_is_given_the_derivatives_of_its_problem(monkeypatch):
    problems = []

    def kept(*arguments):
        problems.append(Simultaneous(*arguments[:-1], is_exact=True))
        return problems[-1]

    monkeypatch.setattr(search, "Simultaneous", kept)
    data = {"feed.temperature (K)": [320, 335, 350], "reactor.conversion[A]": [0.12, 0.25, 0.42]}
    reaction = Reaction("A -> B", k=Arrhenius("1e8 L/mol/min", "60 kJ/mol"), orders={"A": 2})
    fit(flowing(reaction), Experiment(data, log=True), vary=[K])
    problem = problems[0]
    x = problem.start + scatter(len(problem.start), 1e-3)
    multipliers = scatter(len(problem.constraints(x)), 1, seed=1)

    def jacobian(at):
        return sparse.coo_array((problem.jacobian(at), problem.jacobianstructure())).toarray()

    assert jacobian(x) == pytest.approx(differences(problem.constraints, x), abs=1e-6)
    lower = sparse.coo_array((problem.hessian(x, multipliers, 2.0), problem.hessianstructure())).toarray()
    expected = differences(lambda at: 2 * problem.gradient(at) + multipliers @ jacobian(at), x)
    assert lower == pytest.approx(np.tril(expected), rel=1e-5, abs=1e-6)


def test_steps_with_the_states_eliminated(monkeypatch):
    monkeypatch.setattr(search, "_LARGE", -1)
    kelvin = np.linspace(300, 360, 7)
    k = 1e6 * np.exp(-5e4 / (R * kelvin) + scatter(7, 0.05))
    data = Experiment({"temperature (K)": kelvin, f"{K} (1/s)": k}, log=True)
    fs = chemistry(Reaction("A -> B", k=Arrhenius("1 /s", "20 kJ/mol")))
    fitted = fit(fs, data, vary=[K])
    assert fitted[ENERGY].m == pytest.approx(stats.linregress(-1 / (R * kelvin), np.log(k)).slope, rel=1e-6)
    assert "IPOPT solves" not in fitted.statistics
    with pytest.warns(TearlessWarning, match="rests on a bound"):
        bounded = fit(fs, data, vary={f"{K}.factor": None, ENERGY: (None, "45 kJ/mol")})
    assert bounded[f"{K}.factor"].m == pytest.approx(stats.gmean(k * np.exp(45e3 / (R * kelvin))), rel=1e-6)
