"""The result of an optimisation: the audited state, with the optimum as data and in words."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from tearless.quantities import with_unit
from tearless.result import Result
from tearless.steady.results import result_of
from tearless.studies.optimize.descent import Optimum
from tearless.studies.optimize.prices import Active
from tearless.studies.optimize.study import Study
from tearless.studies.readings import Reading, ratio_unit
from tearless.wording import listed


def result_at(study: Study, optima: list[Optimum], starts: int, seconds: float) -> Result:
    """The model must hold the first of ``optima``, which is the best."""
    best, steady, objective = optima[0], study.steady, study.statement.objective
    result = result_of(
        study.square, steady.structure, steady.rtol, {"method": "IPOPT, with the decisions free", "seconds": seconds}
    )
    groups = _distinct(optima, steady.rtol)
    optimum = {
        "name": objective.words,
        "sense": "minimum" if study.statement.sense > 0 else "maximum",
        "objective": [best.objective, objective.unit],
        "decisions": _decisions(study, best),
        "profiles": [decision.reading.words for decision in study.decisions if decision.axis is not None],
        "shadow_prices": {
            active.limit.words: [active.price, ratio_unit(objective.unit, active.limit.reading.unit)]
            for active in best.active
        },
        "local_optima": [
            {
                "objective": [group[0].objective, objective.unit],
                "decisions": _decisions(study, group[0]),
                "starts": len(group),
            }
            for group in groups
        ],
    }
    chosen = [f"{path} = {with_unit(*value)}" for path, value in optimum["decisions"].items()]
    chosen += [f"the best {path}" for path in optimum["profiles"]]
    remarks = [
        f"The {optimum['sense']} of {objective.words} is {with_unit(best.objective, objective.unit)}, at {listed(chosen, most=30)}."
    ]
    remarks += [_price_words(objective, active) for active in best.active] or ["No bound or constraint is active."]
    if starts > 1:
        others = listed(with_unit(group[0].objective, objective.unit) for group in groups[1:])
        rest = f" Others ended at {others}." if others else ""
        remarks.append(f"{len(groups[0])} of {starts} starts led to this optimum.{rest}")
    decided = {id(decision.entry.handle) for decision in study.decisions}
    flowsheet = study.model.flowsheet
    result = replace(
        result,
        specified=[path for path in result.specified if id(flowsheet.entry(path).handle) not in decided],
        remarks=(*remarks, *result.remarks),
        extras={**result.extras, "optimum": optimum},
    )
    for path in optimum["profiles"]:
        result = _no_longer_isothermal(result, path.partition(".")[0])
    return result


def _decisions(study: Study, optimum: Optimum) -> dict[str, Any]:
    return {
        decision.reading.words: [float(value), decision.reading.unit]
        for decision, value in zip(study.decisions, optimum.decisions, strict=True)
        if decision.axis is None
    }


def _distinct(optima: list[Optimum], rtol: float) -> list[list[Optimum]]:
    """Sorted optima, in groups that have the same objective."""
    groups = [[optima[0]]]
    for optimum in optima[1:]:
        if abs(optimum.objective - groups[-1][0].objective) > 10 * rtol * optimum.scale:
            groups.append([])
        groups[-1].append(optimum)
    return groups


def _price_words(objective: Reading, active: Active) -> str:
    step = with_unit(1, active.limit.reading.unit) if active.limit.reading.unit else "unit"
    return (
        f"{active.limit.words} is active: {objective.words} {'rises' if active.price > 0 else 'falls'} by "
        f"{with_unit(float(f'{abs(active.price):.4g}'), objective.unit)} per {step.removeprefix('1 ')} that the limit is raised."
    )


def _no_longer_isothermal(result: Result, unit: str) -> Result:
    path = f"{unit}.temperature"
    return replace(
        result,
        values={name: value for name, value in result.values.items() if name != path},
        missing={**result.missing, path: f"the temperature varies along the unit. See result.profile({unit!r})."},
        assumptions=[
            f"{unit}: heated or cooled to follow the best temperature profile."
            if note == f"{unit}: isothermal."
            else note
            for note in result.assumptions
        ],
    )
