"""Ten PFRs in series on IDAES's saponification packages: our units beside the stock ones."""

from __future__ import annotations

import logging
import math
from itertools import pairwise

from idaes.core import FlowsheetBlock
from idaes.core.util.initialization import propagate_state
from idaes.models import unit_models as stock
from idaes.models.properties.examples.saponification_reactions import SaponificationReactionParameterBlock
from idaes.models.properties.examples.saponification_thermo import SaponificationParameterBlock
from pyomo.environ import ConcreteModel, SolverFactory, TransformationFactory, assert_optimal_termination, value
from pyomo.network import Arc
from scipy.integrate import solve_ivp

from benchmarks.harness import ACCURACY, Row, interleaved, relative_error
from tearless import Flowsheet, use_as_idaes_solver
from unit_models import PFR, Feed

COUNT, LENGTH, AREA, FLOW, TEMPERATURE, PRESSURE = 10, 0.5, 0.1, 1.0, 303.15, 101325.0
REACTANTS = {"NaOH": 100.0, "EthylAcetate": 100.0}


def reference() -> list[float]:
    """The NaOH that leaves each reactor, from the constants that the packages document."""

    def slope(_: float, left: list[float]) -> list[float]:
        temperature = TEMPERATURE + 49000 * (REACTANTS["NaOH"] - left[0]) / (55388 * 75.327)
        return [-3.132e6 * math.exp(-43000 / (8.314462618 * temperature)) * left[0] ** 2 / FLOW]

    ends = [LENGTH * AREA * (number + 1) for number in range(COUNT)]
    return list(solve_ivp(slope, (0, ends[-1]), [REACTANTS["NaOH"]], "DOP853", ends, rtol=1e-12, atol=1e-12).y[0])


def with_our_units() -> list[float]:
    thermo = SaponificationParameterBlock()
    fs = Flowsheet(fluid=thermo, reactions=SaponificationReactionParameterBlock(property_package=thermo))
    fs.feed = Feed(
        flow=f"{FLOW} m^3/s",
        concentration={name: f"{amount} mol/m^3" for name, amount in REACTANTS.items()},
        solvent="H2O",
        temperature=f"{TEMPERATURE} K",
        pressure=f"{PRESSURE} Pa",
    )
    fs.connect(fs.feed, *(fs.add(f"tube{number}", PFR(volume=f"{LENGTH * AREA} m^3")) for number in range(COUNT)))
    result = fs.solve()
    return [result[f"tube{number}.outlet.concentration[NaOH]"].magnitude for number in range(COUNT)]


def with_stock_units(elements: int, points: int) -> list[float]:
    model = ConcreteModel()
    fs = model.fs = FlowsheetBlock(dynamic=False)
    fs.thermo = SaponificationParameterBlock()
    fs.kinetics = SaponificationReactionParameterBlock(property_package=fs.thermo)
    tubes, arcs = [], []
    for number in range(COUNT):
        tube = stock.PFR(
            property_package=fs.thermo,
            reaction_package=fs.kinetics,
            has_heat_of_reaction=True,
            transformation_method="dae.collocation",
            transformation_scheme="LAGRANGE-RADAU",
            finite_elements=elements,
            collocation_points=points,
        )
        fs.add_component(f"tube{number}", tube)
        tube.length.fix(LENGTH)
        tube.area.fix(AREA)
        tubes.append(tube)
    for number, (source, destination) in enumerate(pairwise(tubes)):
        arcs.append(Arc(source=source.outlet, destination=destination.inlet))
        fs.add_component(f"arc{number}", arcs[-1])
    TransformationFactory("network.expand_arcs").apply_to(model)
    inlet = tubes[0].inlet
    inlet.flow_vol.fix(FLOW)
    inlet.temperature.fix(TEMPERATURE)
    inlet.pressure.fix(PRESSURE)
    for name in fs.thermo.component_list:
        inlet.conc_mol_comp[0, name].fix(55388.0 if name == "H2O" else REACTANTS.get(name, 0.0))
    with use_as_idaes_solver():
        for tube, arc in zip(tubes, [None, *arcs], strict=True):
            if arc is not None:
                propagate_state(arc)
            tube.initialize(outlvl=logging.WARNING)
    assert_optimal_termination(SolverFactory("tearless").solve(model))
    return [value(tube.outlet.conc_mol_comp[0, "NaOH"]) for tube in tubes]


def measure() -> list[Row]:
    exact = reference()
    # The fewest points that are accurate enough. For a given count, one element of high order is the best use of them.
    points = next(count for count in range(3, 11) if relative_error(with_stock_units(1, count), exact) <= ACCURACY)
    ours, theirs = interleaved(with_our_units, lambda: with_stock_units(1, points))
    return [
        Row(
            "Cold build and solve of ten saponification PFRs",
            f"Stock IDAES units (one element, {points} Radau points), their `initialize`, our solver",
            ours.seconds,
            theirs.seconds,
            at_least=2,
            our_error=relative_error(ours.value, exact),
            their_error=relative_error(theirs.value, exact),
            note="Both sides use IDAES's own property and reaction packages.",
        )
    ]
