"""The ways that a reactor exchanges heat, other than none at all or just enough to stay isothermal."""

from __future__ import annotations

from typing import Any

from pyomo.environ import Constraint

from tearless.chemistry.fluids import Liquid
from tearless.errors import InputError
from tearless.model.axis import Axis
from tearless.model.entries import evaluate
from tearless.model.stream import ENERGY_KEY, Stream, Vessel
from tearless.model.unit import Unit, propose
from tearless.quantities import TEMPERATURE, VOLUME
from tearless.wording import one_of
from unit_models.parts.composition import mark_optional
from unit_models.parts.conductance import add_conductance, guess_conductance
from unit_models.parts.log_mean import log_mean_of_ends


class Surface:
    """A heat transfer surface. It only holds data, so one can serve several reactors."""

    prefix = ""

    def __init__(self, **given: Any) -> None:
        self.given = given

    def install(self, unit: Unit, contents: Stream, axis: Axis | None, volume: Any, wall_area: Any) -> Any:
        """Add the surface to a reactor, and return the heat flow into ``contents``."""
        heat = self._heat(unit, contents, axis, add_conductance(unit, self.prefix, self.given, volume, wall_area))
        unit.specify(**{self.prefix.replace(".", "_") + keyword: given for keyword, given in self.given.items()})
        return heat

    def _heat(self, unit: Unit, contents: Stream, axis: Axis | None, ua: Any) -> Any:
        raise NotImplementedError

    def guess(self, unit: Unit, fed: Stream) -> None:
        guess_conductance(unit, self.prefix, evaluate(fed.heat_capacity_flow))

    def heat_from_outside(self, duty: Any) -> Any:
        """What the unit's streams gain in all, when its reacting fluid gains ``duty``."""
        return 0


class Wall(Surface):
    """A wall at one temperature:  duty = UA (T_wall - T).

    Give ``ua``, whole or per volume of reactor; or ``u`` with ``area``, which tubes of known size do not need.
    """

    prefix = "wall."

    def __init__(self, temperature: Any = None, *, ua: Any = None, u: Any = None, area: Any = None) -> None:
        super().__init__(temperature=temperature, ua=ua, u=u, area=area)

    def _heat(self, unit: Unit, contents: Stream, axis: Axis | None, ua: Any) -> Any:
        return ua * (unit.add_setting("wall.temperature", TEMPERATURE, guess=300.0) - contents.temperature)

    def guess(self, unit: Unit, fed: Stream) -> None:
        super().guess(unit, fed)
        propose(unit.wall_temperature, evaluate(fed.temperature))

    def heat_from_outside(self, duty: Any) -> Any:
        return duty


def _add_coolant_side(unit: Unit, fluid: Any) -> tuple[Stream, Stream]:
    inlet = unit.add_inlet("coolant_inlet", side="coolant", fluid=fluid)
    outlet = unit.add_outlet("coolant_outlet", side="coolant", fluid=fluid)
    unit.require_energy(inlet, "for its coolant")
    unit.coolant_pressure_balance = Constraint(expr=outlet.pressure == inlet.pressure)
    return inlet, outlet


class Coolant(Surface):
    """A stream along a tubular reactor, through its side ``.coolant``, with ``flow="counter"`` or ``"co"``.

        ± dH_coolant/dx = UA (T - T_coolant)

    ``ua``, ``u`` and ``area`` are as for ``Wall``. The coolant has no holdup, so in a transient it responds at once.
    """

    prefix = "coolant."

    def __init__(
        self, *, ua: Any = None, u: Any = None, area: Any = None, flow: str = "counter", fluid: Any = None
    ) -> None:
        super().__init__(ua=ua, u=u, area=area)
        self.is_counter = one_of(flow, ["counter", "co"], "Coolant flow") == "counter"
        self.fluid = fluid

    def _heat(self, unit: Unit, contents: Stream, axis: Axis | None, ua: Any) -> Any:
        if axis is None or axis.is_time:
            raise InputError(f"{unit.outline.name} has no length for a Coolant to flow along. Use a Jacket or a Wall.")
        inlet, outlet = _add_coolant_side(unit, self.fluid)
        coolant = unit.add_stream(axis, "coolant", side="coolant", fluid=self.fluid)
        heat = ua * (coolant.temperature - contents.temperature)
        unit.add_balance("coolant_material_balance", inflow=inlet.material, outflow=outlet.material)
        axis.coolant_flow = Constraint(list(inlet.material), rule=lambda _, j: coolant.material[j] == inlet.material[j])
        axis.coolant_pressure = Constraint(expr=coolant.pressure == inlet.pressure)
        axis.add_balance(
            "coolant_energy_balance",
            flux=coolant.energy,
            source={ENERGY_KEY: -heat},
            enter=inlet.energy,
            leave=outlet.energy,
            backward=self.is_counter,
            carried=coolant.energy,
            floors=coolant.floors,
        )
        axis.exits.append((coolant, outlet))
        unit.outline.notes.append(
            f"{unit.outline.name}: the coolant flows {'counter' if self.is_counter else 'co'}-current."
        )
        return heat


class Jacket(Surface):
    """A jacket round a tank, whose holdup ``volume`` is at its outlet temperature.

        H_out = H_in - duty
        duty = UA (T_out - T)  with ``mean="mixed"``,    UA × log mean(T_in - T, T_out - T)  with ``mean="log"``

    Supply it through the reactor's side ``.coolant``; or give its ``flow``, inlet ``temperature``, and a
    ``heat_capacity`` per volume or a ``fluid``. Only a transient needs the ``volume``.
    """

    prefix = "jacket."

    def __init__(
        self,
        *,
        ua: Any = None,
        u: Any = None,
        area: Any = None,
        volume: Any = None,
        mean: str = "mixed",
        flow: Any = None,
        temperature: Any = None,
        heat_capacity: Any = None,
        fluid: Any = None,
    ) -> None:
        super().__init__(ua=ua, u=u, area=area, volume=volume, flow=flow, temperature=temperature)
        if heat_capacity is not None and fluid is not None:
            raise InputError("Jacket has both heat_capacity= and fluid=, which could disagree. Give one of them.")
        if (flow is not None or temperature is not None) and heat_capacity is None and fluid is None:
            raise InputError(
                "Jacket has its own supply but no coolant. Give it a heat_capacity= per volume, or a fluid=."
            )
        self.is_log = one_of(mean, ["mixed", "log"], "Jacket mean") == "log"
        self.fluid = fluid if heat_capacity is None else Liquid(["coolant"], heat_capacity=heat_capacity)

    def _heat(self, unit: Unit, contents: Stream, axis: Axis | None, ua: Any) -> Any:
        name = unit.outline.name
        if axis is not None:
            remedy = "Wall" if axis.is_time else "Coolant or a Wall"
            raise InputError(f"{name} cannot take a Jacket, which is for a CSTR. Use a {remedy}.")
        inlet, outlet = _add_coolant_side(unit, self.fluid)
        unit.outline.entries |= {
            f"jacket.{key}": inlet.entries[key] for key in ("flow", "temperature") if key in inlet.entries
        }
        mark_optional(unit, inlet, has_composition=False)
        volume = unit.add_setting("jacket.volume", VOLUME, guess=1.0)
        holdup = Vessel("jacket", outlet, volume, f"{name}.jacket.volume is not given. Give the Jacket a volume=.")
        leaving = outlet.temperature - contents.temperature
        heat = ua * (log_mean_of_ends(inlet.temperature - contents.temperature, leaving) if self.is_log else leaving)
        unit.add_balance("jacket_material_balance", inflow=inlet.material, outflow=outlet.material, vessel=holdup)
        unit.add_balance(
            "jacket_energy_balance",
            inflow=inlet.energy,
            source={ENERGY_KEY: -heat},
            outflow=outlet.energy,
            vessel=holdup,
        )
        return heat
