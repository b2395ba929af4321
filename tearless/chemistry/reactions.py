"""Reactions as users state them: an equation, a rate law and a heat."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from tearless.chemistry.rate_table import RateTable
from tearless.errors import InputError
from tearless.quantities import (
    GAS_CONSTANT,
    MOLAR_ENERGY,
    NUMBER,
    TEMPERATURE,
    TEMPERATURE_DIFFERENCE,
    Dimension,
    choose_kind,
    measure,
    read_unit,
    shown,
    to_si,
)

_ARROW = re.compile(r"(<->|<=>|⇌|↔|->|=>|→)")
_COEFFICIENT = re.compile(r"(\d+/[1-9]\d*|\d+\.?\d*|\.\d+)(?:\s*\*\s*|\s+|(?=[A-Za-z]))(.+)")


class Arrhenius:
    """A constant that follows k = factor × exp(-E / RT).

    ``energy`` is E, or E/R in kelvin. With ``at``, ``factor`` is the constant's value at that temperature instead:
    k = factor × exp(-E/R (1/T - 1/at)).

    >>> Arrhenius("3.38e6 /min", "50 kJ/mol").energy
    50000.0
    """

    def __init__(self, factor: Any, energy: Any, *, at: Any = None) -> None:
        self.factor, self.dimension = measure(factor, "the Arrhenius factor")
        self.given = factor
        kind = choose_kind(energy, [MOLAR_ENERGY, TEMPERATURE_DIFFERENCE], "the activation energy")
        self.energy = to_si(energy, kind, "the activation energy") * (1.0 if kind is MOLAR_ENERGY else GAS_CONSTANT)
        self.at = None if at is None else to_si(at, TEMPERATURE, "Arrhenius at")


@dataclass(frozen=True)
class Constant:
    """A kinetic constant in SI. ``energy`` is None unless it follows Arrhenius."""

    value: float
    dimension: Dimension
    given: str
    energy: float | None = None
    at: float | None = None

    @classmethod
    def read(cls, given: Any, what: str) -> Constant:
        if isinstance(given, Arrhenius):
            return cls(given.factor, given.dimension, shown(given.given), given.energy, given.at)
        return cls(*measure(given, what), shown(given))


class Reaction:
    """One reaction, such as ``"A + 2 B -> C"`` or ``"A <-> B"``. Its rate is that of the reaction as written.

    The rate is one of:

    - ``k`` times a power law, with mass-action orders unless ``orders`` is given (a species left out has order 0).
      The dimension of ``k`` says whether it acts on concentrations or partial pressures, and whether it is per
      volume or per mass of catalyst. A reversible reaction adds ``k_reverse`` or ``equilibrium``.
    - ``rate``, a function of the local state, whose named ``constants`` become paths. If it works in plain SI
      numbers instead of quantities, ``rate_unit`` gives the SI unit of what it returns.
    - ``rate``, a ``RateTable``.

    ``equilibrium`` is K at ``equilibrium_at`` (by default ``heat_at``), and follows van 't Hoff where the heat is
    known; or it is an ``Arrhenius``, or a function of the temperature in kelvin. ``heat`` is the enthalpy change at
    ``heat_at``, negative if exothermic. Whatever the law, a reaction stops when a reactant runs out.

    >>> Reaction("H2 + 0.5 O2 -> H2O", k="1.674 /s", orders={"H2": 1}).stoichiometry
    {'H2': -1.0, 'O2': -0.5, 'H2O': 1.0}
    """

    def __init__(
        self,
        equation: str,
        *,
        k: Any = None,
        k_reverse: Any = None,
        equilibrium: Any = None,
        equilibrium_at: Any = None,
        orders: Mapping[str, float] | None = None,
        reverse_orders: Mapping[str, float] | None = None,
        rate: Callable[[Any], Any] | RateTable | None = None,
        constants: Mapping[str, Any] | None = None,
        rate_unit: str | None = None,
        heat: Any = None,
        heat_at: Any = "298.15 K",
        name: str | None = None,
    ) -> None:
        self.equation = equation
        self.reactants, self.products, self.is_reversible = _parse(equation)
        net = {j: self.products.get(j, 0.0) - self.reactants.get(j, 0.0) for j in self.reactants | self.products}
        self.stoichiometry = {species: change for species, change in net.items() if change}
        if not self.stoichiometry:
            raise InputError(f"{self} changes nothing: its two sides are the same. Correct the equation.")
        if name is not None and not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"{self}: name = {name!r} cannot be part of a path. Use letters, digits and underscores.")
        if rate_unit is not None and abs(read_unit(rate_unit)[0] - 1) > 1e-12:
            raise InputError(
                f"{self}: rate_unit = {rate_unit!r} is not SI, but the function is given its state in SI. Work in "
                '"mol/m^3/s" or "mol/kg/s"; or leave out rate_unit=, and give the constants their own units.'
            )
        self.name, self.rate, self.rate_unit = name, rate, rate_unit
        self.heat = None if heat is None else to_si(heat, MOLAR_ENERGY, f"{self}: heat")
        self.heat_at = to_si(heat_at, TEMPERATURE, f"{self}: heat_at")
        self.equilibrium_at = to_si(
            heat_at if equilibrium_at is None else equilibrium_at, TEMPERATURE, f"{self}: equilibrium_at"
        )
        self.equilibrium_function = equilibrium if _is_function(equilibrium) else None
        named = {"k": k, "k_reverse": k_reverse, "equilibrium": None if self.equilibrium_function else equilibrium}
        self.constants = {
            key: Constant.read(value, f"{self}: {key}")
            for key, value in (named | dict(constants or {})).items()
            if value is not None
        }
        self.orders = self._read_orders(orders, "orders") if orders is not None else self.reactants
        if reverse_orders is not None:
            self.reverse_orders = self._read_orders(reverse_orders, "reverse_orders")
        elif k_reverse is not None:
            self.reverse_orders = self.products
        else:
            # The only reverse orders with which the rate vanishes at equilibrium.
            self.reverse_orders = {j: self.orders.get(j, 0.0) + net.get(j, 0.0) for j in self.orders | net}
        given = named | {"equilibrium": equilibrium, "orders": orders, "reverse_orders": reverse_orders}
        given |= {"rate": rate, "constants": constants, "rate_unit": rate_unit, "equilibrium_at": equilibrium_at}
        self._check({key for key, value in given.items() if value is not None})

    def _read_orders(self, orders: Any, keyword: str) -> dict[str, float]:
        if not isinstance(orders, Mapping):
            raise InputError(f'{self}: {keyword} = {orders!r} must be a dict by species, as in {{"A": 2}}.')
        return {species: to_si(order, NUMBER, f"{self}: {keyword}[{species}]") for species, order in orders.items()}

    def _check(self, given: set[str]) -> None:
        for first, second in [("k", "rate"), ("k_reverse", "equilibrium"), ("orders", "rate")]:
            if {first, second} <= given:
                raise InputError(f"{self} has both {first}= and {second}=, which could disagree. Give one of them.")
        needs = {"k_reverse": "k", "reverse_orders": "k_reverse", "constants": "rate", "rate_unit": "rate"}
        for keyword, needed in (needs | {"equilibrium_at": "equilibrium"}).items():
            if keyword in given and needed not in given:
                raise InputError(f"{self} has {keyword}= but no {needed}=. Give both or neither.")
        if not self.is_reversible and given & {"k_reverse", "equilibrium"}:
            raise InputError(f"{self} runs one way but has a reverse or equilibrium constant. Write its arrow as <->.")
        if self.rate is not None and not (_is_function(self.rate) or isinstance(self.rate, RateTable)):
            raise InputError(
                f"{self}: rate = {shown(self.rate)} must be a function of the local state or a RateTable. "
                "For a constant rate give k= with orders={}."
            )
        for key in given & {"k", "k_reverse", "equilibrium"} & set(self.constants):
            value = self.constants[key].value
            if value < 0 or (key == "equilibrium" and value == 0):
                raise InputError(f"{self}: {key} = {self.constants[key].given} is impossible. Give a positive value.")

    def __repr__(self) -> str:
        return f"Reaction({self.equation!r})"


def _is_function(value: Any) -> bool:
    # Pyomo expressions are callable too.
    return callable(value) and not hasattr(value, "is_expression_type")


def _parse(equation: Any) -> tuple[dict[str, float], dict[str, float], bool]:
    def malformed(fault: str) -> InputError:
        return InputError(f'The reaction {equation!r} {fault}. Write it as in "A + 2 B -> C" or "A <-> B".')

    parts = _ARROW.split(equation) if isinstance(equation, str) else []
    if len(parts) != 3:
        raise malformed("needs exactly one arrow")
    sides: list[dict[str, float]] = []
    for side in parts[0], parts[2]:
        sides.append({})
        # A plus between spaces always separates; "H+ + OH-" keeps its charges, and "A+B" still reads.
        for term in re.split(r"(?:^|\s)\+(?:\s|$)|\s\+(?=\w)|(?<=\w)\+(?=\w)", side):
            if not (term := term.strip()) or re.fullmatch(r"[-+\d./\s]+|[-+].*", term):
                raise malformed("has a term that is not a species with a positive coefficient")
            match = _COEFFICIENT.fullmatch(term)
            coefficient, species = (float(Fraction(match[1])), match[2]) if match else (1.0, term)
            if not coefficient:
                raise malformed(f"has none of {species}")
            sides[-1][species] = sides[-1].get(species, 0.0) + coefficient
    return sides[0], sides[1], parts[1] not in ("->", "=>", "→")
