"""The vessels of a model: where their balances and variables lie, and whether their volumes are known."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core.expr.visitor import identify_variables

from tearless.equations.kernel import Array
from tearless.equations.level import Level
from tearless.equations.model import Model
from tearless.equations.system import System
from tearless.model.stream import ENERGY_KEY, Stream, Vessel
from tearless.steady.solve import Steady


@dataclass(eq=False)
class Holdup:
    """A vessel at each point of a level. ``slots`` gives the level's row for each species, volume and energy."""

    name: str
    level: Level
    vessel: Vessel
    slots: dict[str, int]
    has_volume: bool

    @property
    def stream(self) -> Stream:
        return self.vessel.stream

    @property
    def holds_energy(self) -> bool:
        return ENERGY_KEY in self.slots

    @property
    def carried(self) -> list[Any]:
        flows = self.stream.material | self.stream.energy
        return [flows[key] for key in self.slots]

    def rows(self, system: System) -> Array:
        """The system's rows, by point and key."""
        return system.rows_at(self.level)[:, list(self.slots.values())]

    def places(self, system: System, variable: Any) -> Array:
        return places_of(system, self.level, variable)

    def widths(self) -> Array:
        """The share of the vessel that each point stands for."""
        return self.level.mesh.weights if self.level.parent else np.ones(1)


def places_of(system: System, level: Level, variable: Any) -> Array:
    """Where in z a variable lies, at each point of its level."""
    if id(variable) in level.column_of:
        return system.places_at(level)[:, level.column_of[id(variable)]]
    # In the system of a whole flowsheet the leaves come first, in their own order.
    return np.array([system.model.index[id(variable)]])


def holdups_of(steady: Steady) -> list[Holdup]:
    key = "holdups", steady.structure
    if key not in steady.model.cache:
        steady.model.cache[key] = _find(steady.model, set(steady.structure.selection.free.tolist()))
    holdups: list[Holdup] = steady.model.cache[key]
    return holdups


def _find(model: Model, solved: set[int]) -> list[Holdup]:
    def is_known(volume: Any) -> bool:
        leaves = [] if volume is None else [model.index[id(x)] for x in identify_variables(volume)]
        return volume is not None and all(model.fixed[leaf] or leaf in solved for leaf in leaves)

    found: dict[Vessel, Holdup] = {}
    for part in model.parts[:-1]:
        for level in part.family():
            for slot, row in enumerate(level.rows):
                if row.storage and (vessel := row.storage.vessel):
                    if vessel not in found:
                        name = ".".join(filter(None, [part.name, vessel.name]))
                        found[vessel] = Holdup(name, level, vessel, {}, is_known(vessel.volume))
                    found[vessel].slots[row.storage.key] = slot
    return list(found.values())


def batches_of(model: Model) -> list[Level]:
    """The axes that are time."""
    return [axis for axis in model.axes if axis.block.is_time]
