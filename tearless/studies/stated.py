"""Solving what a flowsheet states in Pyomo's terms: an optimisation if it has an objective, else its equations."""

from __future__ import annotations

from typing import Any

from pyomo.core.expr.visitor import identify_variables
from pyomo.environ import Objective

from tearless.equations.model import Model, compiled
from tearless.errors import SolveError, SpecificationError
from tearless.result import Result
from tearless.solver.nlp.statement import fixed_beyond_bounds, refuse_discrete
from tearless.steady.structure import fallbacks_in_use, structure_of
from tearless.studies.optimize import optimize
from tearless.studies.readings import peaks_among
from tearless.studies.solve import solve


class BeyondBounds(SolveError):
    termination = "infeasible"


def solve_as_stated(
    flowsheet: Any, *, rtol: float = 1e-6, start: Result | None = None, time_limit: Any = None, verbose: bool = False
) -> Result:
    """The unknowns keep their values afterwards, as they do with any Pyomo solver."""
    model = compiled(flowsheet)
    objectives = list(flowsheet.component_data_objects(Objective, active=True))
    stated = [*objectives, *(constraint for part in model.parts for constraint in part.inequalities)]
    used = [variable for component in stated for variable in identify_variables(component.expr)]
    refuse_discrete(variable for variable in used if not variable.fixed)
    if fault := fixed_beyond_bounds([*model.leaves, *used]):
        raise BeyondBounds(fault)
    options: dict[str, Any] = {"rtol": rtol, "start": start, "time_limit": time_limit, "verbose": verbose}
    if objectives:
        try:
            return optimize(flowsheet, **options)
        except SpecificationError:
            # An objective that has nothing to choose is only a number. But a limit may be meant for a default.
            may_mean_choice = len(stated) > 1 and fallbacks_in_use(flowsheet)
            if len(objectives) > 1 or may_mean_choice or _unsettled(compiled(flowsheet), used):
                raise
    elif loose := _unsettled(model, used):
        raise SpecificationError(
            f"An inequality uses {model.name_of(loose[0])}, which nothing settles. Fix it, or add an Objective."
        )
    return solve(flowsheet, **options)


def _unsettled(model: Model, variables: list[Any]) -> list[Any]:
    """Those of the variables that are neither fixed nor found by a solve. Raises if the problem is not square."""
    structure = structure_of(model)
    settled = {id(model.leaves[leaf]) for leaf in structure.selection.free} - set(map(id, structure.undefined))
    settled |= set(map(id, peaks_among(model, variables)))
    return [variable for variable in variables if not variable.fixed and id(variable) not in settled]
