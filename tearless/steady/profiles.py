"""The tables of what varies along an axis."""

from __future__ import annotations

import math

import numpy as np

from tearless.equations.kernel import Array, Kernel
from tearless.equations.level import Level, resample
from tearless.equations.model import Model

# The kinds of quantity whose round-off beyond their range is cut off.
CLIPPED = {
    "molar flow",
    "mass flow",
    "concentration",
    "mass concentration",
    "fraction",
    "conversion",
    "pressure",
    "amount",
}
_PROFILE_ROWS = 80


def samples_of(axis: Level) -> list[Array]:
    """The variables of this axis, at evenly spread places in each element; and before them those of the outer axes,
    at their starts.
    """
    counts = np.maximum(np.ceil(axis.mesh.widths * _PROFILE_ROWS), 3).astype(int)
    elements = np.concatenate([[0], np.repeat(np.arange(axis.mesh.count), counts)])
    places = np.concatenate([[0.0], *(np.arange(1, count + 1) / count for count in counts)])
    found: list[Array] = []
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


def profile_of(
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
