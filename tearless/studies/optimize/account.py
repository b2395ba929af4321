"""The result of an optimisation: the audited state, with the optimum as data and in words."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

from tearless.dynamics.stability import stability_of
from tearless.dynamics.startup import QUICK_LIMIT
from tearless.errors import TearlessWarning
from tearless.quantities import with_unit
from tearless.result import Result
from tearless.steady.results import result_of
from tearless.studies.optimize.descent import Optimum
from tearless.studies.optimize.prices import Active
from tearless.studies.optimize.statement import Decision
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
    optimum: dict[str, Any] = {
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
    attained = with_unit(best.objective, objective.unit)
    remarks = [f"The {optimum['sense']} of {objective.words} is {attained}, at {listed(chosen, most=30)}."]
    remarks += [_price_words(objective, active) for active in best.active] or ["No bound or constraint is active."]
    if best.is_flat:
        remarks.append("The objective is flat here: other values of the decisions do as well.")
    if starts > 1:
        others = listed(with_unit(group[0].objective, objective.unit) for group in groups[1:])
        rest = f" Others ended at {others}." if others else ""
        remarks.append(f"{len(groups[0])} of {max(starts, len(optima))} starts led to this optimum.{rest}")
    decided = {id(decision.entry.handle) for decision in study.decisions if not decision.is_charge}
    flowsheet = study.model.flowsheet
    result = replace(
        result,
        specified=tuple(path for path in result.specified if id(flowsheet.entry(path).handle) not in decided),
        remarks=(*remarks, *result.remarks),
        extras={**result.extras, "optimum": optimum},
    )
    for decision in study.decisions:
        if decision.axis is not None:
            result = _no_longer_isothermal(result, decision)
    return result if optimum["profiles"] else _with_stability(result, study)


def _with_stability(result: Result, study: Study) -> Result:
    """An optimiser is as content with an unstable state as with a stable one, and the smallest reactor often is one."""
    stability = stability_of(study.steady, dense_limit=QUICK_LIMIT)
    if stability.stable is not False:
        return stability.attached_to(result)
    caution = (
        "This optimum is an unstable steady state: a small upset grows, so the plant needs control to stay there. "
        "steady_states lists the other states at these decisions."
    )
    warnings.warn(caution, TearlessWarning, stacklevel=4)
    return stability.attached_to(replace(result, remarks=(*result.remarks, caution)), *stability.notes)


def _decisions(study: Study, optimum: Optimum) -> dict[str, Any]:
    return {
        decision.reading.words: [float(value) + 0.0, decision.reading.unit]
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
    change = f"{'rises' if active.price > 0 else 'falls'} by {abs(active.price):.4g} {objective.unit}".strip()
    step = active.limit.reading.unit or "unit"
    return f"{active.limit.words} is active: {objective.words} {change} per {step} that the limit is raised."


def _no_longer_isothermal(result: Result, decision: Decision) -> Result:
    unit = decision.reading.words.partition(".")[0]
    gone = [] if decision.is_charge else [f"{unit}.temperature"]
    reason = f"the temperature varies along the unit. See result.profile({unit!r})."
    notes = [note for note in result.assumptions if note != f"{unit}: isothermal."]
    return replace(
        result,
        values={path: value for path, value in result.values.items() if path not in gone},
        missing={**result.missing, **dict.fromkeys(gone, reason)},
        assumptions=(*notes, f"{unit}: heated or cooled, however fast, to follow the best temperature profile."),
    )
