"""Of several steady states, the one that a start-up from the feed reaches."""

from __future__ import annotations

import numpy as np

from tearless.dynamics.feedback import self_accelerating
from tearless.dynamics.filling import fill_with_feed
from tearless.dynamics.machine import Machine
from tearless.dynamics.plant import plant_of
from tearless.dynamics.run import Run
from tearless.dynamics.stability import stability_of
from tearless.dynamics.vessels import holdups_of
from tearless.equations.model import OutOfTime
from tearless.errors import SolveError, SpecificationError
from tearless.steady.continuation import relax
from tearless.steady.solve import Steady
from tearless.steady.spurious import has_negative_flow

# Up to this many tanks, start-up is simulated. Beyond it the passes of the cold solve stand for it.
_MOST_SIMULATED = 12
_TURNOVERS = 40
# Beyond this many coupled holdups a solve looks only for the outermost eigenvalues, at a cost linear in size.
QUICK_LIMIT = 120


def solve_from_feed(steady: Steady) -> None:
    """Solve cold. The cold solve starts from the feeds too, but its Newton steps can cross to another state."""
    steady.solve()
    model = steady.model
    if not self_accelerating(model):
        return
    holdups = holdups_of(steady)
    found = model.snapshot()
    try:
        if not holdups or plant_of(steady).is_design:
            return
        can_simulate = all(holdup.has_volume and holdup.stream.fluid for holdup in holdups)
        if can_simulate and not model.axes and len(holdups) <= _MOST_SIMULATED:
            is_reached = _simulate(steady)
        elif stability_of(steady, dense_limit=QUICK_LIMIT).stable is False:
            is_reached = _settle(steady)
        else:
            return
    except OutOfTime:
        raise
    except (SolveError, SpecificationError):
        is_reached = False
    if not is_reached or has_negative_flow(model):
        model.restore(found)


def _simulate(steady: Steady) -> bool:
    holdups, found = holdups_of(steady), steady.model.snapshot()
    machine = Machine.of(steady, holdups, {})
    dae, z = machine.dae, machine.dae.system.pull()
    fill_with_feed(dae.system, z, holdups)
    run = Run(machine, z, [])
    if not run.lag:
        return False
    run.go(_TURNOVERS * run.lag, 1e-3, most_starts=25)
    dae.system.push(np.where(np.isfinite(end := dae.sampled(dae.z).one(run.sample, run.constants)), end, z))
    if steady.problem.solve(steady.rtol) and stability_of(steady).stable:
        return True
    # It is oscillating, and no steady state is reached.
    steady.model.restore(found)
    return False


def _settle(steady: Steady) -> bool:
    """Fill the plant with feed and let it settle in pseudo-time, which does not come to rest on a saddle."""
    problem = steady.problem
    problem.pull()
    fill_with_feed(problem.system, z := problem.z.copy(), holdups_of(steady))
    problem.push(z[problem.columns])
    return (
        relax(problem, steps=200)
        and problem.solve(steady.rtol)
        and bool(stability_of(steady, dense_limit=QUICK_LIMIT).stable)
    )
