"""What the dimension of a rate constant or of a rate function says, and their values on the engine's molar basis."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

from pyomo.core.base.units_container import UnitsError

from tearless.chemistry.constants import BoundReaction
from tearless.errors import InputError, TearlessError
from tearless.model.dimensions import KELVIN, R, dimension_of, restate_in_si, si
from tearless.quantities import GAS_CONSTANT, combine, dimension, si_unit
from tearless.wording import known_species, listed

PER_VOLUME, PER_MASS = "mol/m^3/s", "mol/kg/s"
_CONCENTRATION = si("mol/m^3")


@dataclass
class Rate:
    expression: Any
    unit: str
    note: str


def rate_constant(
    bound: BoundReaction, key: str, orders: Mapping[str, float], temperature: Any
) -> tuple[Any, str, str]:
    """The constant for concentrations in mol/m³, the unit of the rate, and what its dimension was taken to mean."""
    constant, order = bound.reaction.constants[key], sum(orders.values())
    for driver in ["mol/m^3", "Pa"][: 1 + bound.fluid.is_gas]:
        for unit in PER_VOLUME, PER_MASS:
            if constant.dimension == combine((unit, 1), (driver, -order)):
                plain = bound.constant(key, temperature) / si(si_unit(constant.dimension))
                if driver == "Pa":
                    return (
                        plain * (GAS_CONSTANT * temperature / KELVIN) ** order,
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


def function_rate(
    bound: BoundReaction,
    function: Callable[[Any], Any],
    concentration: Mapping[str, Any],
    temperature: Any,
    pressure: Any,
) -> Rate:
    """The user's function, exactly as written, of the given molar concentrations."""
    reaction = bound.reaction
    state = _local_state(bound, concentration, temperature, pressure)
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
    return Rate(rate, unit, "the rate is the given function")


class _BySpecies(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        return known_species(name, list(self), "A rate function")


def _local_state(
    bound: BoundReaction, concentration: Mapping[str, Any], temperature: Any, pressure: Any
) -> SimpleNamespace:
    def given(expression: Any, unit: str) -> Any:
        return expression / si(unit) if bound.reaction.rate_unit and unit else expression

    def by_species(unit: str, rule: Callable[[str, Any], Any]) -> _BySpecies:
        return _BySpecies({j: given(rule(j, c), unit) for j, c in concentration.items()})

    total = sum(concentration.values())
    state = SimpleNamespace(
        temperature=given(temperature, "K"),
        pressure=given(pressure, "Pa"),
        concentration=by_species("mol/m^3", lambda _, c: c),
        mole_fraction=by_species("", lambda _, c: c / total),
    )
    if bound.fluid.is_gas:
        state.partial_pressure = by_species("Pa", lambda _, c: c * R * temperature)
    if masses := bound.fluid.molar_mass:
        mass = sum(c * masses[j] for j, c in concentration.items())
        if bound.fluid.density:
            mass = bound.fluid.density * _CONCENTRATION
        state.mass_fraction = by_species("", lambda j, c: c * masses[j] / mass)
    for key, constant in bound.reaction.constants.items():
        setattr(state, key, given(bound.constant(key, temperature), si_unit(constant.dimension)))
    return state
