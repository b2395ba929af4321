"""From a solved model to a result, and from a result back to starting values."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from tearless.checks import Check
from tearless.equations.kernel import Array, Kernel
from tearless.equations.level import Level, resample
from tearless.equations.mesh import POINTS, Mesh
from tearless.equations.model import Model
from tearless.equations.peaks import evaluate_peaks
from tearless.errors import SpecificationError
from tearless.frozen import frozen
from tearless.model.entries import Entry
from tearless.model.member import Member
from tearless.model.unit import Unit
from tearless.result import Result
from tearless.steady.audit import audit, mesh_checks, range_warnings
from tearless.steady.problem import Problem
from tearless.steady.structure import Structure

_PROFILE_ROWS = 80
_RESULTS_BEFORE_COMPILING = 4


def result_of(problem: Problem, structure: Structure, rtol: float, statistics: dict[str, Any]) -> Result:
    """The audited result of a problem that has been solved on its meshes."""
    model = problem.model
    problem.residual(problem.pull())
    evaluate_peaks(problem.system)
    counts = {"unknowns": len(problem.columns), "rtol": rtol, **model.effort.counts}
    return result_from(
        model,
        replace(structure, selection=problem.selection),
        magnitudes=problem.system.magnitudes(problem.z)[: len(model.values)],
        checks=mesh_checks(problem.system, rtol),
        samples={axis: _samples(axis) for axis in model.axes},
        statistics={**counts, "elements": {axis.name: axis.mesh.count for axis in model.axes}, **statistics},
        state=state_of(model),
    )


def result_from(
    model: Model,
    structure: Structure,
    *,
    magnitudes: Array,
    checks: list[Check],
    samples: dict[Level, list[Array]],
    statistics: dict[str, Any],
    state: dict[str, Any],
) -> Result:
    """Audit the model's values and take a snapshot of them. ``samples`` are as ``_samples`` gives them.

    Pyomo's unknowns keep the values afterwards. Its fixed variables are as before, even if a study has varied them.
    """
    flowsheet = model.flowsheet
    undefined = {id(variable) for variable in structure.undefined}
    undefined |= {id(c.variable) for axis in model.axes for c in axis.closures if id(c.inner) in undefined}
    shown = model.values.copy()
    # What is left of a flow that is truly zero, after elimination has mixed its equation with others.
    shown[~model.fixed & (abs(shown) < 1e-22 * magnitudes)] = 0.0
    shown[undefined_leaves(model, structure)] = math.nan
    variables = [(number, leaf, leaf.value) for number, leaf in enumerate(model.leaves) if leaf.is_variable_type()]
    try:
        for number, leaf, _ in variables:
            leaf.set_value(float(shown[number]), skip_validation=True)
        audited, entries = audit(model, checks), flowsheet.entries()
        known = _compiled_parts(model, entries, shown)
        remarks = [remark for unit in flowsheet.wiring.units.values() for remark in unit.remarks(known)]
        remarks += range_warnings(flowsheet.wiring)
        values = {
            path: (_tidy(entry.evaluate(known), entry), entry.unit)
            for path, entry in entries.items()
            if not entry.missing
        }
    finally:
        for number, leaf, before in variables:
            keeps = model.fixed[number] or math.isnan(shown[number])
            leaf.set_value(before if keeps else float(shown[number]), skip_validation=True)
    specified = flowsheet.specified_entries(entries)
    for path in specified:
        if path in values and math.isnan(values[path][0]) and entries[path].denominator is not None:
            raise SpecificationError(
                f"{path} has no meaning here, as none of that species is fed. Specify something else."
            )
    notes = [note for unit in flowsheet.wiring.units.values() for note in unit.outline.notes] + structure.notes
    return Result(
        name=flowsheet.local_name,
        values=values,
        missing={path: entry.missing for path, entry in entries.items() if entry.missing},
        specified=tuple(specified),
        layout=model.cache.get("layout") or model.cache.setdefault("layout", frozen(flowsheet.wiring.layout())),
        profiles={
            axis.name.removesuffix(".axis"): _profile(model, axis, samples[axis], shown, undefined)
            for axis in model.axes
        },
        checks=audited,
        assumptions=tuple(dict.fromkeys(notes)),
        remarks=tuple(remarks),
        statistics=statistics,
        state=state,
    )


def _compiled_parts(model: Model, entries: dict[str, Entry], leaves: Array) -> dict[int, float]:
    """The values of the units' outputs, by the ids of their expressions, once a model has been solved often enough to
    repay compiling them. Until then Pyomo evaluates them.
    """
    count = model.cache["results"] = model.cache.get("results", 0) + 1
    if count < _RESULTS_BEFORE_COMPILING:
        return {}
    if "outputs" not in model.cache or model.cache["outputs"][1].is_stale:
        # Users' own expressions can change under a compiled model, and a stock unit's may not translate.
        own = [entry for entry in entries.values() if isinstance(entry.owner, Unit) and not entry.missing]
        parts = [x for entry in own for x in (entry.numerator, entry.denominator, entry.floor)]
        parts = [part for part in parts if getattr(part, "is_expression_type", bool)()]
        model.cache["outputs"] = parts, Kernel((part, "An output") for part in parts)
    parts, kernel = model.cache["outputs"]
    inputs = [leaves[n] if (n := model.index.get(id(x), len(leaves))) < len(leaves) else x.value for x in kernel.leaves]
    outputs = kernel(np.array([inputs], dtype=float))[0]
    return dict(zip(map(id, parts), np.where(np.isfinite(outputs), outputs, math.nan).tolist(), strict=True))


def undefined_leaves(model: Model, structure: Structure) -> Array:
    """A mask of the leaves whose values mean nothing, such as the pressure of a liquid that was given none."""
    undefined = {id(variable) for variable in structure.undefined}
    mask = ~model.fixed
    mask[structure.selection.free] = False
    for peak in (closure for axis in model.axes for closure in axis.closures if closure.variable is not None):
        mask[model.index[id(peak.variable)]] = id(peak.inner) in undefined
    return mask | np.array([id(leaf) in undefined for leaf in model.leaves], dtype=bool)


def _tidy(number: float, entry: Any) -> float:
    """Once the audit has passed, a flow a hair below zero or a fraction a hair above one is round-off."""
    return (
        min(max(number, entry.kind.low), entry.kind.high) if entry.kind.name in CLIPPED and number == number else number
    )


CLIPPED = {"molar flow", "mass flow", "concentration", "fraction", "conversion", "pressure", "amount"}


def _samples(axis: Level) -> list[Array]:
    """The variables of this axis, at evenly spread places in each element; and before them those of the outer axes,
    at their starts.
    """
    counts = np.maximum(np.ceil(axis.mesh.widths * _PROFILE_ROWS), 3).astype(int)
    elements = np.concatenate([[0], np.repeat(np.arange(axis.mesh.count), counts)])
    places = np.concatenate([[0.0], *(np.arange(1, count + 1) / count for count in counts)])
    found = []
    for level in axis.axes:
        values = level.values
        for outer in level.axes:
            at = (elements, places) if outer is axis else (np.zeros(1, dtype=int), np.zeros(1))
            values = resample(values, outer.mesh.sampler(*at), len(outer.axes) - 1)
        values = values.reshape(-1, len(level.variables))
        if level is axis:
            values[:, 0] = axis.mesh.edges[elements] + places * axis.mesh.widths[elements]
        found.append(values)
    return found


def _profile(
    model: Model, axis: Level, samples: list[Array], leaves: Array, undefined: set[int]
) -> dict[str, tuple[Array, str]]:
    if ("columns", axis) not in model.cache:
        columns = axis.block.columns()
        model.cache["columns", axis] = columns, Kernel((entry.expression, axis.name) for entry in columns.values())
    columns, kernel = model.cache["columns", axis]
    inputs = np.full((len(samples[-1]), len(kernel.leaves)), math.nan)
    for slot, leaf in enumerate(kernel.leaves):
        if id(leaf) in model.index:
            inputs[:, slot] = leaves[model.index[id(leaf)]] if model.index[id(leaf)] < len(leaves) else leaf.value
        elif not leaf.is_variable_type() or leaf.fixed:
            inputs[:, slot] = leaf.value
    for level, values in zip(axis.axes, samples, strict=True):
        for slot, leaf in enumerate(kernel.leaves):
            if id(leaf) in level.column_of and id(leaf) not in undefined:
                inputs[:, slot] = values[:, level.column_of[id(leaf)]]
    found = kernel(inputs).T
    return {
        name: (np.clip(column, entry.kind.low, entry.kind.high) if entry.kind.name in CLIPPED else column, entry.unit)
        for (name, entry), column in zip(columns.items(), found, strict=True)
    }


def state_of(model: Model) -> dict[str, Any]:
    """Everything that a later solve can start from, by name."""
    variables = {name: float(x) for name, leaf, x in zip(model.names, model.leaves, model.values, strict=True)}
    axes = {
        axis.name: {
            "widths": axis.mesh.widths,
            "variables": _names_on(model, axis),
            "values": axis.values[..., 1:].copy(),
        }
        for axis in model.axes
    }
    return {"variables": variables, "axes": axes}


def _names_on(model: Model, axis: Level) -> list[str]:
    if ("names", axis) not in model.cache:
        model.cache["names", axis] = [model.name_of(variable) for variable in axis.variables[1:]]
    return list(model.cache["names", axis])


def load_state(model: Model, result: Result) -> set[Member]:
    """Give the model a result's values, its specifications' included. Returns the units that were found whole."""
    variables, axes = result.state["variables"], result.state["axes"]
    traces = {id(trace) for unit in model.flowsheet.wiring.units.values() for trace in unit.outline.traces}
    is_found = np.array([name in variables for name in model.names], dtype=bool)
    for number in np.flatnonzero(is_found):
        leaf = model.leaves[number]
        # A unit's parameters are scaled to its feed, but the user's own stay as the user has set them.
        if leaf.is_variable_type() or id(leaf) in traces:
            model.values[number] = variables[model.names[number]]
    loaded = set()
    for part in model.parts:
        own = model.owned.get(part, np.zeros(0, dtype=int))
        levels = [level for level in part.family() if level.parent]
        fits = all(
            level.name in axes and set(_names_on(model, level)) <= set(axes[level.name]["variables"])
            for level in levels
        )
        if part.unit and fits and (is_found | model.fixed)[own].all():
            loaded.add(part.unit)
            for level in levels:
                _load_axis(level, axes[level.name], _names_on(model, level))
    return loaded


def _load_axis(axis: Level, saved: dict[str, Any], names: list[str]) -> None:
    # Keeping an equal mesh keeps the system that was built on it.
    if not np.array_equal(saved["widths"], axis.mesh.widths):
        axis.mesh, axis.anchors = Mesh(saved["widths"]), {}
        axis.mesh.widths = np.array(saved["widths"], dtype=float)
    values = np.asarray(saved["values"], dtype=float)[..., [saved["variables"].index(name) for name in names]]
    assert values.shape[-2] == axis.mesh.count * POINTS
    positions = np.broadcast_to(axis.mesh.positions[:, None], (*values.shape[:-1], 1))
    axis.values = np.concatenate([positions, values], axis=-1)
