"""Let a block that knows how to solve itself, such as a flowsheet with its start-up and meshes, do so."""

import time
from typing import Any

from pyomo.core import Block, Constraint, Objective, Var
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.suffix import Suffix
from pyomo.opt import SolverResults, TerminationCondition

from tearless.errors import SolveError
from tearless.solver.nlp.results import Point, attach, new_results


def self_solving_block(model: Any) -> Any:
    """The one block with a `_solve_for_pyomo` method that holds everything active in `model`, or None."""
    found, pending = [], list(model.values()) if model.is_indexed() else [model]
    while pending:
        block = pending.pop()
        if hasattr(block, "_solve_for_pyomo"):
            found.append(block)
        elif _states_something(block):
            return None
        else:
            pending.extend(block.component_data_objects(Block, active=True, descend_into=False))
    return found[0] if len(found) == 1 else None


def _states_something(block: Any) -> bool:
    kinds = {Constraint, Objective} | {
        kind for kind in block.collect_ctypes(active=True, descend_into=False) if issubclass(kind, ActiveComponent)
    }
    return any(True for _ in block.component_data_objects(kinds - {Block, Suffix}, active=True, descend_into=False))


def solve_delegated(block: Any, time_limit: float | None, verbose: bool, load_solutions: bool) -> SolverResults:
    before = [] if load_solutions else [(item, item.value) for item in block.component_data_objects(Var)]
    started = time.monotonic()
    try:
        block._solve_for_pyomo(time_limit, verbose)
    except SolveError as error:
        late = time_limit is not None and time.monotonic() - started >= time_limit
        condition = TerminationCondition("maxTimeLimit" if late else getattr(error, "termination", "noSolution"))
        return new_results(block, condition, str(error))
    else:
        results = new_results(block, TerminationCondition.optimal, "Solution found")
        if not load_solutions:
            solved = (item for item in block.component_data_objects(Var) if not item.fixed and item.value is not None)
            attach(results, Point([(item, {"Value": item.value}) for item in solved]))
        return results
    finally:
        for variable, number in before:
            variable.set_value(number, skip_validation=True)
