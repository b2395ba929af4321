"""Flowsheets through ``clone``, ``pickle``, ``to_json`` and ``to_pyomo``, with each kind of chemistry."""

import math
import pickle

import pyomo.environ as pyo
import pytest
from idaes.core.util import StoreSpec, from_json, to_json

from tearless import IdealGas, Liquid, Reaction, sweep
from tests.product.plants import enclosed, solved
from tests.units.chain import chain, close, first_order, si
from unit_models import CSTR, EquilibriumReactor


def shift():
    """x² / (1 - x)² = 4."""
    feed = {"molar_flow": {"A": "1 mol/s", "B": "1 mol/s"}, "temperature": "500 K", "pressure": "1 bar"}
    gas, reaction = IdealGas(["A", "B", "C", "D"]), Reaction("A + B <-> C + D", equilibrium=4)
    return chain(gas, [reaction], feed, reactor=EquilibriumReactor(thermal="isothermal"))


def half_order():
    """x = 2 √(1 - x) / √3."""
    reaction = Reaction("A -> B", k=f"{2 / math.sqrt(3)} mol^0.5/L^0.5/s", orders={"A": 0.5})
    feed = {"flow": "1 L/s", "concentration": {"A": "1 mol/L"}}
    return chain(Liquid(["A", "B"]), [reaction], feed, reactor=CSTR(volume="1 L"))


def sink_by_mass():
    """x = 0.2 × 30 (1 - x)²."""
    feed = {"flow": "1 L/s", "concentration": {"A": "30 g/L"}}
    reaction = Reaction("A ->", k="0.2 L/g/s", orders={"A": 2})
    return chain(Liquid(["A"]), [reaction], feed, reactor=CSTR(volume="1 L"))


def reloaded(fs, fresh):
    from_json(fresh, s=to_json(fs, return_json_string=True))
    return fresh


@pytest.mark.parametrize("build", [shift, half_order, sink_by_mass])
def test_every_copy_gives_the_answer(build):
    fs = build()
    model = fs.to_pyomo()
    for variable in model.component_data_objects(pyo.Var):
        if not variable.fixed:
            variable.value *= 1.05
    copies = pickle.loads(pickle.dumps(fs)), enclosed(fs).clone().fs, reloaded(fs, build())
    found = [si(copy.solve(), "reactor.conversion[A]") for copy in copies]
    assert [*found, pyo.value(solved(model).reactor.conversion["A"])] == close([2 / 3] * 4)


def test_the_multiplier_of_a_limit_on_an_equilibrium():
    model = enclosed(shift())
    constant = model.fs.expression("reactions.r1.equilibrium")
    constant.unfix()
    model.limit = pyo.Constraint(expr=model.fs.expression("reactor.conversion[A]") >= 0.75)
    model.cost, model.dual = pyo.Objective(expr=constant), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    # K = x² / (1 - x)², whose slope is 2 x / (1 - x)³.
    assert (solved(model).cost(), model.dual[model.limit]) == pytest.approx((9, 96), rel=1e-5)


def load(saved, loaded, spec):
    from_json(loaded, sd=to_json(saved, wts=spec, return_dict=True), wts=spec)
    return loaded


@pytest.mark.parametrize("part", ["", "reactor"])
def test_values_alone_reach_only_the_quantity_that_they_are_of(part):
    saved = first_order(reactor=CSTR(conversion={"A": 0.5}))
    for keywords, expected in ({"space_time": "7 s"}, 7), ({"conversion": {"A": 0.9}}, 1):
        loaded = first_order(reactor=CSTR(**keywords))
        load(*(fs.component(part) if part else fs for fs in (saved, loaded)), StoreSpec.value())
        assert si(loaded.solve(), "reactor.space_time") == close(expected)


def test_values_and_what_is_fixed_carry_the_specifications():
    saved, loaded = first_order(reactor=CSTR(conversion={"A": 0.5})), first_order(reactor=CSTR(space_time="7 s"))
    assert load(saved, loaded, StoreSpec.value_isfixed(only_fixed=False)).specifications == saved.specifications


def test_a_value_that_the_first_release_stored_by_number_is_loaded():
    def holding(**components):
        return {"data": {"None": {"__pyomo_components__": components}}}

    stored = {"flowsheet": holding(reactor=holding(specified=holding(target_1={"data": {"None": {"value": 0.75}}})))}
    fs = first_order(reactor=CSTR(conversion={"A": 0.5}))
    from_json(fs, sd=stored, wts=StoreSpec.value())
    assert si(fs.solve(), "reactor.volume") == close(3)


@pytest.mark.parametrize(
    ("term", "at_one"),
    [
        (lambda a, x: pyo.sqrt(a * x), lambda x: math.sqrt(x)),
        (lambda a, x: a * pyo.log(a * x), math.log),
        (lambda a, x: (2 * a * x) ** 0.6, lambda x: (2 * x) ** 0.6),
    ],
)
def test_a_fixed_zero_switches_off_a_term_of_the_user_s_for_as_long_as_it_is_zero(term, at_one):
    fs = first_order(reactor=CSTR())
    fs.weight = pyo.Var()
    fs.size = pyo.Constraint(expr=fs.reactor.volume + term(fs.weight, fs.reactor.volume) == 3)
    fs.weight.fix(1)
    fs.solve()
    fs.weight.fix(0)
    assert si(fs.solve(), "reactor.volume") == close(3)
    assert solved(fs.to_pyomo()).reactor.volume.value == close(3)
    first, _, last = sweep(fs, {"weight": [0, 0.5, 1]}, "reactor.volume")["reactor.volume"]
    assert (first, last + at_one(last)) == close((3, 3))
