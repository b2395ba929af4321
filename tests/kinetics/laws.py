"""Random rate functions of the kinds that published kinetics have, in any reactor, with solutions by SciPy alone.

The fluid is a liquid at 1 m³/s, so flows are concentrations and volumes are times. A species that is not fed enters
the references as a vanishing trace.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_bvp, solve_ivp

from tearless import Flowsheet, Liquid, Reaction
from unit_models import CSTR, PFR, BatchReactor, DispersionReactor, Feed, Mixer, PackedBed, Pellet, Splitter

PECLET, MODULUS, RETURNED = 8.0, 1.5, 0.6


@dataclass
class Chemistry:
    """``laws`` are functions of a dict of concentrations, by equation. They work on numbers and on expressions."""

    laws: dict
    feed: dict
    time: float
    # What the references start from where a species is not fed.
    trace: float = 1e-30

    def __post_init__(self):
        self.reactions = [
            Reaction(equation, rate=lambda s, law=law: law(s.concentration), rate_unit="mol/m^3/s")
            for equation, law in self.laws.items()
        ]
        self.species = list(dict.fromkeys([*self.feed, *(j for r in self.reactions for j in r.stoichiometry)]))
        self.counts = np.array([[r.stoichiometry.get(j, 0.0) for j in self.species] for r in self.reactions])
        self.fed = np.array([self.feed.get(j, 0.0) for j in self.species])

    def formation(self, c):
        state = dict(zip(self.species, np.maximum(c, 0) + self.trace, strict=True))
        return self.counts.T @ np.array([law(state) for law in self.laws.values()])


def spread(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def inhibited(rng):
    a, b, k, size = spread(rng, 0.1, 6), spread(rng, 0.1, 30), spread(rng, 1, 30), spread(rng, 1e-3, 1e3)
    root = float(rng.choice([0.5, 0.5, 1 / 3, 1]))

    def sites(c):
        return (1 + a * c["A"] / size + (b * c["H"] / size) ** root) ** 2

    if rng.random() < 0.5:
        return Chemistry({"A -> B + H": lambda c: c["A"] / sites(c)}, {"A": size}, k)
    constant = size * spread(rng, 1e-2, 1e2)
    law = {"A <-> B + H": lambda c: c["A"] * (1 - c["B"] * c["H"] / (constant * c["A"])) / sites(c)}
    return Chemistry(law, {"A": size}, k)


def singular(rng):
    """Temkin's form, and Eklund's."""
    size, constant, power = spread(rng, 1e-2, 1e3), spread(rng, 1e-2, 1e2), float(rng.choice([0.5, 0.75, 0.3]))
    feed = {"A": size, "B": size * rng.uniform(1, 4), "P": size * float(rng.choice([0, 0, 1e-12, 1e-6]))}

    def temkin(c):
        a, b, p = (c[j] / size for j in "ABP")
        return size * (a * (b**3 / p**2) ** power - (p**2 / b**3) ** (1 - power) / constant)

    def eklund(c):
        a, b, p = (c[j] / size for j in "ABP")
        return size * (a / p) ** 0.5 * (b - (p / a / constant) ** 2)

    law = {"A + 3 B <-> 2 P": temkin} if rng.random() < 0.6 else {"A + 0.5 B <-> P": eklund}
    return Chemistry(law, feed, spread(rng, 1e-3, 1), trace=1e-13 * size)


def radical(rng):
    """A chain whose carrier stays at ``level`` of the mixture, and ends at an order from a half to two."""
    size, level, order = spread(rng, 1e-1, 1e3), spread(rng, 1e-15, 1e-6), float(rng.choice([2, 2, 1.5, 1, 0.5]))
    start, carrier = spread(rng, 1e-6, 1e-2), size * level
    laws = {
        "A -> 2 R": lambda c: start * c["A"],
        "A + R -> B + R": lambda c: c["A"] * c["R"] / carrier,
        "2 R -> C": lambda c: start * size * (c["R"] / carrier) ** order,
    }
    return Chemistry(laws, {"A": size}, spread(rng, 0.05, 2), trace=1e-40)


def autocatalytic(rng):
    """Monod's and Contois's growth from a seed, and growth of order a half from nothing."""
    size, half, form = spread(rng, 1e-2, 1e2), spread(rng, 0.02, 1), int(rng.integers(3))
    law = [
        lambda c: c["S"] * c["X"] / (half * size + c["S"]),
        lambda c: c["S"] * c["X"] / (half * c["X"] + c["S"]),
        lambda c: c["S"] * (c["X"] / size) ** 0.5,
    ][form]
    seed = 0.0 if form == 2 else spread(rng, 1e-12, 1e-2)
    return Chemistry({"2 S -> X": law}, {"S": size, "X": seed * size}, spread(rng, 0.5, 8), trace=1e-26 * (form == 2))


KINDS = {"inhibited": inhibited, "singular": singular, "radical": radical, "autocatalytic": autocatalytic}
REACTORS = {
    "tank": lambda time: CSTR(volume=f"{time} m^3"),
    "tube": lambda time: PFR(volume=f"{time} m^3"),
    "bed": lambda time: PackedBed(volume=f"{time} m^3", rate_basis="bed volume"),
    "dispersed": lambda time: DispersionReactor(volume=f"{time} m^3", peclet=PECLET),
    "slurry": lambda time: CSTR(
        catalyst_mass=f"{time} kg",
        rate_basis="pellet volume",
        pellet=Pellet(shape="slab", diameter="2 m", density="1 kg/m^3", diffusivity=f"{1 / (time * MODULUS**2)} m^2/s"),
    ),
    "batch": None,
}


def flowsheet(chemistry, reactor, is_recycled):
    """The flowsheet, and the path under which its product's concentrations stand."""
    fs = Flowsheet(Liquid(chemistry.species), chemistry.reactions)
    composition = {j: f"{c!r} mol/m^3" for j, c in chemistry.feed.items()}
    if reactor == "batch":
        fs.reactor = BatchReactor(volume="1 m^3", concentration=composition, time=f"{chemistry.time} s")
        return fs, "reactor.final"
    fs.feed, fs.reactor = Feed(flow="1 m^3/s", concentration=composition), REACTORS[reactor](chemistry.time)
    if is_recycled:
        fs.mixer, fs.splitter = Mixer(), Splitter(fraction={"back": RETURNED, "product": None})
        fs.connect(fs.feed, fs.mixer, fs.reactor, fs.splitter)
        fs.connect(fs.splitter.back, fs.mixer)
    else:
        fs.connect(fs.feed, fs.reactor)
    return fs, "reactor.outlet"


def integrate(slope, start, end, **options):
    found = solve_ivp(lambda _, c: slope(c), (0, end), start, "LSODA", rtol=1e-10, atol=1e-28, **options)
    assert found.success, found.message
    return found


def reference(chemistry, reactor, is_recycled):
    """The product's concentrations. A tank's recycle changes nothing."""
    fed, time, share = chemistry.fed, chemistry.time, RETURNED * is_recycled
    if reactor == "tank":
        return integrate(lambda c: fed - c + time * chemistry.formation(c), fed, 5000).y[:, -1]

    def plug(back):
        return integrate(chemistry.formation, (1 - share) * fed + share * back, (1 - share) * time).y[:, -1]

    if reactor == "dispersed":
        return dispersed(chemistry, share)
    if reactor == "slurry":
        return slurry(chemistry)
    product = plug(fed)
    for _ in range(2000 if is_recycled else 0):
        if np.allclose(before := product, product := plug(before), rtol=1e-9, atol=1e-25):
            break
    return product


def dispersed(chemistry, share):
    """Danckwerts's problem in concentrations and total fluxes, with the recycle in its inlet condition."""
    time = (1 - share) * chemistry.time
    return two_point(
        chemistry,
        lambda c, total, made: (PECLET * (c - total), time * made),
        lambda first, last, fed: (first[1] - (1 - share) * fed - share * last[0], last[0] - last[1]),
    )


def slurry(chemistry):
    """A tank that holds ``time`` m³ of slabs, in concentrations and inward fluxes from their centres to their faces."""
    time = chemistry.time
    return two_point(
        chemistry,
        lambda c, inflow, made: (MODULUS**2 * inflow, -time * made),
        lambda first, last, fed: (first[1], fed - last[0] - last[1]),
    )


def two_point(chemistry, slopes, ends):
    """The concentrations at the far end, or None if the problem is not solved from the tank's solution.

    Each species is scaled by its last estimate, so the second round makes traces as accurate as the rest.
    """
    size, count = reference(chemistry, "tank", False), len(chemistry.fed)

    def scaled(_, y):
        return np.vstack(slopes(y[:count], y[count:], chemistry.formation(y[:count] * size[:, None]) / size[:, None]))

    def misses(first, last):
        return np.concatenate(ends(first.reshape(2, -1), last.reshape(2, -1), chemistry.fed / size))

    x, y = np.linspace(0, 1, 60), np.ones((2 * count, 60))
    for _ in range(2):
        found = solve_bvp(scaled, misses, x, y, tol=1e-7, max_nodes=4000)
        if not (found.success and found.y[:count].min() > 0):
            return None
        product, largest = found.y[:count, -1] * size, found.y[:count].max(axis=1)
        x, y, size = found.x, found.y / np.tile(largest, 2)[:, None], size * largest
    return product
