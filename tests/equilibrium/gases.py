"""One set of thermochemical data, as our gas and as Cantera's, and random reactions among its species."""

import cantera
import numpy as np
import sympy

from tearless import HeatCapacity, IdealGas, Reaction
from tests.units.chain import R

GRI = {species.name: species for species in cantera.Species.list_from_file("gri30.yaml")}


def twin_gases(names):
    """Each species keeps one of its NASA polynomials, at all temperatures."""
    species = []
    for name in names:
        hot = GRI[name].thermo.coeffs[1:8]
        species.append(cantera.Species(name, GRI[name].composition))
        species[-1].thermo = cantera.NasaPoly2(100, 6000, 1e5, [1000, *hot, *hot])
    gas = IdealGas(
        names,
        heat_capacity={s.name: HeatCapacity(list(R * s.thermo.coeffs[1:6]), "J/mol/K") for s in species},
        formation_enthalpy={s.name: f"{s.thermo.h(298.15) / 1e3} J/mol" for s in species},
        entropy={s.name: f"{s.thermo.s(298.15) / 1e3} J/mol/K" for s in species},
    )
    return gas, cantera.Solution(thermo="ideal-gas", species=species)


def random_basis(names, random):
    """As many independent reactions as the elements allow, some with halves and thirds."""
    order = list(random.permutation(names))
    atoms = sympy.Matrix([[int(GRI[j].composition.get(e, 0)) for j in order] for e in ("C", "H", "O", "N", "Ar")])
    counts = sympy.Matrix.hstack(*atoms.nullspace()).T
    mixing = np.eye(counts.rows, dtype=int) + np.triu(random.integers(-1, 2, (counts.rows,) * 2), 1)
    reactions = []
    for row in (sympy.Matrix(mixing) * counts).tolist():
        sides = (
            " + ".join(f"{abs(n)} {j}" for j, n in zip(order, row, strict=True) if sign * n > 0) for sign in (-1, 1)
        )
        reactions.append(Reaction(" <-> ".join(sides)))
    return reactions


def feed_of(flows, kelvin=500, bar=1):
    molar_flow = {j: f"{flow} mol/s" for j, flow in flows.items()}
    return {"molar_flow": molar_flow, "temperature": f"{kelvin} K", "pressure": f"{bar} bar"}


def equilibrate(twin, flows, kelvin, bar, duty=None):
    """Cantera's flows and temperature: isothermal, or with a duty in W."""
    twin.TPX = kelvin, bar * 1e5, flows
    mass_flow = sum(flows.values()) * twin.mean_molecular_weight / 1e3
    if duty:
        twin.HP = twin.h + duty / mass_flow, None
    twin.equilibrate("TP" if duty is None else "HP", rtol=1e-12)
    return twin.X * mass_flow / (twin.mean_molecular_weight / 1e3), twin.T
