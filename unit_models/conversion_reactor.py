"""A reactor that is told how far its reactions go."""

from __future__ import annotations

import math

from tearless.model.entries import Entry, evaluate
from tearless.model.unit import propose
from tearless.quantities import EXTENT
from tearless.wording import listed
from unit_models.parts.tank import Tank


class ConversionReactor(Tank):
    """Balances without kinetics:  F_out = Σ F_in + Σ ν ξ,  H_out = Σ H_in - Σ ΔH ξ + duty.

    Give one specification for each reaction: a ``conversion``, ``yield_``, ``selectivity`` or ``extent``.
    """

    def build(self) -> None:
        outlet = self.add_tank()
        self.add_setting("extent", EXTENT, guess=0.0, index=self.kinetics.names)
        self.add_tank_balances(outlet)

    def guess(self) -> None:
        super().guess()
        outlet = self.outline.streams["outlet"]
        self.guess_for(outlet)
        # A little of every reaction, so that selectivities start defined.
        for name, counts in self.kinetics.stoichiometry.items():
            supply = max((evaluate(outlet.molar_flow[j]) for j in counts if counts[j] < 0), default=0.0)
            propose(self.extent[name], 1e-3 * supply)
        for species in self.kinetics.formation(self.extent):
            if outlet.fluid:
                propose(outlet.molar_flow[species], evaluate(self.fed[species] + self.formed(species)))

    def explain_failure(self, reached: float | None) -> str | None:
        formed = {j: evaluate(self.formed(j)) for j in self.kinetics.species(-1)}
        shares = {j: evaluate(self.fed[j]) / -formed[j] for j in formed if formed[j] < 0}
        if not shares or (share := min(shares.values())) > 1 - 1e-7:
            return None
        name, entries = self.outline.name, self.outline.entries
        if not all(_holds(entry) for entry in entries.values() if entry.is_specified):
            return None
        asked = {
            path: entry
            for path, entry in entries.items()
            if entry.is_specified and path.startswith(("conv", "yield", "ext"))
        }
        wanted = listed(f"{name}.{path} = {entry.handle.value:.6g}" for path, entry in asked.items())
        attainable = listed(f"{share * entry.handle.value:.4g}" for entry in asked.values())
        return (
            f"{wanted or name} cannot be reached: {min(shares, key=shares.__getitem__)} is the limiting reactant, and "
            f"the nearest attainable is {attainable or f'{share:.4g} of it'}. Ask for less, or feed more of it."
        )


def _holds(entry: Entry) -> bool:
    return math.isclose(entry.evaluate(), entry.handle.value, rel_tol=1e-6, abs_tol=1e-12)
