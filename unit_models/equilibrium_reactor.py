"""A reactor whose reactions all reach equilibrium."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from pyomo.environ import Constraint, Expr_if, exp, log

from tearless.checks import Check
from tearless.chemistry.constants import BoundReaction
from tearless.chemistry.equilibrium import has_equilibrium, log_equilibrium
from tearless.chemistry.rate_laws import _odd_power, _signed_product
from tearless.errors import InputError
from tearless.model.dimensions import si
from tearless.model.entries import evaluate
from tearless.model.stream import Stream
from tearless.wording import listed
from unit_models.parts.tank import Tank


class EquilibriumReactor(Tank):
    """The balances of a tank, with  Π c^ν = K(T)  at the outlet for each reaction.

    A reaction that is a sum of earlier ones adds nothing, so its extent is zero and its K is only checked.
    """

    def build(self) -> None:
        outlet = self.add_tank()
        extent, reactions = self.add_extents(), {bound.name: bound for bound in self.kinetics.reactions}
        self._check(outlet)
        self.sums = _sums_among(self.kinetics.stoichiometry)
        self.logarithms: dict[str, Any] = {}
        forces = {name: self._driving_force(bound, outlet) for name, bound in reactions.items()}
        self.redundant = Constraint(list(self.sums), rule=lambda _, name: extent[name] == 0)
        self.outline.notes += [
            f"{self.outline.name}: {name} is a sum of other reactions, so its extent is 0." for name in self.sums
        ]
        # While the start eases the reactions in, activity < 1 makes this a stirred tank; at 1 the extent drops out.
        self.equilibrium = Constraint(
            [name for name in extent if name not in self.sums],
            rule=lambda _, name: self.activity * forces[name] == (1 - self.activity) * extent[name] / outlet.total_flow,
        )
        self.add_tank_balances(outlet)

    def _driving_force(self, bound: BoundReaction, outlet: Stream) -> Any:
        """K Π x_reactants - Π x_products, divided by the larger of K and 1. Unlike ln Q, it is finite at zero."""
        counts, total = bound.reaction.stoichiometry, outlet.total_flow / outlet.flow / si("mol/m^3")
        logarithm, note = log_equilibrium(bound, outlet.temperature, total)
        self.outline.notes.append(f"{bound.name}, {bound.reaction.equation}: {note}.")
        self.logarithms[bound.name] = logarithm
        logarithm = logarithm - sum(counts.values()) * log(total)
        fractions = {j: outlet.molar_flow[j] / outlet.total_flow for j in counts}
        reactants, products = (
            _signed_product(
                [_odd_power(fractions[j], sign * n, lambda: 1e-14) for j, n in counts.items() if sign * n > 0],
                [fractions[j] for j, n in counts.items() if sign * n > 0],
            )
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

    def audit(self) -> Iterator[Check]:
        yield from super().audit()
        for name, shares in self.sums.items():
            misfit = abs(evaluate(self.logarithms[name] - sum(n * self.logarithms[r] for r, n in shares.items())))
            remedy = (
                f"{self.kinetics.equations[name]} is a sum of other reactions, but its K is not the product of "
                "theirs. Correct it, or leave it out."
            )
            yield Check("agreement of ln K", misfit, 0.1, self.outline.name, remedy)

    def guess(self) -> None:
        super().guess()
        self.guess_for(self.outline.streams["outlet"])


def _sums_among(stoichiometry: dict[str, dict[str, float]]) -> dict[str, dict[str, float]]:
    """For each reaction that is a sum of earlier ones, how much of each it takes."""
    species = list(dict.fromkeys(j for counts in stoichiometry.values() for j in counts))
    independent: dict[str, list[float]] = {}
    sums = {}
    for name, counts in stoichiometry.items():
        row = [counts.get(j, 0.0) for j in species]
        if np.linalg.matrix_rank([*independent.values(), row]) > len(independent):
            independent[name] = row
        else:
            shares = np.linalg.lstsq(np.transpose(list(independent.values())), row, rcond=None)[0]
            sums[name] = dict(zip(independent, shares.tolist(), strict=True))
    return sums
