"""The plain model of a flowsheet, in tools that know nothing of Tearless."""

import io
import math

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from idaes.core.util import DiagnosticsToolbox
from idaes.core.util.model_statistics import degrees_of_freedom
from pyomo.repn.plugins.nl_writer import NLWriter
from scipy.integrate import quad

from flowsheets import cooled_bed, feed_effluent
from tearless import InputError, Liquid, Reaction, quantity, use_as_idaes_solver
from tests.product.plants import WARM_RATE, rate_constant, solved, warm
from tests.units.chain import chain, close, first_order, si
from unit_models import CSTR, PFR


def solved_elsewhere(model, folder):
    """By CasADi's reader of NL files and the IPOPT that CasADi carries."""
    with (folder / "model.nl").open("w") as file:
        written = NLWriter().write(model, file, linear_presolve=False, scale_model=False)
    problem = casadi.NlpBuilder()
    problem.import_nl(str(folder / "model.nl"))
    statement = {"x": casadi.vertcat(*problem.x), "f": problem.f, "g": casadi.vertcat(*problem.g)}
    options = {"expand": True, "print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10}}
    solver = casadi.nlpsol("elsewhere", "ipopt", statement, options)
    found = solver(x0=problem.x_init, lbx=problem.x_lb, ubx=problem.x_ub, lbg=problem.g_lb, ubg=problem.g_ub)
    assert solver.stats()["success"]
    for variable, number in zip(written.variables, found["x"].full().ravel(), strict=True):
        variable.set_value(float(number), skip_validation=True)
    return model


def largest_residual(model):
    equations = [c for c in model.component_data_objects(pyo.Constraint) if c.equality]
    return max(abs(pyo.value(c.body) - c.ub) for c in equations)


def adiabatic_volume(conversion):
    return quad(lambda x: 1 / (rate_constant(350 + 10 * x) * (1 - x)), 0, conversion)[0]


def test_another_solver_moves_the_nl_file_to_a_new_design(tmp_path):
    model = warm(reactor=PFR(conversion={"A": 0.9})).to_pyomo()
    assert type(model) is pyo.ConcreteModel
    assert model.reactor.volume() == close(adiabatic_volume(0.9))
    model.reactor.conversion["A"].fix(0.8)
    assert solved_elsewhere(model, tmp_path).reactor.volume() == close(adiabatic_volume(0.8))
    assert pyo.value(model.reactor.hot_spot_temperature) == close(358)


def test_another_solver_finds_the_published_loop_from_a_wrong_start(tmp_path):
    model = feed_effluent.build().to_pyomo()
    for number, variable in enumerate(x for x in model.component_data_objects(pyo.Var) if not x.fixed):
        variable.set_value(variable.value * (1 + 0.01 * math.sin(number)), skip_validation=True)
    assert solved_elsewhere(model, tmp_path).reactor.volume() == close(7.92969568)


@pytest.mark.parametrize("build", [feed_effluent.build, cooled_bed.build])
def test_it_starts_at_the_solution_with_every_path_named(build):
    fs = build()
    result, specifications, model = fs.solve(rtol=1e-3), fs.specifications, fs.to_pyomo(rtol=1e-3)
    assert largest_residual(model) < 1e-10
    missing = []
    for path, (number, _) in result.values.items():
        component = model.find_component(path)
        if component is not None and component.is_indexed():
            component = component.parent_block().component(f"total_{component.local_name}")
        if component is None:
            missing += [path] * math.isfinite(number)
        else:
            assert pyo.value(component) == pytest.approx(number, rel=1e-8, abs=1e-10), path
    assert [path.rpartition("_")[0].partition(".")[2] for path in missing] == ["hot_spot"]
    assert fs.specifications == specifications


def test_idaes_finds_no_structural_fault_until_one_is_made():
    model = warm(reactor=PFR(conversion={"A": 0.5})).to_pyomo(rtol=1e-3)
    DiagnosticsToolbox(model).assert_no_structural_warnings(ignore_evaluation_errors=True)
    model.reactor.volume.fix()
    report = io.StringIO()
    DiagnosticsToolbox(model).report_structural_issues(stream=report)
    assert "-1 Degree" in report.getvalue()
    assert "Structural singularity" in report.getvalue()


@pytest.mark.parametrize("is_stated_first", [True, False])
def test_mindtpy_picks_a_whole_number_of_tubes(is_stated_first):
    def state(model, unit):
        model.count = pyo.Var(domain=pyo.PositiveIntegers, bounds=(1, 30), initialize=5)
        model.size = pyo.Constraint(expr=model.reactor.volume == 0.25 * model.count * unit)
        model.demand = pyo.Constraint(expr=model.reactor.conversion["A"] >= 0.9)
        model.cost = pyo.Objective(expr=model.count)

    fs = warm(reactor=PFR(volume=None if is_stated_first else "2 m^3"))
    if is_stated_first:
        state(fs, quantity("1 m^3"))
        model = fs.to_pyomo()
        assert (fs.count.domain, fs.count.bounds) == (pyo.PositiveIntegers, (1, 30))
        assert model.count() == close(adiabatic_volume(0.9) / 0.25, 1e-5)
    else:
        model = fs.to_pyomo()
        model.reactor.volume.unfix()
        state(model, 1)
    with use_as_idaes_solver():
        results = pyo.SolverFactory("mindtpy").solve(model, nlp_solver="ipopt", mip_solver="appsi_highs")
    assert results.solver.termination_condition == "optimal"
    assert model.count() == close(math.ceil(adiabatic_volume(0.9) / 0.25))
    assert adiabatic_volume(pyo.value(model.reactor.conversion["A"])) == close(0.25 * model.count(), 1e-5)


def test_defaults_are_equations_and_what_is_not_given_has_no_path():
    model = warm(reactor=CSTR(volume="1 m^3", thermal="isothermal")).to_pyomo()
    model.feed.temperature.fix(360)
    assert pyo.value(solved(model).reactor.conversion["A"]) == close(rate_constant(360) / (1 + rate_constant(360)))
    model = first_order(reactor=PFR(volume="1 m^3")).to_pyomo()
    assert (degrees_of_freedom(model), model.find_component("feed.pressure")) == (0, None)


def test_the_user_s_parameters_and_profiles_come_along(tmp_path):
    fs = warm(reactor=PFR(thermal="isothermal"))
    fs.room = pyo.Param(initialize=1, mutable=True, units=pyo.units.m**3)
    fs.size = pyo.Constraint(expr=fs.reactor.volume == fs.room)
    model = fs.to_pyomo()
    model.room = 0.8
    profile = solved(model).reactor.profile
    volumes = np.array([pyo.value(volume) for volume in profile.volume.values()])
    assert [pyo.value(profile.conversion[n, "A"]) for n in profile.volume] == close(
        1 - np.exp(-WARM_RATE * volumes), 1e-4
    )
    assert 0.75 < volumes.max() < 0.8
    model.cost = pyo.Objective(expr=model.reactor.volume)
    model.write(str(tmp_path / "tube.gms"), io_options={"symbolic_solver_labels": True})
    assert "reactor_axis_balances" in (tmp_path / "tube.gms").read_text()


def test_a_misspelt_species_is_no_new_variable():
    with pytest.raises(KeyError):
        first_order(reactor=CSTR(conversion={"A": 0.5})).to_pyomo().reactor.conversion["a"].fix(0.9)


def test_a_limit_on_the_hot_spot_follows_the_design(tmp_path):
    model = warm(reactor=PFR(volume="2 m^3")).to_pyomo()
    model.reactor.volume.unfix()
    model.cool = pyo.Constraint(expr=model.reactor.hot_spot_temperature <= 357)
    model.cost = pyo.Objective(expr=-model.reactor.volume)
    assert solved_elsewhere(model, tmp_path).reactor.volume() == close(adiabatic_volume(0.7), 1e-5)


def test_a_specified_hot_spot_is_an_equation_but_its_place_is_refused():
    fs = warm(reactor=PFR(hot_spot_temperature="358 K"))
    model = fs.to_pyomo()
    model.reactor.hot_spot_temperature.fix(357)
    assert solved(model).reactor.volume() == close(adiabatic_volume(0.7), 1e-5)
    fs.place = pyo.Constraint(expr=fs.reactor.hot_spot_volume <= quantity("100 m^3"))
    with pytest.raises(InputError, match="hot_spot_volume"):
        fs.to_pyomo()
    assert si(fs.solve(), "reactor.volume") == close(adiabatic_volume(0.8))


def test_a_reaction_still_stops_when_its_reactant_runs_out(tmp_path):
    feed = {"flow": "1 m^3/s", "concentration": {"A": "1 mol/m^3", "B": "2 mol/m^3"}}
    reactions = [Reaction("A + B -> C", k="1 mol^0.5/m^1.5/s", orders={"A": 0.5, "B": 0})]
    model = chain(Liquid(["A", "B", "C"]), reactions, feed, reactor=PFR(volume="3 m^3")).to_pyomo(rtol=1e-3)
    assert pyo.value(solved_elsewhere(model, tmp_path).reactor.outlet.molar_flow["C"]) == close(1)


@pytest.mark.parametrize("x", [-2.0, -1e-9, 0.0, 0.5, 1.0, 3.0])
def test_conditionals_keep_their_values_on_both_sides_and_at_ties(x):
    laws = [
        lambda x, choose: choose(x >= 0, x, 0.0),
        lambda x, choose: choose(x < 1, 5 * x, 7 + x),
        lambda x, choose: choose(x <= 1, 5 * x, 7 + x),
        lambda x, choose: choose(x + 1 <= 1e30, x + 1, 1e30),
        lambda x, choose: choose(choose(x >= 0, 0, 1) + choose(x >= 1, 0, 1) == 2, -1, 1),
        lambda x, choose: abs(x) + pyo.tanh(400 * x),
    ]
    fs = first_order(reactor=CSTR(volume="1 m^3"))
    fs.x = pyo.Var(initialize=0.25)
    fs.x.fix()
    fs.y = pyo.Expression(range(len(laws)), rule=lambda _, n: laws[n](fs.x, pyo.Expr_if))
    model = fs.to_pyomo()
    model.x.fix(x)
    expected = [law(x, lambda holds, then, otherwise: then if holds else otherwise) for law in laws]
    assert [pyo.value(y) for y in model.y.values()] == pytest.approx(expected, rel=1e-12, abs=1e-15)
    assert "Expr_if" not in "".join(str(y.expr) for y in model.component_data_objects(pyo.Expression))
