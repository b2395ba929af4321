"""Why a flowsheet has no solution, in process terms."""

from __future__ import annotations

from dataclasses import dataclass

import networkx as nx
import numpy as np
from scipy import sparse

from tearless.equations.kernel import Array
from tearless.equations.model import Model, Selection
from tearless.errors import SolveError, SpecificationError
from tearless.model.entries import evaluate
from tearless.model.wiring import End
from tearless.quantities import with_unit
from tearless.steady.newton import Factor
from tearless.steady.passes import Passes
from tearless.steady.problem import Problem
from tearless.steady.square_ipopt import scales
from tearless.wording import listed


def has_negative_flow(model: Model) -> bool:
    """Whether the solution is a spurious one. A feed that would have to be negative is left for the audit to name."""
    if "flows" not in model.cache:
        ends = [end for end in model.flowsheet.wiring.outlets() if end.side.inlets and end.stream and end.stream.fluid]
        flows = (flow for end in ends for flow in end.stream.molar_flow.values())
        model.cache["flows"] = np.array([model.index[id(flow)] for flow in flows], dtype=int)
    flows = model.values[model.cache["flows"]]
    return bool(len(flows) and flows.min() < -1e-7 * flows.max())


def is_spurious(model: Model) -> bool:
    """Whether the solution has a negative flow, or a recycle so vast that the feed is lost in its round-off."""
    if has_negative_flow(model):
        return True
    if "fed" not in model.cache:
        feeds = [end.stream for end in model.flowsheet.wiring.feeds() if end.stream and end.stream.fluid]
        model.cache["fed"] = [model.index[id(flow)] for stream in feeds for flow in stream.molar_flow.values()]
    flows, fed = model.values[model.cache["flows"]], model.values[model.cache["fed"]]
    return bool(len(flows) and len(fed) and flows.max() > 1e10 * abs(fed).max() > 0)


def refuse_undetermined(problem: Problem) -> None:
    """Raise if round-off alone could move a setting that was solved for, as when two specifications say the same."""
    model, x, free = problem.model, problem.pull(), problem.selection.free
    outlines = [unit.outline for unit in model.flowsheet.wiring.units.values()]
    settings = [model.index[id(variable)] for outline in outlines for variable in outline.settings]
    if not len(places := np.flatnonzero(np.isin(free, settings))):
        return
    columns, rows = scales(problem, x)
    factor = problem.root.factor if problem.root else None
    if factor is None:
        # A regular matrix next to the singular one shows which unknowns the null space moves.
        nudge = sparse.diags_array(1e-14 * rows / columns * np.linspace(1, 2, len(x)))
        factor = Factor(
            sparse.csc_array(problem.derivative.as_sparse(problem.derivative(problem.at(x))) + nudge), columns
        )
    # A setting that is truly zero is judged by the terms that it stands beside.
    size = np.where(abs(x) > 1e-8 * columns, abs(x), columns)
    is_loose = 1e-15 * factor.sensitivity() > 1e-3 * size
    if loose := {id(model.leaves[leaf]) for leaf in free[places[is_loose[places]]]}:
        paths = {id(e.numerator): path for path, e in reversed(model.flowsheet.entries().items()) if e.is_variable}
        raise SpecificationError(
            f"The specifications do not settle {listed(sorted(paths[key] for key in loose))}: other values meet them "
            "just as well. Either two specifications say the same, or one is a limit that is only approached, such as "
            "equilibrium, a pinch or an empty stream. Specify something else, or a value short of the limit."
        )


def refuse_meaningless(model: Model) -> None:
    """Raise if a specified ratio, such as a conversion, is undefined at the model's values."""
    model.write()
    for path, entry in model.flowsheet.specified_entries().items():
        if entry.floor is not None and abs(evaluate(entry.denominator)) <= evaluate(entry.floor):
            raise SpecificationError(
                f"{path} has no meaning here, as none of that species is fed or used. Specify something else."
            )


def refuse_accumulation(model: Model) -> None:
    """Raise if a species is fed to, or made in, a loop that neither uses it up nor lets it out."""
    wiring = model.flowsheet.wiring
    if not wiring.recycles():
        return
    model.write()
    ends = [end for end in wiring.outlets() if end.stream]
    for species in dict.fromkeys(j for end in ends for j in end.stream.species):
        graph = nx.DiGraph()
        graph.add_nodes_from(["in", "out"])
        for unit in wiring.units.values():
            for side in unit.outline.sides.values():
                if not side.outlets or (unit.consumes(species) and not side.name):
                    graph.add_edge(side, "out")
                for end in (End(unit, name) for name in side.outlets if unit.passes(species, name)):
                    graph.add_edge(side, wiring.out_of[end].destination.side if end in wiring.out_of else "out")
                if not side.name and evaluate(unit.formed(species)) > 0:
                    graph.add_edge("in", side)
        for end in wiring.feeds():
            if end.stream and evaluate(end.stream.molar_flow.get(species, 0)) > 0:
                graph.add_edge("in", end.side)
        if trapped := nx.descendants(graph, "in") - nx.ancestors(graph, "out") - {"out"}:
            loop = {
                side
                for part in nx.strongly_connected_components(graph.subgraph(trapped))
                if len(part) > 1
                for side in part
            }
            names = [name for name, unit in wiring.units.items() if any(side.unit is unit for side in loop or trapped)]
            raise SolveError(
                f"No steady state exists: {species} enters the loop through {listed(names)}, where nothing "
                "uses it up or "
                f"lets it out, so it builds up without end. Add a purge, or let the separator pass some {species} out."
            )


@dataclass
class Stall:
    """How near to its specifications a flowsheet came: (path, wanted, attained, unit), and what the unknowns did."""

    missed: list[tuple[str, float, float, str]]
    reason: str
    # Only sizes were solved for, and they did move: no other guess of them will do better.
    is_final: bool
    cause: str
    # Nothing at all was attained, as in a reactor that is washed out.
    is_idle: bool

    @property
    def gap(self) -> float:
        return sum(abs(wanted - got) / max(abs(wanted), abs(got), 1e-300) for _, wanted, got, _ in self.missed)


def stall_of(problem: Problem, rated: Selection, first: Array, wanted: Array, rtol: float) -> Stall:
    """Describe the point at which a homotopy from the values ``first`` gave up."""
    model = problem.model
    Problem(model, rated, problem.parts).solve(rtol)
    specified = [(leaf, leaf.value) for leaf in map(model.leaves.__getitem__, rated.free) if leaf.fixed]
    entries = model.flowsheet.entries()
    try:
        model.write()
        for leaf, _ in specified:
            leaf.set_value(float(model.values[model.index[id(leaf)]]), skip_validation=True)
        missed, within = [], set(model.leaves_in(problem.parts).tolist())
        for path, entry in model.flowsheet.specified_entries().items():
            if (leaf := model.index.get(id(entry.handle))) in within:
                attained = entry.evaluate()
                if not abs(attained - wanted[leaf]) <= 1e-8 * abs(wanted[leaf]) + 1e-14:
                    missed.append((path, float(wanted[leaf]), attained, entry.unit))
        causes = [cause for unit in model.flowsheet.wiring.units.values() if (cause := unit.explain_limit())]
    finally:
        for leaf, number in specified:
            leaf.set_value(number, skip_validation=True)
    reasons, freed = [], np.setdiff1d(problem.selection.free, rated.free)
    sizes = [model.index[id(size)] for unit in model.flowsheet.wiring.units.values() for size in unit.outline.sizes]
    for leaf in freed:
        path, entry = next(((p, e) for p, e in entries.items() if e.numerator is model.leaves[leaf]), (None, None))
        if path and entry:
            now, before, low, high = model.values[leaf], first[leaf], model.lower[leaf], model.upper[leaf]
            if min(now - low, high - now) < 1e-4 * min(before - low, high - before):
                reasons.append(
                    f"{path} at its limit of {with_unit(low if now - low < high - now else high, entry.unit)}"
                )
            else:
                reasons.append(f"{path} = {with_unit(now, entry.unit)}")
    has_moved = not np.allclose(model.values[freed], first[freed], rtol=1e-3, atol=0)
    is_idle = all(abs(attained) < 1e-6 * abs(aim) for _, aim, attained, _ in missed)
    is_final = has_moved and not is_idle and bool(np.isin(freed, sizes).all())
    if is_final and any("conversion" in path for path, *_ in missed):
        causes.append("Equilibrium or a limiting reactant stops it there.")
    return Stall(missed, listed(reasons), is_final, f" {causes[0]}" if causes else "", is_idle)


def explain(problem: Problem, passes: Passes, stalls: list[Stall]) -> str:
    for start in [*passes.failed, *passes.starts.values()]:
        if account := start.explain():
            return account
    if nearest := min((stall for stall in stalls if stall.missed), key=lambda stall: stall.gap, default=None):
        return _unreachable(nearest)
    for unit, start in passes.starts.items():
        for side in unit.outline.sides.values() if not start.solved else ():
            streams = [unit.outline.streams[name] for name in side.inlets if name in unit.outline.streams]
            problem.model.write()
            if streams and all(evaluate(s.total_flow if s.flow is None else s.flow) == 0 for s in streams):
                return f"Nothing flows into {unit.outline.name}.{side.inlets[0]}. Give it a flow, or take the unit out."
    if growing := _growing(passes):
        return growing
    return (
        f"No solution was found. {worst_equations(problem)} Check that the specifications of these units can be met; "
        "rating them at a fixed size shows what they can reach."
    )


def _unreachable(stall: Stall) -> str:
    asked = listed(f"{path} = {with_unit(wanted, unit)}" for path, wanted, _, unit in stall.missed)
    attained = listed(f"{got:.4g} {unit}".strip() for _, _, got, unit in stall.missed)
    where = f", with {stall.reason}" if stall.reason else ""
    return (
        f"{asked} cannot be reached: the nearest attainable is {attained}{where}.{stall.cause} Ask for a value within "
        "that limit."
    )


def _growing(passes: Passes) -> str | None:
    for link, history in passes.growth.items():
        for name, values in zip(link.source.member_names, np.array(history).T, strict=True):
            if name.startswith("molar_flow") and len(values) > 1 and values[-1] > max(values[-2], 30 * values[0]):
                species = name.removeprefix("molar_flow ")
                return (
                    f"No steady state was found: the flow of {species} in {link.source.path} grows with every "
                    "pass round "
                    f"the loop, so more {species} enters than can react or leave. Add a purge, or enlarge the reactor."
                )
    return None


def worst_equations(problem: Problem) -> str:
    """A sentence that names the equations furthest from holding, relative to the size of their terms."""
    x = problem.pull()
    with np.errstate(all="ignore"):
        misfit = np.nan_to_num(abs(problem.residual(x)) / scales(problem, x)[1], nan=np.inf)
    specified = {id(entry.equation): path for path, entry in problem.model.flowsheet.specified_entries().items()}
    worst: dict[str, float] = {}
    for place in np.argsort(-misfit)[:500]:
        row = problem.system.row(problem.rows[place])
        if id(row.origin) in specified:
            words = f"the specification of {specified[id(row.origin)]}"
        else:
            words = f"the {row.words}" + (f" in {row.level.unit.outline.name}" if row.level.unit else "")
        if len(worst) < 3 and (misfit[place] > 1e-9 or not worst):
            worst.setdefault(words, misfit[place])
    found = (
        f"{words} ({'not a number' if off > 1e300 else f'off by {100 * off:.2g} %'})" for words, off in worst.items()
    )
    return f"The worst equations are {listed(found)}."
