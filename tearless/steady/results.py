"""From a solved model to a result, and from a result back to starting values."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from tearless.equations.kernel import Array, Kernel
from tearless.equations.level import Level, resample
from tearless.equations.mesh import POINTS, Mesh
from tearless.equations.model import Model
from tearless.equations.peaks import evaluate_peaks
from tearless.model.member import Member
from tearless.result import Result
from tearless.steady.audit import audit, range_warnings
from tearless.steady.problem import Problem
from tearless.steady.structure import Structure

_PROFILE_ROWS = 80


def result_of(problem: Problem, structure: Structure, rtol: float, statistics: dict[str, Any]) -> Result:
    """Audit the model's values and take a snapshot of them.

    Pyomo's unknowns keep the values afterwards. Its fixed variables are as before, even if a study has varied them.
    """
    model, flowsheet = problem.model, problem.model.flowsheet
    problem.residual(problem.pull())
    evaluate_peaks(problem.system)
    undefined = {id(variable) for variable in structure.undefined}
    undefined |= {id(c.variable) for axis in model.axes for c in axis.closures if id(c.inner) in undefined}
    shown = model.values.copy()
    # What is left of a flow that is truly zero, after elimination has mixed its equation with others.
    shown[~model.fixed & (abs(shown) < 1e-22 * problem.system.magnitudes(problem.z)[: len(shown)])] = 0.0
    unsolved = ~model.fixed
    unsolved[problem.selection.free] = False
    unsolved[[model.index[id(c.variable)] for axis in model.axes for c in axis.closures if c.variable is not None]] = (
        False
    )
    shown[unsolved | np.array([id(leaf) in undefined for leaf in model.leaves], dtype=bool)] = math.nan
    variables = [(number, leaf, leaf.value) for number, leaf in enumerate(model.leaves) if leaf.is_variable_type()]
    try:
        for number, leaf, _ in variables:
            leaf.set_value(float(shown[number]), skip_validation=True)
        checks = audit(problem.system, rtol)
        remarks = [remark for unit in flowsheet.wiring.units.values() for remark in unit.remarks()]
        remarks += range_warnings(flowsheet.wiring)
        entries, known = flowsheet.entries(), {}
        values = {
            path: (_tidy(entry.evaluate(known), entry), entry.unit)
            for path, entry in entries.items()
            if not entry.missing
        }
    finally:
        for number, leaf, before in variables:
            keeps = model.fixed[number] or math.isnan(shown[number])
            leaf.set_value(before if keeps else float(shown[number]), skip_validation=True)
    notes = [note for unit in flowsheet.wiring.units.values() for note in unit.outline.notes] + structure.notes
    counts = {"unknowns": len(problem.columns), "rtol": rtol, **model.effort.counts}
    return Result(
        name=flowsheet.local_name,
        values=values,
        missing={path: entry.missing for path, entry in entries.items() if entry.missing},
        specified=list(flowsheet.specified_entries(entries)),
        layout=flowsheet.wiring.layout(),
        profiles={axis.name.removesuffix(".axis"): _profile(model, axis, shown, undefined) for axis in model.axes},
        checks=checks,
        assumptions=list(dict.fromkeys(notes)),
        remarks=remarks,
        statistics={**counts, "elements": {axis.name: axis.mesh.count for axis in model.axes}, **statistics},
        state=state_of(model),
    )


def _tidy(number: float, entry: Any) -> float:
    """Once the audit has passed, a flow a hair below zero or a fraction a hair above one is round-off."""
    return (
        min(max(number, entry.kind.low), entry.kind.high)
        if entry.kind.name in _CLIPPED and number == number
        else number
    )


_CLIPPED = {"molar flow", "mass flow", "concentration", "fraction", "conversion", "pressure", "amount"}


def _profile(model: Model, axis: Level, leaves: Array, undefined: set[int]) -> dict[str, tuple[Array, str]]:
    """An axis's columns at evenly spread places in each element. An inner axis is shown at the start of the outer."""
    if ("columns", axis) not in model.cache:
        columns = axis.block.columns()
        model.cache["columns", axis] = columns, Kernel((entry.expression, axis.name) for entry in columns.values())
    columns, kernel = model.cache["columns", axis]
    counts = np.maximum(np.ceil(axis.mesh.widths * _PROFILE_ROWS), 3).astype(int)
    elements = np.concatenate([[0], np.repeat(np.arange(axis.mesh.count), counts)])
    places = np.concatenate([[0.0], *(np.arange(1, count + 1) / count for count in counts)])
    inputs = np.full((len(places), len(kernel.leaves)), math.nan)
    for slot, leaf in enumerate(kernel.leaves):
        if id(leaf) in model.index:
            inputs[:, slot] = leaves[model.index[id(leaf)]] if model.index[id(leaf)] < len(leaves) else leaf.value
        elif not leaf.is_variable_type() or leaf.fixed:
            inputs[:, slot] = leaf.value
    for level in axis.axes:
        values = level.values
        for outer in level.axes:
            at = (elements, places) if outer is axis else (np.zeros(1, dtype=int), np.zeros(1))
            values = resample(values, outer.mesh.sampler(*at), len(outer.axes) - 1)
        values = values.reshape(-1, len(level.variables))
        if level is axis:
            values[:, 0] = axis.mesh.edges[elements] + places * axis.mesh.widths[elements]
        for slot, leaf in enumerate(kernel.leaves):
            if id(leaf) in level.column_of and id(leaf) not in undefined:
                inputs[:, slot] = values[:, level.column_of[id(leaf)]]
    found = kernel(inputs).T
    return {
        name: (np.clip(column, entry.kind.low, entry.kind.high) if entry.kind.name in _CLIPPED else column, entry.unit)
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
    is_found = np.array([name in variables for name in model.names], dtype=bool)
    for number in np.flatnonzero(is_found):
        leaf = model.leaves[number]
        # A unit's parameters are scaled to its feed, but the user's own stay as the user has set them.
        if leaf.is_variable_type() or leaf.parent_component().local_name == "trace":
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
