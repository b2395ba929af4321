"""Rates as Pyomo expressions that stop when a reactant runs out.

A factor c^n with n < 1 becomes c (c² + ε²)^((n - 1)/2), where the trace ε is a minute share of what was fed. Every
law is odd in its reactants, so that an iterate with a negative concentration is pushed back to zero.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

from pyomo.core.base.units_container import UnitsError
from pyomo.environ import Expr_if, exp

from tearless.chemistry.constants import BoundReaction
from tearless.chemistry.equilibrium import has_equilibrium, log_equilibrium
from tearless.chemistry.rate_table import RateTable
from tearless.errors import InputError, TearlessError
from tearless.model.dimensions import KELVIN, R, dimension_of, restate_in_si, si
from tearless.quantities import GAS_CONSTANT, combine, dimension, si_unit
from tearless.wording import known_species, listed

PER_VOLUME, PER_MASS = "mol/m^3/s", "mol/kg/s"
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


@dataclass
class Rate:
    expression: Any
    unit: str
    note: str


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
    forward, unit, note = _rate_constant(bound, "k", reaction.orders, at)
    rate = forward * power_law(plain, reaction.orders, _consumed(bound, 1), at.trace)
    if reaction.is_reversible:
        if "k_reverse" in reaction.constants:
            backward, reverse_unit, _ = _rate_constant(bound, "k_reverse", reaction.reverse_orders, at)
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


def _rate_constant(bound: BoundReaction, key: str, orders: Mapping[str, float], at: Conditions) -> tuple[Any, str, str]:
    """The constant for concentrations in mol/m³, the unit of the rate, and what its dimension was taken to mean."""
    constant, order = bound.reaction.constants[key], sum(orders.values())
    for driver in ["mol/m^3", "Pa"][: 1 + bound.fluid.is_gas]:
        for unit in PER_VOLUME, PER_MASS:
            if constant.dimension == combine((unit, 1), (driver, -order)):
                plain = bound.constant(key, at.temperature) / si(si_unit(constant.dimension))
                if driver == "Pa":
                    return (
                        plain * (GAS_CONSTANT * at.temperature / KELVIN) ** order,
                        unit,
                        "k acts on partial pressures",
                    )
                return plain, unit, "k acts on concentrations"
    per_volume, per_mass = (si_unit(combine((unit, 1), ("mol/m^3", -order))) for unit in (PER_VOLUME, PER_MASS))
    on_pressures = f", or mol/m^3/s/Pa^{order:g} on partial pressures" if bound.fluid.is_gas and order else ""
    raise InputError(
        f"{bound.reaction}: {key} = {constant.given} does not suit a total order of {order:g}. Give it in {per_volume} "
        f"({per_mass} per mass of catalyst{on_pressures}) or an equivalent, or state orders=."
    )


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
    state = _local_state(bound, seen, at)
    try:
        rate = restate_in_si(function(state))
        if reaction.rate_unit:
            rate = rate * si(si_unit(dimension(reaction.rate_unit)))
        exponents = dimension_of(rate)
    except TearlessError:
        raise
    except UnitsError as error:
        raise InputError(
            f"{reaction}: the units in its rate function disagree ({str(error).splitlines()[0]}). Give each "
            "constant its "
            "unit, or work in plain SI numbers and state rate_unit=."
        ) from error
    except Exception as error:
        raise InputError(
            f"{reaction}: its rate function raised {type(error).__name__} "
            f"({str(error).splitlines()[0][:120]}). It takes "
            f"one argument, a state with {listed(vars(state))}. These are Pyomo expressions, so take exp, "
            "log, sqrt and "
            "Expr_if from pyomo.environ, and give constants with units through constants=."
        ) from error
    unit = next((unit for unit in (PER_VOLUME, PER_MASS) if exponents == dimension(unit)), None)
    if unit is None:
        raise InputError(
            f"{reaction}: its rate function gives {si_unit(exponents) or 'a plain number'}, not {PER_VOLUME} or "
            f"{PER_MASS}. Give its constants their units through constants=, or state rate_unit=."
        )
    gate = power_law(plain, {}, consumed, at.trace)
    if reaction.is_reversible:
        gate = Expr_if(rate >= 0, gate, power_law(plain, {}, _consumed(bound, -1), at.trace))
    return Rate(rate * gate, unit, "the rate is the given function")


class _BySpecies(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        return known_species(name, list(self), "A rate function")


def _local_state(bound: BoundReaction, concentration: Mapping[str, Any], at: Conditions) -> SimpleNamespace:
    def given(expression: Any, unit: str) -> Any:
        return expression / si(unit) if bound.reaction.rate_unit and unit else expression

    def by_species(unit: str, rule: Callable[[str, Any], Any]) -> _BySpecies:
        return _BySpecies({j: given(rule(j, c), unit) for j, c in concentration.items()})

    total = sum(concentration.values())
    state = SimpleNamespace(
        temperature=given(at.temperature, "K"),
        pressure=given(at.pressure, "Pa"),
        concentration=by_species("mol/m^3", lambda _, c: c),
        mole_fraction=by_species("", lambda _, c: c / total),
    )
    if bound.fluid.is_gas:
        state.partial_pressure = by_species("Pa", lambda _, c: c * R * at.temperature)
    if masses := bound.fluid.molar_mass:
        mass = sum(c * masses[j] for j, c in concentration.items())
        if bound.fluid.density:
            mass = bound.fluid.density * _CONCENTRATION
        state.mass_fraction = by_species("", lambda j, c: c * masses[j] / mass)
    for key, constant in bound.reaction.constants.items():
        setattr(state, key, given(bound.constant(key, at.temperature), si_unit(constant.dimension)))
    return state
