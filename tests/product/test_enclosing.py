"""Flowsheets inside a larger Pyomo model, and beside each other."""

import math

import pyomo.environ as pyo
import pytest
from idaes.core import FlowsheetBlock
from idaes.models import unit_models as stock
from pyomo.network import Arc

from tearless import Flowsheet, InputError, Liquid, Reaction, SpecificationError, quantity
from tests.product.plants import WARM_RATE, enclosed, rate_constant, solved, warm
from tests.units.chain import close, first_order, si
from unit_models import CSTR, PFR, Feed, Mixer, Splitter

CUBIC_METRE = quantity("1 m^3")


def conversion(flowsheet):
    return flowsheet.expression("reactor.conversion[A]")


@pytest.mark.parametrize(
    ("reactor", "expected"), [(CSTR, WARM_RATE / (1 + WARM_RATE)), (PFR, 1 - math.exp(-WARM_RATE))]
)
@pytest.mark.parametrize("load_later", [False, True])
def test_a_constraint_outside_leaves_the_defaults_in_force(reactor, expected, load_later):
    model = enclosed(warm(reactor=reactor(volume="1 m^3", thermal="isothermal")))
    model.x = pyo.Var()
    model.reading = pyo.Constraint(expr=model.x == conversion(model.fs))
    results = pyo.SolverFactory("tearless").solve(model, load_solutions=not load_later)
    if load_later:
        assert model.x.value is None
        model.solutions.load_from(results)
    assert (model.x(), model.fs.reactor.outlet.temperature()) == close((expected, 350))


def test_a_constraint_outside_is_a_specification():
    model = enclosed(warm(reactor=PFR(thermal="isothermal")))
    model.wanted = pyo.Param(initialize=0.9, mutable=True)
    model.design = pyo.Constraint(expr=conversion(model.fs) == model.wanted)
    assert solved(model).fs.reactor.volume() == close(math.log(10) / WARM_RATE)
    model.wanted = 0.99
    assert solved(model).fs.reactor.volume() == close(math.log(100) / WARM_RATE)
    model.design.deactivate()
    with pytest.raises(SpecificationError, match="Too few"):
        solved(model)


def test_a_constraint_outside_overrules_a_default():
    model = enclosed(warm(reactor=CSTR(volume="1 m^3", thermal="isothermal")))
    model.design = pyo.Constraint(expr=conversion(model.fs) == rate_constant(370) / (1 + rate_constant(370)))
    assert solved(model).fs.reactor.outlet.temperature() == close(370)


def test_an_objective_outside_gives_the_optimum_and_its_prices():
    model = enclosed(first_order(reactor=PFR()))
    model.demand = pyo.Constraint(expr=conversion(model.fs) >= 0.9)
    model.cost = pyo.Objective(expr=model.fs.reactor.volume)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solved(model)
    assert (model.cost(), model.dual[model.demand]) == close((math.log(10), 1 / (1 - 0.9)), 1e-5)
    assert not model.fs.reactor.volume.fixed


def test_an_objective_with_nothing_to_choose_is_only_a_number():
    model = enclosed(first_order(reactor=PFR(volume="1 m^3")))
    model.cost = pyo.Objective(expr=conversion(model.fs))
    assert solved(model).cost() == close(1 - math.exp(-1))


def test_a_limit_on_a_default_is_not_taken_for_an_optimum():
    model = enclosed(warm(reactor=CSTR(volume="1 m^3", thermal="isothermal")))
    model.cool = pyo.Constraint(expr=model.fs.reactor.temperature <= quantity("380 K"))
    model.made = pyo.Objective(expr=conversion(model.fs), sense=pyo.maximize)
    with pytest.raises(SpecificationError, match="nothing to optimise"):
        solved(model)
    model.fs.free("reactor.temperature")
    assert solved(model).fs.reactor.temperature() == close(380)


def test_an_inequality_outside_is_not_ignored():
    model = enclosed(first_order(reactor=PFR(volume="1 m^3")))
    model.demand = pyo.Constraint(expr=conversion(model.fs) >= 0.9)
    results = pyo.SolverFactory("tearless").solve(model)
    assert not pyo.check_optimal_termination(results)
    assert "demand" in results.solver.message
    model.least = pyo.Var()
    model.demand.set_value(conversion(model.fs) >= model.least)
    with pytest.raises(SpecificationError, match="least, which nothing settles"):
        solved(model)


def test_two_flowsheets_share_a_volume():
    """At the best share, the two tubes gain alike from one more litre: exp(-a) = 2 exp(-2 b)."""
    model = pyo.ConcreteModel()
    model.slow, model.fast = first_order(reactor=PFR()), first_order("2 /s", reactor=PFR())
    model.room = pyo.Constraint(expr=model.slow.reactor.volume + model.fast.reactor.volume == 3 * CUBIC_METRE)
    model.made = pyo.Objective(expr=conversion(model.slow) + conversion(model.fast), sense=pyo.maximize)
    assert solved(model).slow.reactor.volume() == close(2 - math.log(2) / 3, 1e-5)


def test_scenarios_share_one_design():
    model = pyo.ConcreteModel()
    model.volume = pyo.Var(bounds=(0.1, 20), units=pyo.units.m**3)
    model.case = pyo.Block([2, 1, 4])
    for k, case in model.case.items():
        case.fs = first_order(f"{k} /s", reactor=PFR())
        case.same = pyo.Constraint(expr=case.fs.reactor.volume == model.volume)
        case.demand = pyo.Constraint(expr=conversion(case.fs) >= 0.9)
    model.cost = pyo.Objective(expr=model.volume)
    assert solved(model).volume() == close(math.log(10), 1e-5)
    model.volume.fix(3)
    assert pyo.value(conversion(solved(model.case)[2].fs)) == close(1 - math.exp(-6))
    model.case[4].deactivate()
    model.volume.fix(2.5)
    assert [case.fs.reactor.volume() for case in solved(model).case.values()] == close([2.5, 2.5, 3])


def test_an_objective_on_the_second_flowsheet_reads_the_second():
    model = pyo.ConcreteModel()
    model.first, model.second = first_order(reactor=PFR(volume="1 m^3")), first_order(reactor=CSTR())
    model.second.reactor.volume.bounds = 1, 4
    model.made = pyo.Objective(expr=conversion(model.second), sense=pyo.maximize)
    assert solved(model).made() == close(0.8)


def test_one_flowsheet_feeds_another_through_constraints():
    model = pyo.ConcreteModel()
    model.first, model.second = first_order(reactor=PFR(volume="1 m^3")), first_order(reactor=PFR(volume="2 m^3"))
    model.second.free("feed.concentration[A]")
    leaving, arriving = model.first.reactor.outlet, model.second.feed.outlet
    model.link = pyo.Constraint(expr=arriving.molar_flow["A"] == leaving.molar_flow["A"])
    assert solved(model).second.reactor.outlet.molar_flow["A"]() == close(math.exp(-3))


def test_a_recycle_runs_through_two_flowsheets():
    fluid, reactions = Liquid(["A", "B"]), [Reaction("A -> B", k="1 /s")]
    model = pyo.ConcreteModel()
    front, back = model.front, model.back = Flowsheet(fluid, reactions), Flowsheet(fluid, reactions)
    front.feed = Feed(flow="1 m^3/s", concentration={"A": "1 mol/m^3"}, temperature="300 K", pressure="1 bar")
    front.mixer, front.reactor = Mixer(), PFR(volume="2 m^3")
    front.connect(front.feed, front.mixer, front.reactor)
    back.splitter = Splitter(recycle_ratio=1)
    returning = front.mixer.component(front.mixer.grow_inlet(front.mixer.side()))
    model.forth = Arc(source=front.reactor.outlet, destination=back.splitter.inlet)
    model.home = Arc(source=back.splitter.recycle, destination=returning)
    with pytest.raises(InputError, match="expand_arcs"):
        solved(model)
    pyo.TransformationFactory("network.expand_arcs").apply_to(model)
    assert solved(model).back.splitter.product.molar_flow["A"]() == close(1 / (2 * math.e - 1))


def test_a_stock_unit_outside_takes_a_stream():
    model = enclosed(warm(heater=stock.Heater()))
    model.fs.heater.heat_duty.fix(4e6)
    model.other = FlowsheetBlock(dynamic=False)
    model.other.heater = stock.Heater(property_package=model.fs.properties)
    model.other.heater.heat_duty.fix(8e6)
    model.pipe = Arc(source=model.fs.heater.outlet, destination=model.other.heater.inlet)
    pyo.TransformationFactory("network.expand_arcs").apply_to(model)
    assert solved(model).other.heater.outlet.temperature[0]() == close(353)


def test_a_flowsheet_inside_another_is_left_to_the_plug_in():
    outer = first_order(reactor=PFR(volume="1 m^3"))
    outer.inner = first_order(reactor=PFR(volume="2 m^3"))
    with pytest.raises(InputError, match="inner is a flowsheet inside another"):
        outer.solve()
    solved(outer)
    assert [pyo.value(conversion(x)) for x in (outer, outer.inner)] == close([1 - math.exp(-1), 1 - math.exp(-2)])
    assert si(outer.inner.solve(), "reactor.conversion[A]") == close(1 - math.exp(-2))
