"""Quantities with units, as users write them, and the SI numbers used inside."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from functools import cache
from numbers import Real
from typing import Any

import pint

from tearless.errors import InputError

GAS_CONSTANT = 8.31446261815324
REFERENCE_TEMPERATURE = 298.15
# The lower bound of our fluids' temperatures. No other variable has it, so solvers tell temperatures by it.
LOWEST_TEMPERATURE = 1e-3

registry = pint.get_application_registry()
for _name, _definition in {"lbmol": "453.59237 * mol", "kgmol": "kmol", "gmol": "mol", "MMBtu": "1e6 * Btu"}.items():
    if _name not in registry:
        registry.define(f"{_name} = {_definition}")

Dimension = tuple[float, ...]
_BASE_UNITS = {"[mass]": "kg", "[length]": "m", "[substance]": "mol", "[temperature]": "K", "[time]": "s"}
# As process engineers mean them. Pint's own barrel is the smaller one of brewers.
_TRADE_NAMES = {"bbl": "oil_barrel", "psia": "psi", "bara": "bar", "gpm": "(gallon/min)", "hr": "h"}
_AMBIGUOUS = {
    r"\bMB(tu|TU)\b": "MBtu means a thousand Btu to some and a million to others. Write kBtu or MMBtu.",
    r"\b(barg|psig|kPag)\b": "pressures are absolute. Add the atmosphere's, and write bar or psi.",
    r"\b([NS]m(\^3|³)|N[Ll]\b|(MM)?scf|sccm|slpm)": "standard volumes depend on the standard. Give a molar flow.",
}
_NUMBER = re.compile(r"\s*([-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?)(?![,.\d]))(.*)", re.I | re.S)
_BARE_EXPONENT = re.compile(r"(?<=[A-Za-zµμ])(-?\d+(?:\.\d+)?)(?![\w.])")
_EXPONENT = re.compile(r"(\^|\*\*)\s*(-?\d{1,2}(\.\d+)?|\(-?\d{1,2}(\.\d+)?(/\d{1,2})?\))(?![\d.]|\s*(\^|\*\*))")


@dataclass(frozen=True)
class Kind:
    """A kind of physical quantity: its SI unit and the values that it can take."""

    name: str
    unit: str
    low: float = -math.inf
    high: float = math.inf
    above_low: bool = False
    is_difference: bool = False


NUMBER = Kind("number", "")
POSITIVE_NUMBER = Kind("number", "", 0, above_low=True)
RATIO = Kind("ratio", "", 0)
FRACTION = Kind("fraction", "", 0, 1)
CONVERSION = Kind("conversion", "", high=1)
TEMPERATURE = Kind("temperature", "K", 0, above_low=True)
TEMPERATURE_DIFFERENCE = Kind("temperature difference", "K", is_difference=True)
PRESSURE = Kind("pressure", "Pa", 0, above_low=True)
PRESSURE_DIFFERENCE = Kind("pressure difference", "Pa")
VOLUME = Kind("volume", "m^3", 0)
AREA = Kind("area", "m^2", 0)
LENGTH = Kind("length", "m", 0, above_low=True)
POSITION = Kind("position", "m")
TIME = Kind("time", "s", 0)
MASS = Kind("mass", "kg", 0)
AMOUNT = Kind("amount", "mol", 0)
FLOW = Kind("volumetric flow", "m^3/s", 0)
MOLAR_FLOW = Kind("molar flow", "mol/s", 0)
EXTENT = Kind("molar flow", "mol/s")
MASS_FLOW = Kind("mass flow", "kg/s", 0)
CONCENTRATION = Kind("concentration", "mol/m^3", 0)
PARTIAL_PRESSURE = Kind("pressure", "Pa", 0)
POWER = Kind("heat flow", "W")
ENERGY = Kind("energy", "J")
MOLAR_ENERGY = Kind("energy per mole", "J/mol")
MOLAR_ENTROPY = Kind("entropy per mole", "J/mol/K")
MOLAR_MASS = Kind("molar mass", "kg/mol", 0, above_low=True)
MOLAR_VOLUME = Kind("molar volume", "m^3/mol", 0, above_low=True)
DENSITY = Kind("density", "kg/m^3", 0, above_low=True)
CONDUCTANCE = Kind("thermal conductance", "W/K", 0)
CONDUCTANCE_PER_VOLUME = Kind("thermal conductance per volume", "W/m^3/K", 0)
HEAT_TRANSFER_COEFFICIENT = Kind("heat transfer coefficient", "W/m^2/K", 0)


@cache
def read_unit(text: str) -> tuple[float, float, Dimension]:
    """The factor and offset that take a value in this unit to SI, and the unit's dimension."""
    unit = pint_unit(text)
    exponents = dict(unit.dimensionality)
    if not set(exponents) <= set(_BASE_UNITS):
        hint = ' For degrees write "degC" or "degF".' if re.search(r"\b[CF]\b", text) else ""
        raise InputError(f"{text!r} is not a unit of process quantities.{hint}")
    offset = registry.Quantity(0.0, unit).to_base_units().magnitude
    factor = registry.get_base_units(unit, check_nonmult=False)[0]
    return float(factor), float(offset), tuple(round(float(exponents.get(base, 0)), 9) for base in _BASE_UNITS)


@cache
def pint_unit(text: str) -> Any:
    """A Pint unit from the forms that engineers type, such as ``/min``, ``m3`` and ``s-1``."""
    spelled = _BARE_EXPONENT.sub(r"^\1", text.strip().replace("−", "-").replace("º", "°").replace("° ", "°"))
    for pattern, refusal in _AMBIGUOUS.items():
        if re.search(pattern, spelled):
            raise InputError(refusal)
    spelled = re.sub(r"[A-Za-z]+(?!\w)", lambda word: _TRADE_NAMES.get(word[0], word[0]), spelled)
    remainder = _EXPONENT.sub("", spelled)
    try:
        # Pint drops commas and does arithmetic, so only names, products and small powers get through.
        if len(spelled) > 200 or re.search(r"[,;:^+\-#'\"\[\]{}=<>]|\*\*|//|(?<!\w)(?!1(?![\d.]))[\d.]", remainder):
            raise ValueError(text)
        # As textbooks print them, all that follows a slash is below it: J/mol K.
        spelled = re.sub(r"\s*([*/^])\s*", r"\1", spelled.replace("**", "^")).replace("⋅", "·")
        spelled = re.sub(r"/([^/*()]+[ ·][^/*()]*[^/*()^])(?=[/*]|$)", r"/(\1)", spelled)
        return registry.parse_units("1" + spelled if spelled.startswith("/") else spelled)
    except Exception:
        raise InputError(
            f'the unit {text.strip()!r} is not known. Write units as in "750 L/min", "2 m^3" or "4.2 kJ/kg/K".'
        ) from None


def dimension(unit: str) -> Dimension:
    return read_unit(unit)[2]


def combine(*powers: tuple[str, float]) -> Dimension:
    """The dimension of a product of units, each raised to a power."""
    return tuple(round(sum(dimension(unit)[i] * power for unit, power in powers), 9) for i in range(len(_BASE_UNITS)))


def si_unit(exponents: Dimension) -> str:
    """The SI unit of a dimension, in base units."""
    above: list[str] = []
    below: list[str] = []
    for symbol, exponent in zip(_BASE_UNITS.values(), exponents, strict=True):
        if exponent:
            (above if exponent > 0 else below).append(symbol if abs(exponent) == 1 else f"{symbol}^{abs(exponent):.9g}")
    return "/".join(["*".join(above) or "1", *below]) if above or below else ""


def split_quantity(value: Any) -> tuple[float, str]:
    """The number and the unit text of a string, a Pint quantity, a Pyomo unit expression or a bare number."""
    if isinstance(value, str):
        if not (match := _NUMBER.fullmatch(value.replace("−", "-"))):
            raise InputError('write a number with a decimal point and then its unit, as in "1.5 m^3".')
        return float(match[1]), match[2].strip()
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value), ""
    if isinstance(getattr(value, "magnitude", None), Real):
        return float(value.magnitude), format(value.units, "D")
    if hasattr(value, "is_potentially_variable") and not value.is_potentially_variable():
        from tearless.model.dimensions import unit_text

        return float(value()), unit_text(value)
    raise InputError('give one quantity, as a string such as "2 m^3" or as a Pint quantity.')


def measure(value: Any, what: str, *, is_difference: bool = False) -> tuple[float, Dimension]:
    """The SI value and the dimension of a quantity of any kind. ``what`` names it in errors."""
    try:
        number, unit = split_quantity(value)
        factor, offset, exponents = read_unit(unit)
    except InputError as error:
        raise InputError(f"{what} = {shown(value)}: {error}") from None
    if not math.isfinite(number * factor):
        raise InputError(f"{what} = {shown(value)} is not a finite number. Give a finite value.")
    return number * factor + (0.0 if is_difference else offset), exponents


def to_si(value: Any, kind: Kind, what: str) -> float:
    """The SI value of a quantity, refused unless its dimension and its range suit ``kind``."""
    number, exponents = measure(value, what, is_difference=kind.is_difference)
    if exponents != dimension(kind.unit):
        if not kind.unit:
            raise InputError(f"{what} = {shown(value)} has a unit, but a {kind.name} has none. Give a plain number.")
        fault = f"has the dimension of {si_unit(exponents)}" if any(exponents) else "has no unit"
        raise InputError(
            f"{what} = {shown(value)} {fault}. Give the {kind.name} with its unit: {kind.unit} or any "
            f"equivalent{', such as degC, degF or degR' * (kind.unit == 'K')}."
        )
    if not kind.low < number <= kind.high:
        check_range(number, kind, f"{what} = {shown(value)}")
    return number


def check_range(number: float, kind: Kind, what: str) -> None:
    if number < kind.low or (kind.above_low and number == kind.low):
        limit = f"{'above' if kind.above_low else 'of at least'} {with_unit(kind.low, kind.unit)}"
        raise InputError(f"{what} is impossible. Give a {kind.name} {limit}.")
    if number > kind.high:
        hint = ' (for 80 per cent write 0.8 or "80 %")' if kind.high == 1 else ""
        raise InputError(
            f"{what} is impossible. Give a {kind.name} of at most {with_unit(kind.high, kind.unit)}{hint}."
        )


def choose_kind(value: Any, kinds: list[Kind], what: str) -> Kind:
    """The one of several kinds that has the dimension of ``value``."""
    exponents = measure(value, what, is_difference=True)[1]
    for kind in kinds:
        if exponents == dimension(kind.unit):
            return kind
    fault = f"has the dimension of {si_unit(exponents)}" if any(exponents) else "has no unit"
    raise InputError(
        f"{what} = {shown(value)} {fault}. Give it in {' or '.join(k.unit for k in kinds)}, or equivalents."
    )


def as_pint(number: Any, unit: str) -> Any:
    return registry.get().Quantity(number, pint_unit(unit)._units)


def with_unit(number: float, unit: str) -> str:
    return f"{number:.6g} {unit}".strip()


def shown(value: Any) -> str:
    """A user's value as it appears in a message."""
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 80 else text[:77] + "..."
