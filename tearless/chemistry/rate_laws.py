"""Rates as Pyomo expressions that stop when a reactant runs out.

A factor c^n with n < 1 becomes c (c² + ε²)^((n - 1)/2), where the trace ε is a minute share of what was fed. Every
law is odd in its reactants, so that an iterate with a negative concentration is pushed back to zero.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from pyomo.environ import Expr_if, exp

from tearless.chemistry.constants import BoundReaction
from tearless.chemistry.equilibrium import has_equilibrium, log_equilibrium
from tearless.chemistry.rate_basis import Rate, function_rate, rate_constant
from tearless.chemistry.rate_table import RateTable
from tearless.errors import InputError
from tearless.model.dimensions import si
from tearless.wording import known_species

_CONCENTRATION = si("mol/m^3")


@dataclass
class Conditions:
    """Where a rate is wanted. ``trace`` gives a species' ε in mol/m³, and ``fresh`` its share of the fresh feed."""

    concentration: Mapping[str, Any]
    temperature: Any
    pressure: Any
    molar_flow: Mapping[str, Any]
    trace: Callable[[str], Any]
    fresh: Callable[[str], Any]


def rate_of(bound: BoundReaction, at: Conditions) -> Rate:
    reaction = bound.reaction
    if isinstance(reaction.rate, RateTable):
        table = reaction.rate
        note = f"a {table.interpolation} curve through 1/rate against conversion of the fresh feed"
        return Rate(table.rate_at(table_conversion(bound, at)) * si(table.kind.unit), table.kind.unit, note)
    if reaction.rate is not None:
        return _function_rate(bound, reaction.rate, at)
    if "k" not in reaction.constants:
        raise InputError(
            f"{reaction} has no rate. Give it k= or rate=, or use an EquilibriumReactor or ConversionReactor."
        )
    plain = {j: c / _CONCENTRATION for j, c in at.concentration.items()}
    forward, unit, note = rate_constant(bound, "k", reaction.orders, at.temperature)
    rate = forward * power_law(plain, reaction.orders, _consumed(bound, 1), at.trace)
    if reaction.is_reversible:
        if "k_reverse" in reaction.constants:
            backward, reverse_unit, _ = rate_constant(bound, "k_reverse", reaction.reverse_orders, at.temperature)
            if reverse_unit != unit:
                raise InputError(f"{reaction}: k gives {unit}, but k_reverse gives {reverse_unit}. Use one basis.")
        elif has_equilibrium(bound):
            logarithm, origin = log_equilibrium(bound, at.temperature, sum(plain.values()))
            backward, note = forward * exp(-logarithm), f"{note}; {origin}"
        else:
            raise InputError(f"{reaction} is reversible. Give it k_reverse= or equilibrium=, or write its arrow as ->.")
        rate -= backward * power_law(plain, reaction.reverse_orders, _consumed(bound, -1), at.trace)
    return Rate(rate * si(unit), unit, note)


def table_conversion(bound: BoundReaction, at: Conditions) -> Any:
    """The conversion of the fresh feed, told from the local composition, so that splits and recycles do not matter."""
    counts, table = bound.reaction.stoichiometry, bound.reaction.rate
    key = known_species(getattr(table, "species", None) or _consumed(bound, 1)[0], _consumed(bound, 1), "RateTable")
    product = _consumed(bound, -1)[0]

    def unchanged(amount: Callable[[str], Any]) -> Any:
        return counts[product] * amount(key) - counts[key] * amount(product)

    return 1 - at.molar_flow[key] * unchanged(at.fresh) / (at.fresh(key) * unchanged(at.molar_flow.__getitem__))


def _consumed(bound: BoundReaction, direction: int) -> list[str]:
    return [species for species, count in bound.reaction.stoichiometry.items() if count * direction < 0]


def power_law(plain: Mapping[str, Any], orders: Mapping[str, float], consumed: list[str], trace: Any) -> Any:
    factors, odd = [], []
    for species in dict.fromkeys([*orders, *consumed]):
        order, c = orders.get(species, 0.0), plain[species]
        if order > 0 or species in consumed:
            factors.append(_odd_power(c, order, partial(trace, species)))
            odd.append(c)
        elif order < 0:
            factors.append((c**2 + trace(species) ** 2) ** (order / 2))
    return _signed_product(factors, odd)


def _odd_power(c: Any, order: float, trace: Callable[[], Any]) -> Any:
    if order in (1, 2, 3):
        return c if order == 1 else c * abs(c) if order == 2 else c**3
    # Below zero a low order continues along its tangent, which Newton's method follows back in one step.
    size = c if order > 1 else Expr_if(c >= 0, c, 0.0)
    return c * (size**2 + trace() ** 2) ** ((order - 1) / 2)


def _signed_product(factors: Iterable[Any], odd: list[Any]) -> Any:
    """A product in which two negative concentrations do not make a positive rate."""
    product = math.prod(factors)
    if len(odd) < 2:
        return product
    return product * Expr_if(sum(Expr_if(c >= 0, 0, 1) for c in odd) == 2, -1, 1)


def _function_rate(bound: BoundReaction, function: Callable[[Any], Any], at: Conditions) -> Rate:
    reaction, consumed = bound.reaction, _consumed(bound, 1)
    plain = {j: c / _CONCENTRATION for j, c in at.concentration.items()}
    # The function sees reactants that are always positive, so roots and logarithms are safe.
    seen = dict(at.concentration) | {j: (plain[j] ** 2 + at.trace(j) ** 2) ** 0.5 * _CONCENTRATION for j in consumed}
    law = function_rate(bound, function, seen, at.temperature, at.pressure)
    rate = law.expression
    gate = power_law(plain, {}, consumed, at.trace)
    if reaction.is_reversible:
        gate = Expr_if(rate >= 0, gate, power_law(plain, {}, _consumed(bound, -1), at.trace))
    return Rate(rate * gate, law.unit, law.note)
