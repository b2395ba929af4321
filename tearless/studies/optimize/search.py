"""Descents from one start or several."""

from __future__ import annotations

import math
from itertools import islice

import numpy as np

from tearless.equations.model import OutOfTime
from tearless.errors import SolveError
from tearless.result import Result
from tearless.studies.optimize import verdicts
from tearless.studies.optimize.descent import Descent, Optimum
from tearless.studies.optimize.starts import starting_points
from tearless.studies.optimize.study import Study

# The starts that are tried, beyond those asked for, while none has led to an optimum.
_SPARE_STARTS, _SPARE_DESCENTS = 7, 2


def search(study: Study, starts: int, start: Result | None) -> list[Optimum]:
    """The optimum of each start that led to one, the best first. The model is left at the best."""
    optima: list[Optimum] = []
    unsolved: list[SolveError] = []
    failures: list[SolveError] = []
    for number, values in enumerate(islice(starting_points(study.decisions), starts + _SPARE_STARTS)):
        earlier, errors = None if number else start, unsolved
        study.model.effort.say(f"Starting from {verdicts.choice(study, values)}.")
        try:
            study.solve_at(values, earlier)
            errors = failures
            _refuse_undefined(study, values)
            optima.append(Descent(study).run(is_near=earlier is not None and "optimum" in earlier.extras))
        except (OutOfTime, verdicts.Unbounded):
            raise
        except SolveError as error:
            errors.append(error)
        if number + 1 >= starts and (optima or len(failures) > _SPARE_DESCENTS):
            break
    if not optima:
        if not failures:
            raise verdicts.unsolvable(study, len(unsolved), unsolved[0])
        raise min(failures, key=lambda error: getattr(error, "excess", math.inf))
    optima.sort(key=lambda optimum: study.statement.sense * optimum.objective)
    _refuse_plateau(study, optima[0])
    study.model.restore(optima[0].state)
    return optima


def _refuse_undefined(study: Study, values: list[float]) -> None:
    readings = [study.statement.objective, *(limit.reading for limit in study.limits)]
    for reading, value in zip(readings, study.readings(), strict=True):
        if not math.isfinite(value):
            raise SolveError(
                f"{reading.words} has no value at {verdicts.choice(study, values)}, as when it divides by a flow that "
                "is zero. Check its definition, or narrow the ranges in vary=."
            )


def _refuse_plateau(study: Study, best: Optimum) -> None:
    """An objective that only approaches its best value looks optimal once its slope is too small to see."""
    for number, decision in enumerate(study.decisions):
        value = best.decisions[number]
        side = 1 if value > decision.first else -1
        if decision.axis is not None or math.isfinite(decision.limit(side).bound):
            continue
        further = value + side * max(abs(value), abs(value - decision.first))
        if _is_as_good(study, best, number, further) and not _is_as_good(study, best, number, decision.first):
            raise verdicts.unbounded(study, decision, side)


def _is_as_good(study: Study, best: Optimum, number: int, value: float) -> bool:
    """Whether another value of one decision does as well, within the limits."""
    study.model.restore(best.state)
    study.choose(np.where(np.arange(len(best.decisions)) == number, value, best.decisions))
    study.steady.respecify()
    problem, rtol = study.square, study.steady.rtol
    if not problem.solve(rtol, rounds=6, iterations=15):
        return False
    objective, *readings = study.readings()
    problem.pull()
    readings += [profile.worst(problem.system, problem.z) for profile in study.profile_limits]
    limits = [*study.limits, *(profile.limit for profile in study.profile_limits)]
    return study.statement.sense * (objective - best.objective) <= 1e-9 * best.scale and all(
        (limit.side * (reading - limit.bound) if limit.side else abs(reading - limit.bound)) <= rtol * abs(limit.bound)
        for limit, reading in zip(limits, readings, strict=True)
    )
