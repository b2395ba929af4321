"""A reactor whose reactions all reach equilibrium."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyomo.environ import Constraint, Expr_if, exp, log

from tearless.chemistry.constants import BoundReaction
from tearless.chemistry.equilibrium import has_equilibrium, log_equilibrium
from tearless.chemistry.rate_laws import power_law
from tearless.errors import InputError
from tearless.model.dimensions import si
from tearless.model.stream import Stream
from tearless.wording import listed
from unit_models.parts.tank import Tank


class EquilibriumReactor(Tank):
    """The balances of a tank, with  Π c^ν = K(T)  at the outlet for each of the independent reactions."""

    def build(self) -> None:
        outlet = self.add_tank()
        extent, reactions = self.add_extents(), {bound.name: bound for bound in self.kinetics.reactions}
        self._check(outlet)
        # While the start eases the reactions in, activity < 1 makes this a stirred tank; at 1 the extent drops out.
        self.equilibrium = Constraint(
            list(extent),
            rule=lambda _, name: (
                self.activity * self._driving_force(reactions[name], outlet)
                == (1 - self.activity) * extent[name] / outlet.total_flow
            ),
        )
        self.add_tank_balances(outlet)

    def _driving_force(self, bound: BoundReaction, outlet: Stream) -> Any:
        """K Π x_reactants - Π x_products, divided by the larger of K and 1. Unlike ln Q, it is finite at zero."""
        counts, total = bound.reaction.stoichiometry, outlet.total_flow / outlet.flow / si("mol/m^3")
        logarithm, note = log_equilibrium(bound, outlet.temperature, total)
        self.outline.notes.append(f"{bound.name}, {bound.reaction.equation}: {note}.")
        logarithm -= sum(counts.values()) * log(total)
        fractions = {j: outlet.molar_flow[j] / outlet.total_flow for j in counts}
        reactants, products = (
            power_law(fractions, {j: sign * n for j, n in counts.items() if sign * n > 0}, [], lambda _: 1e-14)
            for sign in (-1, 1)
        )
        excess = Expr_if(logarithm >= 0, logarithm, 0.0)
        return exp(logarithm - excess) * reactants - exp(-excess) * products

    def _check(self, outlet: Stream) -> None:
        name, reactions = self.outline.name, self.kinetics.reactions
        if outlet.fluid is None:
            raise InputError(f"{name} needs Reaction objects. For a stock package use IDAES's own EquilibriumReactor.")
        if lacking := [repr(bound.reaction) for bound in reactions if not has_equilibrium(bound)]:
            raise InputError(
                f"{name} needs the equilibrium constant of {listed(lacking)}. Write <-> and give equilibrium=."
            )
        counts = [[bound.reaction.stoichiometry.get(j, 0) for j in outlet.species] for bound in reactions]
        for number in range(1, len(counts)):
            if np.linalg.matrix_rank(counts[: number + 1]) <= number:
                raise InputError(
                    f"{name}: {reactions[number].reaction} is a sum of the reactions before it. Leave it out."
                )

    def guess(self) -> None:
        super().guess()
        self.guess_for(self.outline.streams["outlet"])
