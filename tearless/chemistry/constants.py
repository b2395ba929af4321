"""A flowsheet's kinetic constants as fixed Pyomo variables, so that each has a path and can be varied or fitted."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from idaes.core import ReactionParameterBlock
from pyomo.core.base.block import ScalarBlock
from pyomo.environ import Block, Var, exp

from tearless.chemistry.consistency import check_reactions, stated_heat
from tearless.chemistry.fluids import Fluid
from tearless.chemistry.reactions import Constant, Reaction
from tearless.errors import InputError
from tearless.model.dimensions import KELVIN, R, si
from tearless.model.entries import Entry
from tearless.quantities import MOLAR_ENERGY, Kind, si_unit


@dataclass(eq=False)
class BoundReaction:
    """A reaction of one fluid in one flowsheet. ``variables`` holds (value,) or (factor, energy) for each constant."""

    name: str
    reaction: Reaction
    fluid: Fluid
    variables: dict[str, tuple[Any, ...]]
    heat: Any

    def constant(self, key: str, temperature: Any) -> Any:
        value, *energy = self.variables[key]
        if not energy:
            return value
        at = self.reaction.constants[key].at
        return value * exp(-energy[0] / R * (1 / temperature if at is None else 1 / temperature - 1 / (at * KELVIN)))


class ReactionConstants(ScalarBlock):
    """The block ``fs.reactions``. Unnamed reactions are r1, r2, ... in the order that the flowsheet meets them."""

    def __init__(self) -> None:
        super().__init__()
        self.entries: dict[str, Entry] = {}
        self.bound: list[BoundReaction] = []
        self._default: list[Any] = [()]
        self.has_default = False

    def set_default(self, reactions: Any, package: Any) -> None:
        self.has_default = reactions is not None
        self._default = [reactions if isinstance(reactions, ReactionParameterBlock) else _as_list(reactions)]
        if package is not None:
            self.bind(None, getattr(package.config, "fluid", None))

    def bind(self, reactions: Any, fluid: Fluid | None) -> Any:
        """A unit's reactions, or the flowsheet's for None: a list of BoundReaction, or a stock reaction package."""
        reactions = self._default[0] if reactions is None else reactions
        if isinstance(reactions, ReactionParameterBlock):
            if reactions.parent_block() is None:
                self.add_component(f"package_{len(self.component_map(Block)) + 1}", reactions)
            return reactions
        if not (reactions := _as_list(reactions)):
            return []
        if fluid is None:
            raise InputError(
                f"{reactions[0]} needs a Liquid or an IdealGas. A stock fluid takes a stock reaction package."
            )
        check_reactions(reactions, fluid)
        return [self._bind_one(reaction, fluid) for reaction in reactions]

    def _bind_one(self, reaction: Reaction, fluid: Fluid) -> BoundReaction:
        twins = [bound for bound in self.bound if bound.reaction is reaction]
        heat = stated_heat(reaction, fluid)
        for twin in twins:
            if twin.fluid is fluid:
                return twin
            if stated_heat(reaction, twin.fluid) == heat:
                return BoundReaction(twin.name, reaction, fluid, twin.variables, twin.heat)
        name = reaction.name or f"r{len(self.bound) + 1}"
        if hasattr(self, name):
            raise InputError(f"{reaction}: the name {name!r} is taken. Give each reaction its own name=.")
        block = Block()
        self.add_component(name, block)
        variables = {key: self._add_constant(block, key, constant) for key, constant in reaction.constants.items()}
        heat_variable = None if heat is None else self._add_fixed(block, "heat", heat, MOLAR_ENERGY)
        self.bound.append(BoundReaction(name, reaction, fluid, variables, heat_variable))
        return self.bound[-1]

    def _add_constant(self, block: Any, key: str, constant: Constant) -> tuple[Any, ...]:
        if not key.isidentifier() or hasattr(block, key) or key in _STATE_NAMES:
            raise InputError(f"{key!r} cannot name a constant of a reaction. Choose another plain word.")
        unit = si_unit(constant.dimension)
        kind = Kind("constant", unit, 0) if key in ("k", "k_reverse", "equilibrium") else Kind("constant", unit)
        if constant.energy is None:
            return (self._add_fixed(block, key, constant.value, kind),)
        law = Block()
        block.add_component(key, law)
        return self._add_fixed(law, "factor", constant.value, kind), self._add_fixed(
            law, "energy", constant.energy, MOLAR_ENERGY
        )

    def _add_fixed(self, block: Any, name: str, number: float, kind: Kind) -> Any:
        variable = Var(units=si(kind.unit), bounds=(0 if kind.low == 0 else None, None))
        block.add_component(name, variable)
        variable.fix(number)
        self.entries[variable.getname(fully_qualified=True, relative_to=self)] = Entry(self, kind, variable)
        return variable


_STATE_NAMES = {
    "heat",
    "concentration",
    "partial_pressure",
    "mole_fraction",
    "mass_fraction",
    "temperature",
    "pressure",
}


def _as_list(reactions: Any) -> list[Reaction]:
    is_several = isinstance(reactions, Iterable) and not isinstance(reactions, str)
    found = [] if reactions is None else list(reactions) if is_several else [reactions]
    for reaction in found:
        if not isinstance(reaction, Reaction):
            raise InputError(f'reactions= holds {reaction!r}. Give a list such as [Reaction("A -> B", k="0.6 /s")].')
        if sum(other is reaction for other in found) > 1:
            raise InputError(f"reactions= holds {reaction} twice, which would double its rate. List it once.")
    return found
