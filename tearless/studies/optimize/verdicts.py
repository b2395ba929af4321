"""Why a study has no optimum, in process terms."""

from __future__ import annotations

import math

import numpy as np

from tearless.errors import SolveError
from tearless.quantities import with_unit
from tearless.solver.ipopt import Outcome
from tearless.studies.optimize.prices import Active
from tearless.studies.optimize.statement import Decision
from tearless.studies.optimize.study import Study
from tearless.wording import listed


class Infeasible(SolveError):
    """No choice of the decisions meets all the limits. ``excess`` is the least relative miss that was found."""

    termination = "infeasible"
    excess = math.inf


class Unbounded(SolveError):
    """The objective goes on improving."""

    termination = "unbounded"


def infeasible(conflict: list[Active], excess: float) -> Infeasible:
    limits = [active for active in conflict if not active.is_bound]
    bounds = [active.limit.words for active in conflict if active.is_bound]
    named = listed(dict.fromkeys(active.limit.words for active in limits))
    fault = f"{named} cannot {'be met' if len(limits) == 1 else 'hold together'}"
    within = f" while {listed(bounds)}" if bounds else ""
    nearest = listed(f"{a.limit.reading.words} = {with_unit(a.value, a.limit.reading.unit)}" for a in limits)
    remedy = "Relax one of these" if len(conflict) > 1 else "Relax it"
    error = Infeasible(
        f"The study is infeasible: {fault}{within}. It comes nearest at {nearest}. {remedy}, or vary more."
    )
    error.excess = excess
    return error


def unsolvable(study: Study, count: int, first: SolveError) -> Infeasible:
    first_choice = choice(study, [decision.first for decision in study.decisions])
    return Infeasible(
        f"The study seems infeasible: the flowsheet has no solution at any of {count} starting points in the ranges of "
        f"vary=. At {first_choice}: {first}"
    )


def unbounded(study: Study, decision: Decision, side: int) -> Unbounded:
    statement, name = study.statement, decision.reading.words
    trend = "falling" if statement.sense > 0 else "rising"
    return Unbounded(
        f"The study is unbounded: {statement.objective.words} goes on {trend}, "
        f"or levels off, as {name} {'grows' if side > 0 else 'falls'} without limit. Give {name} "
        f"{'an upper' if side > 0 else 'a lower'} bound, or add a constraint or a cost that holds it back."
    )


def refuse_endless(study: Study, first: float, growth: float, gain: float) -> None:
    """Raise if a decision with no bound has grown ``growth`` times, or the objective ``gain`` times its ``first``."""
    for decision, value in zip(study.decisions, study.model.values[study.leaves], strict=True):
        side = 1 if value > 0 else -1
        if abs(value) > growth * (abs(decision.first) or 1e3) and math.isinf(decision.limit(side).bound):
            raise unbounded(study, decision, side)
    if first and -study.statement.sense * study.readings()[0] > gain * abs(first):
        raise Unbounded(
            f"The study is unbounded: {study.statement.objective.words} goes on improving without limit near "
            f"{choice(study, study.model.values[study.leaves])}. Narrow the ranges, or add a constraint."
        )


def stalled(study: Study, outcome: Outcome) -> SolveError:
    objective = study.statement.objective
    reason = "it did not settle" if outcome.converged else outcome.message[0].lower() + outcome.message[1:]
    return SolveError(
        f"No optimum was found: {reason}. The search got as far as {objective.words} = "
        f"{with_unit(study.readings()[0], objective.unit)}, at {choice(study, study.model.values[study.leaves])}. "
        "Narrow the ranges in vary= to where the flowsheet can be solved, or try more starts=."
    )


def choice(study: Study, values: np.ndarray | list[float]) -> str:
    return listed(
        f"{decision.reading.words} = {with_unit(value, decision.reading.unit)}"
        for decision, value in zip(study.decisions, values, strict=True)
    )
