"""Seeded random networks of ideal units, with nested and interlocking recycles that all have a purge."""

import random
from dataclasses import dataclass, field

from tearless import Arrhenius, Flowsheet, IdealGas, Liquid, Reaction
from unit_models import CSTR, PFR, Feed, Heater, HeatExchanger, Mixer, Separator, Splitter, Wall

SPECIES = ["A", "B", "C", "D", "inert"]
# Every reaction below conserves these masses, and these enthalpies of formation give its heat.
MASS = {"A": 2, "B": 2, "C": 1, "D": 4, "inert": 3}
REACTIONS = {"A -> B": {"A": -1, "B": 1}, "B -> 2 C": {"B": -1, "C": 2}, "A + B -> D": {"A": -1, "B": -1, "D": 1}}


@dataclass
class Network:
    fs: Flowsheet
    heat_capacity: dict
    formation: dict
    reactors: list = field(default_factory=list)


def network(seed):
    """Heats are mild, so that there is one steady state."""
    rng = random.Random(seed)
    is_gas = rng.random() < 0.5
    formation = {
        "A": 0,
        "B": rng.uniform(-8e3, 4e3),
        "C": rng.uniform(-4e3, 2e3),
        "D": rng.uniform(-12e3, 0),
        "inert": 0,
    }
    per_mass = rng.uniform(20, 40)
    heat_capacity = {j: per_mass * MASS[j] for j in SPECIES}
    given = {j: f"{cp} J/mol/K" for j, cp in heat_capacity.items()}
    if is_gas:
        fluid, density = IdealGas(SPECIES, heat_capacity=given), 70.0
    else:
        volumes = {j: f"{0.03 * MASS[j] * rng.uniform(0.8, 1.2)} L/mol" for j in SPECIES}
        fluid, density = Liquid(SPECIES, heat_capacity=given, molar_volume=volumes), 13000.0
    reactions = [_reaction(rng, equation, formation, density) for equation in list(REACTIONS)[: rng.randint(1, 3)]]
    found = Network(Flowsheet(fluid=fluid, reactions=reactions), heat_capacity, formation)
    _wire(rng, found, 10 ** rng.uniform(-2, 2), density)
    return found


def _reaction(rng, equation, formation, density):
    counts, activation = REACTIONS[equation], rng.uniform(0, 3000)
    order = 2 if len(counts) == 3 else rng.choice([1, 1, 2, 0.5])
    factor = 10 ** rng.uniform(-1, 0.3) * 2.718 ** (activation / 350) * (0.4 * density) ** (1 - order)
    unit = {1: "1/s", 2: "m^3/mol/s", 0.5: "mol^0.5/m^1.5/s"}[order]
    return Reaction(
        equation,
        k=Arrhenius(f"{factor} {unit}", f"{activation} K"),
        orders={j: order / (len(counts) - 1) for j in counts if counts[j] < 0},
        heat=f"{sum(count * formation[j] for j, count in counts.items())} J/mol",
    )


def _wire(rng, found, flow, density):
    """A chain of units, into which mixers and later splitters or separators, and exchangers' two sides, are put."""
    fs = found.fs

    def feed(name, shares):
        flows = {j: f"{flow * share} mol/s" for j, share in shares.items()}
        return fs.add(name, Feed(molar_flow=flows, temperature=f"{rng.uniform(320, 380)} K", pressure="2 bar"))

    chain = [_reactor(rng, found, n, flow, flow / density) for n in range(rng.randint(1, 3))]
    chain = [(unit, unit) for unit in chain]
    for n in range(rng.randint(0, 2)):
        setting = rng.choice(
            [{"temperature": f"{rng.uniform(320, 400)} K"}, {"duty": f"{flow * rng.uniform(-300, 900)} W"}]
        )
        chain.insert(rng.randint(0, len(chain)), (fs.add(f"heater_{n}", Heater(**setting)),) * 2)

    def enclose(first, second):
        place = rng.randint(0, len(chain) - 1)
        chain.insert(rng.randint(place + 1, len(chain)), second)
        chain.insert(place, first)

    if rng.random() < 0.5:
        fs.exchanger = HeatExchanger(ua=f"{flow * rng.uniform(10, 100)} W/K", flow=rng.choice(["counter", "co"]))
        enclose((fs.exchanger.cold,) * 2, (fs.exchanger.hot,) * 2)
    returns = []
    for n in range(rng.choice([0, 1, 1, 2, 2, 3])):
        mixer = fs.add(f"mixer_{n}", Mixer())
        if rng.random() < 0.5:
            splitter = fs.add(f"splitter_{n}", Splitter(recycle_ratio=10 ** rng.uniform(-1, 1.3)))
            enclose((mixer, mixer), (splitter, splitter.product))
            returns.append((splitter.recycle, mixer))
        else:
            recovery = {j: rng.uniform(0.5, 0.95) if j in ("A", "inert") else rng.uniform(0, 0.5) for j in SPECIES}
            separator = fs.add(f"separator_{n}", Separator(recovery=recovery))
            share = rng.uniform(0.02, 0.4)
            purge = fs.add(f"purge_{n}", Splitter(fraction={"out": share, "back": 1 - share}))
            fs.connect(separator.top, purge)
            enclose((mixer, mixer), (separator, separator.bottom))
            returns.append((purge.back, mixer))
    if rng.random() < 0.3:
        fs.joint = Mixer()
        chain.insert(rng.randint(0, len(chain)), (fs.joint, fs.joint))
        returns.append((feed("side_feed", {"A": 0.1, "B": 0.1}), fs.joint))
    source = feed("feed", {"A": rng.uniform(0.3, 1), "inert": rng.choice([1e-6, rng.uniform(0.1, 0.7)])})
    for inlet, outlet in chain:
        fs.connect(source, inlet)
        source = outlet
    for outlet, mixer in returns:
        fs.connect(outlet, mixer)


def _reactor(rng, found, number, flow, volumetric):
    wall = Wall(f"{rng.uniform(320, 380)} K", ua=f"{flow * rng.uniform(10, 200)} W/K")
    held = {"thermal": "isothermal", "temperature": f"{rng.uniform(330, 390)} K"}
    options = rng.choice([{}, {"thermal": wall}, held])
    found.reactors.append(name := f"reactor_{number}")
    return found.fs.add(
        name, rng.choice([CSTR, PFR])(volume=f"{volumetric * 10 ** rng.uniform(-0.7, 0.5)} m^3", **options)
    )


def imbalances(found, result):
    """Mass and energy round the whole network, from the streams and duties alone, relative to what is fed."""
    streams = result.layout["streams"]
    feeds = [s["source"] for s in streams if s["source"].partition(".")[0].endswith("feed")]
    products = [s["source"] for s in streams if s["destination"] is None]

    def total(ports, weight):
        return sum(
            result[f"{port}.molar_flow[{j}]"].m * weight(j, result[f"{port}.temperature"].m)
            for port in ports
            for j in SPECIES
        )

    def mass(j, _):
        return MASS[j]

    def inert(j, _):
        return j == "inert"

    def enthalpy(j, temperature):
        return found.formation[j] + found.heat_capacity[j] * temperature

    duties = sum(result[path].m for path in result if path.startswith(("reactor", "heater")) and path.endswith(".duty"))
    return {
        "mass": total(products, mass) / total(feeds, mass) - 1,
        "inert": total(products, inert) / total(feeds, inert) - 1,
        "energy": (total(products, enthalpy) - duties) / total(feeds, enthalpy) - 1,
    }
