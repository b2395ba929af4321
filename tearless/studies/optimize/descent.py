"""From one start to a local optimum at which the mesh tolerance and every limit hold."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from tearless.equations.kernel import Array
from tearless.equations.model import Snapshot
from tearless.solver.ipopt import Outcome
from tearless.steady.continuation import ROUGH
from tearless.steady.problem import MOST_ELEMENTS
from tearless.steady.square_ipopt import scales
from tearless.studies.optimize import verdicts
from tearless.studies.optimize.prices import Active, active_limits, at_bounds
from tearless.studies.optimize.program import Program
from tearless.studies.optimize.study import Study

_ROUNDS = 60
# How far one run of IPOPT may take a decision that has no bound, and all runs together, relative to its size.
_STRIDE, _ENDLESS = 100.0, 1e9


@dataclass(eq=False)
class Optimum:
    objective: float
    scale: float
    decisions: Array
    active: list[Active]
    state: Snapshot


class Descent:
    """``reach`` is the share of its range that a decision may move by in one run. A failure shortens it."""

    def __init__(self, study: Study, *, is_elastic: bool = False) -> None:
        self.study, self.model, self.problem, self.is_elastic = study, study.model, study.problem, is_elastic
        self.reach = math.inf
        self._kept_positive: Array = np.empty(0, dtype=int)

    def run(self, *, is_near: bool = False) -> Optimum:
        study, model = self.study, self.model
        trusted, first = model.snapshot(), study.readings()[0]
        is_feasible, failures = self.is_elastic or not (study.limits or study.profile_limits), 0
        for profile in study.profile_limits:
            profile.added = np.empty(0)
        for _ in range(_ROUNDS):
            program = Program(study, is_elastic=self.is_elastic)
            lower, upper = self._bounds(program)
            outcome = program.solve(lower, upper, is_near=is_near)
            if outcome.converged:
                self.problem.push(program.unscaled(outcome.x))
                is_fenced = self._is_fenced(program, outcome, lower, upper)
                is_open = self._hold_limits(program) | self._is_misscaled(program, outcome)
                error = self._mesh_error()
                if error <= study.steady.rtol and not (is_fenced or is_open or self.problem.adapt(1e9)):
                    return self._finish(program, outcome, lower, upper)
                if error <= study.steady.rtol or self._refine():
                    if self._mesh_error() <= ROUGH:
                        trusted = model.snapshot()
                    is_near = error <= ROUGH and not is_fenced
                    self.reach *= 2 if is_fenced else 1
                    verdicts.refuse_endless(study, first, _ENDLESS)
                    continue
            model.restore(trusted)
            model.effort.say(f"{outcome.message}. Going back to the last good point.")
            if is_near:
                is_near = False
            elif not is_feasible:
                nearest = Descent(study, is_elastic=True).run()
                if nearest.objective > 0.1 * study.steady.rtol:
                    raise verdicts.infeasible(nearest.active, nearest.objective)
                trusted, is_feasible = model.snapshot(), True
            elif (failures := failures + 1) > 8:
                break
            else:
                self.reach = min(self.reach / 4, 0.25)
        raise verdicts.stalled(study, outcome)

    def _bounds(self, program: Program) -> tuple[Array, Array]:
        problem, x = self.problem, program.x
        lower, upper = problem.lower.copy(), problem.upper.copy()
        # A fence just below zero keeps to the physical root, yet takes no share of the price of a flow that is shut.
        flows = np.searchsorted(problem.selection.free, self.study.flows)
        fence = np.where(np.isin(self.study.flows, self._kept_positive), 0.0, -1e-3 * problem.magnitudes(x)[flows])
        lower[flows] = np.maximum(lower[flows], fence)
        for decision, places in zip(self.study.decisions, program.places, strict=True):
            size, width = program.column_scale[places], decision.high - decision.low
            stride = (
                self.reach * np.minimum(width, np.maximum(2 * size, 0.1 * width) if width < math.inf else 2 * size)
                if width
                else 0.0
            )
            for bounds, bound, side in (lower, decision.low, -1), (upper, decision.high, 1):
                room = stride if math.isfinite(bound) else np.minimum(stride, _STRIDE * size)
                bounds[places] = side * np.minimum(side * bound, side * x[places] + room)
        return lower, upper

    def _is_fenced(self, program: Program, outcome: Outcome, lower: Array, upper: Array) -> bool:
        """Whether a decision was stopped by the length of the stride, and not by its range."""
        binds = at_bounds(program, outcome, lower, upper)
        return any(
            (binds[side][places] & (bounds[places] != bound)).any()
            for decision, places in zip(self.study.decisions, program.places, strict=True)
            for side, bounds, bound in ((-1, lower, decision.low), (1, upper, decision.high))
        )

    def _hold_limits(self, program: Program) -> bool:
        """Impose the limits where the solution slipped past them. True if it did anywhere."""
        study, problem = self.study, self.problem
        x = problem.pull()
        places = np.searchsorted(problem.selection.free, study.flows)
        negative = np.setdiff1d(study.flows[x[places] < -1e-8 * problem.magnitudes(x)[places]], self._kept_positive)
        self._kept_positive = np.append(self._kept_positive, negative)
        if self.is_elastic and self._excess(program) > 10 * ROUGH:
            return bool(len(negative))
        blocks = program.blocks[len(program.blocks) - len(study.profile_limits) :]
        allowed = 1e-3 * study.steady.rtol + (max(self._excess(program), 0) if self.is_elastic else 0)
        slipped = [
            profile.tighten(problem.system, problem.z, max(allowed, 1e-10) * block.scale)
            for profile, block in zip(study.profile_limits, blocks, strict=True)
        ]
        return any(slipped) or bool(len(negative))

    def _excess(self, program: Program) -> float:
        values = program.values_at(self.problem.pull())
        return max(float((b.limit.side * (values[b.rows] - b.limit.bound)).max()) / b.scale for b in program.blocks)

    def _is_misscaled(self, program: Program, outcome: Outcome) -> bool:
        """Whether the solution is so much smaller than the start that IPOPT's tolerance meant too little."""
        x = self.problem.pull()
        with np.errstate(all="ignore"):
            sizes = np.maximum(scales(self.problem, x)[0], program.least_scale)
        is_resting = (abs(x - self.problem.lower) < 1e-8 * program.column_scale) & np.isfinite(self.problem.lower)
        sizes[is_resting] = program.column_scale[is_resting]
        shrinkage = max((program.column_scale / sizes).max() / 10, 1.0)
        return bool(max(shrinkage, program.objective_scale / program.objective_size(x, sizes)) > 30)

    def _mesh_error(self) -> float:
        errors = [np.nan_to_num(found, nan=math.inf).max() for found in self.problem.mesh_errors().values()]
        return float(max(errors, default=0.0))

    def _refine(self) -> bool:
        """Refine at the present decisions, where Newton's method is far cheaper than the optimiser."""
        study, rtol = self.study, 0.5 * self.study.steady.rtol
        if study.has_profiles or not study.steady.problem.solve(rtol, rounds=12, coarsen=True, iterations=15):
            self.problem.adapt(rtol)
        self.problem.adapt(1e9)
        return all(axis.mesh.count <= MOST_ELEMENTS for axis in self.model.axes)

    def _finish(self, program: Program, outcome: Outcome, lower: Array, upper: Array) -> Optimum:
        study, model, problem = self.study, self.model, self.problem
        active = active_limits(program, outcome, lower, upper)
        x, binds = program.unscaled(outcome.x), at_bounds(program, outcome, lower, upper)
        if not study.has_profiles:
            # IPOPT stops a hair inside a bound, and a hair off the equations.
            found, places = model.snapshot(), np.concatenate(program.places)
            x[places] = np.where(binds[-1], lower, np.where(binds[1], upper, np.clip(x, lower, upper)))[places]
            problem.push(x)
            is_polished = study.steady.problem.solve(study.steady.rtol, rounds=2, iterations=5, least_damping=1)
            if not (
                is_polished
                and len(moved := problem.pull()) == len(x)
                and (abs(moved - x) < 1e-4 * program.column_scale).all()
            ):
                model.restore(found)
        objective = outcome.objective if self.is_elastic else float(study.readings()[0])
        return Optimum(objective, program.objective_scale, model.values[study.leaves], active, model.snapshot())
