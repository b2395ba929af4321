"""A tool of Pyomo's or IDAES's either works on a flowsheet or is refused with the remedy."""

import io
import math

import pyomo.environ as pyo
import pytest
from idaes.core import FlowsheetBlock
from idaes.core.util import from_json, to_json
from idaes.core.util.model_statistics import degrees_of_freedom
from idaes.core.util.scaling import calculate_scaling_factors
from idaes.models import unit_models as stock
from pyomo.contrib.incidence_analysis import IncidenceGraphInterface
from pyomo.gdp import Disjunct, Disjunction
from pyomo.network import Arc
from pyomo.util.check_units import assert_units_consistent
from pyomo.util.subsystems import create_subsystem_block

from tearless import Flowsheet, InputError, Liquid, SpecificationError, optimize, use_as_idaes_solver
from tests.product.plants import WARM_RATE, enclosed, solved, warm
from tests.units.chain import close, first_order, si
from unit_models import CSTR, PFR


def tube():
    return warm(reactor=PFR(volume="1 m^3"))


def held_tank():
    """Its temperature is the feed's by a default equation, which is no active constraint."""
    return warm(reactor=CSTR(volume="1 m^3", thermal="isothermal"))


def plain_tank():
    return warm(reactor=CSTR(volume="1 m^3", thermal="isothermal", temperature="350 K"))


def with_objective(flowsheet):
    model = enclosed(flowsheet)
    model.cost = pyo.Objective(expr=flowsheet.reactor.volume)
    return model


@pytest.mark.parametrize("writer", ["nl", "nl_v1", "gams", "bar", "lp"])
@pytest.mark.parametrize("build", [tube, held_tank])
def test_a_writer_that_would_miss_equations_is_refused(build, writer, tmp_path):
    with pytest.raises(InputError, match="to_pyomo"):
        with_objective(build()).write(str(tmp_path / "model"), format=writer)


def test_a_flowsheet_with_nothing_hidden_is_written(tmp_path):
    fs = held_tank()
    fs.hotter = pyo.Constraint(expr=fs.reactor.temperature == fs.feed.temperature + 5 * pyo.units.K)
    with_objective(fs).write(str(tmp_path / "tank.gms"), io_options={"symbolic_solver_labels": True})
    assert "fs_hotter" in (tmp_path / "tank.gms").read_text()


@pytest.mark.parametrize(
    "name", ["core.scale_model", "core.add_slack_variables", "contrib.aggregate_vars", "contrib.propagate_fixed_vars"]
)
@pytest.mark.parametrize("build", [tube, held_tank])
@pytest.mark.parametrize("method", ["apply_to", "create_using"])
def test_a_transformation_that_would_miss_equations_is_refused(build, name, method):
    with pytest.raises(InputError, match="to_pyomo"):
        getattr(pyo.TransformationFactory(name), method)(with_objective(build()))


def test_a_scaled_copy_of_a_tank_is_solved_as_plain_constraints():
    model = enclosed(plain_tank())
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.fs.reactor.outlet.temperature] = 0.01
    scaling = pyo.TransformationFactory("core.scale_model")
    scaled = scaling.create_using(model, rename=False)
    with pytest.raises(InputError, match="ScaleModel has rewritten"):
        scaled.fs.solve()
    scaling.propagate_solution(solved(scaled), model)
    assert pyo.value(model.fs.expression("reactor.conversion[A]")) == close(WARM_RATE / (1 + WARM_RATE))


def test_a_disjunction_is_refused_until_it_is_settled():
    fs = first_order(reactor=PFR())
    fs.size = Disjunction(expr=[[fs.reactor.volume == 1], [fs.reactor.volume == 2]])
    with pytest.raises(InputError, match=r"Disjunct.*size.*to_pyomo"):
        fs.solve()
    for disjunct, is_chosen in zip(fs.size.disjuncts, (False, True), strict=True):
        disjunct.indicator_var.fix(is_chosen)
    pyo.TransformationFactory("gdp.fix_disjuncts").apply_to(fs)
    assert si(fs.solve(), "reactor.conversion[A]") == close(1 - math.exp(-2))


def test_a_tube_inside_a_disjunct_is_not_relaxed():
    model = pyo.ConcreteModel()
    model.built, model.bought = Disjunct(), Disjunct()
    model.built.fs = tube()
    model.choice = Disjunction(expr=[model.built, model.bought])
    with pytest.raises(InputError, match="to_pyomo"):
        pyo.TransformationFactory("gdp.bigm").apply_to(model, bigM=1e6)


@pytest.mark.parametrize("build", [tube, held_tank])
def test_a_unit_is_not_solved_without_its_hidden_equations(build):
    fs = build()
    with pytest.raises(InputError, match="to_pyomo"):
        pyo.SolverFactory("tearless").solve(fs.reactor)


def test_tools_that_only_count_and_show_still_work_on_a_tube():
    fs, text = tube(), io.StringIO()
    fs.pprint(ostream=text)
    assert_units_consistent(fs)
    assert (degrees_of_freedom(fs), "material_balance" in text.getvalue()) == (0, True)
    with pytest.raises(InputError, match="to_pyomo"):
        IncidenceGraphInterface(fs)


@pytest.mark.parametrize("place", ["equation", "objective", "later"])
def test_a_discrete_variable_is_never_relaxed(place):
    fs = first_order(reactor=PFR())
    fs.count = pyo.Var(domain=pyo.Reals if place == "later" else pyo.PositiveIntegers, initialize=2)
    if place == "objective":
        fs.fix("reactor.volume", "1 m^3")
        fs.cost = pyo.Objective(expr=(fs.count - 2.5) ** 2)
    else:
        fs.fix("reactor.conversion[A]", 0.9)
        fs.size = pyo.Constraint(expr=fs.reactor.volume == fs.count * pyo.units.m**3)
    if place == "later":
        assert si(fs.solve(), "count") == close(math.log(10))
        fs.count.domain = pyo.Integers
    with pytest.raises(InputError, match=r"count is discrete.*to_pyomo"):
        pyo.SolverFactory("tearless").solve(fs)


def test_a_fixed_discrete_variable_is_a_number():
    fs = first_order(reactor=PFR())
    fs.count = pyo.Var(domain=pyo.PositiveIntegers, bounds=(1, 5))
    fs.size = pyo.Constraint(expr=fs.reactor.volume == fs.count * pyo.units.m**3)
    fs.count.fix(2)
    assert si(fs.solve(), "reactor.conversion[A]") == close(1 - math.exp(-2))
    fs.count.fix(6, skip_validation=True)
    assert pyo.SolverFactory("tearless").solve(fs).solver.termination_condition == "infeasible"


@pytest.mark.parametrize("part", ["", "reactor", "feed", "reactor.axis", "reactor.axis.integral_form.material_balance"])
def test_what_is_deactivated_does_not_run(part):
    fs = first_order(reactor=PFR(volume="1 m^3"))
    fs.solve()
    component = fs.find_component(part) if part else fs
    component.deactivate()
    for study in fs.solve, lambda: optimize(fs, minimize="reactor.volume", vary=["reactor.volume"]):
        with pytest.raises(InputError, match="is deactivated"):
            study()
    component.activate()
    assert si(fs.solve(), "reactor.conversion[A]") == close(1 - math.exp(-1))


def test_a_special_ordered_set_is_not_ignored():
    fs = first_order(reactor=CSTR(volume="1 m^3"))
    fs.solve()
    fs.weights = pyo.Var([1, 2], bounds=(0, 1))
    fs.only_one = pyo.SOSConstraint(var=fs.weights, sos=1)
    with pytest.raises(InputError, match="SOSConstraint only_one"):
        fs.solve()


def described(block):
    return {constraint.name: str(constraint.expr) for constraint in block.component_data_objects(pyo.Constraint)}


def test_arcs_expand_as_pyomo_s_do():
    def heaters(fs):
        for number in range(3):
            fs.add_component(f"heater_{number}", stock.Heater())
        ports = [fs.component(f"heater_{number}") for number in range(3)]
        fs.pipe = Arc([0, 1], rule=lambda _, n: (ports[n].outlet, ports[n + 1].inlet), directed=True)
        pyo.TransformationFactory("network.expand_arcs").apply_to(fs)
        return [described(fs.pipe[number].expanded_block) for number in (0, 1)]

    ours, theirs = enclosed(Flowsheet(Liquid(["A", "B"], heat_capacity="4 MJ/m^3/K"))), pyo.ConcreteModel()
    theirs.fs = FlowsheetBlock(dynamic=False, default_property_package=ours.fs.properties)
    assert heaters(ours.fs) == heaters(theirs.fs)
    ours.fs.disconnect(ours.fs.heater_0)
    assert (list(ours.fs.pipe), list(ours.fs.pipe_expanded)) == ([1], [1])
    del ours.fs.pipe
    assert not ours.fs.wiring.links
    assert ours.fs.component("pipe_expanded") is None


def test_idaes_scales_a_flowsheet_of_its_units_and_ours():
    fs = warm(heater=stock.Heater(), reactor=PFR(volume="1 m^3", thermal="isothermal"))
    fs.heater.heat_duty.fix(0)
    calculate_scaling_factors(fs)
    assert si(fs.solve(), "reactor.conversion[A]") == close(1 - math.exp(-WARM_RATE))


def restored(saved, loaded):
    from_json(loaded, s=to_json(saved, return_json_string=True))
    return loaded


def test_json_keeps_specifications_of_derived_quantities():
    saved, loaded = first_order(reactor=CSTR()), first_order(reactor=CSTR(space_time="7 s"))
    saved.fix("overall.conversion[A]", 0.75)
    saved.free("feed.concentration[A]")
    saved.fix("reactor.outlet.concentration[B]", "6 mol/m^3")
    assert restored(saved, loaded).specifications == saved.specifications
    assert (si(result := loaded.solve(), "reactor.volume"), si(result, "feed.concentration[A]")) == close((3, 8))


def test_json_does_not_give_one_quantity_the_value_of_another():
    saved, loaded = first_order(reactor=CSTR(conversion={"A": 0.5})), first_order(reactor=CSTR(space_time="7 s"))
    assert si(restored(saved, loaded).solve(), "reactor.space_time") == close(1)
    rated = first_order(reactor=CSTR(volume="3 m^3"))
    assert si(restored(rated, loaded).solve(), "reactor.conversion[A]") == close(0.75)


def test_json_keeps_a_default_declined():
    saved = held_tank()
    saved.free("reactor.temperature")
    with pytest.raises(SpecificationError, match="Too few"):
        restored(enclosed(saved), enclosed(held_tank())).fs.solve()


@pytest.mark.parametrize("build", [tube, held_tank, plain_tank])
def test_mindtpy_is_sent_to_the_plain_model(build):
    model = enclosed(build())
    model.fs.free("reactor.volume")
    model.count = pyo.Var(domain=pyo.Integers, bounds=(1, 20))
    model.size = pyo.Constraint(expr=model.fs.reactor.volume == model.count)
    model.cost = pyo.Objective(expr=model.count - 10 * model.fs.expression("reactor.conversion[A]"))
    with use_as_idaes_solver(), pytest.raises(InputError, match=r"MindtPy.*to_pyomo"):
        pyo.SolverFactory("mindtpy").solve(model, nlp_solver="ipopt", mip_solver="appsi_highs")


@pytest.mark.parametrize("build", [tube, held_tank])
def test_a_block_of_references_to_the_constraints_is_not_solved_without_the_hidden_ones(build):
    fs = build()
    block = create_subsystem_block(list(fs.component_data_objects(pyo.Constraint, active=True)))
    with pytest.raises(InputError, match="to_pyomo"):
        pyo.SolverFactory("tearless").solve(block)
