"""A sweep shared among processes, with the table that one process would have made.

A run of neighbouring points does not wait for the run before it: its worker first solves that run's last point for
itself. If the two turn out to be on different branches, the run is done again from the right one.
"""

from __future__ import annotations

import math
import os
import threading
import uuid
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import suppress
from dataclasses import dataclass, field
from multiprocessing.pool import Pool
from typing import Any

from tearless.equations.kernel import Array
from tearless.errors import InputError, TearlessError
from tearless.result import Result
from tearless.studies.sweep.order import runs_of
from tearless.studies.sweep.points import Points
from tearless.studies.sweep.shipping import packed, unpacked
from tearless.studies.sweep.solvers import FAILED, OK, Outcome, PointSolver, Study

_LONGEST_RUN = 200
# Ctrl-C in a terminal reaches a pool's workers too, which need a moment to hand in what they have.
_GRACE_SECONDS = 2

# In a worker: the compiled studies, newest last. Neither Pyomo nor IPOPT can serve two threads at once.
_solvers: dict[str, PointSolver] = {}
_lock = threading.Lock()


@dataclass
class _Run:
    """``lead_in`` is the point that the run starts from, and ``wanted`` are the stops that other runs start from."""

    values: Array
    parents: list[int]
    faults: dict[int, str]
    wanted: set[int]
    lead_in: Array | None
    start: Result | None


@dataclass
class _Report:
    outcomes: list[Outcome] = field(default_factory=list)
    lead_in: Result | None = None
    results: dict[int, Result] = field(default_factory=dict)


def _work(key: str, payload: bytes, run: _Run, resumes: bool) -> _Report:
    report = _Report()
    with _lock, suppress(KeyboardInterrupt):
        if (solver := _solvers.pop(key, None)) is None:
            solver = unpacked(payload).solver()
        solver.start = run.start
        if not resumes:
            solver.go_back(None)
        if run.lead_in is not None:
            if solver.attempt(run.lead_in).status == OK:
                report.lead_in = solver.result()
            else:
                solver.go_back(None)
        for stop, outcome in enumerate(solver.visit(run.values, run.parents, run.faults, run.wanted)):
            report.outcomes.append(outcome)
            if stop in run.wanted and outcome.status == OK:
                report.results[stop] = solver.result()
        _solvers[key] = solver
        for old in list(_solvers)[:-2]:
            del _solvers[old]
    return report


def interrupt_if_working(*_: Any) -> None:
    """A handler of Ctrl-C for a pool's workers: one at work hands in its points, and an idle one takes no notice."""
    if _lock.locked():
        raise KeyboardInterrupt


class Team:
    """A ``concurrent.futures`` executor, a ``multiprocessing`` pool or a Dask client, seen alike."""

    def __init__(self, executor: Any) -> None:
        self.submit: Callable[..., Future[_Report]]
        if hasattr(executor, "get_executor") and hasattr(executor, "nthreads"):
            self.submit, size = executor.get_executor(pure=False).submit, len(executor.nthreads())
        elif isinstance(executor, Executor):
            self.submit, size = executor.submit, getattr(executor, "_max_workers", 0)
        elif isinstance(executor, Pool):
            self._pool, self.submit, size = executor, self._apply, getattr(executor, "_processes", 0)
        else:
            raise InputError(
                f"executor = {executor!r} cannot run a sweep. Give a concurrent.futures.ProcessPoolExecutor, a "
                "multiprocessing.Pool or a dask.distributed.Client."
            )
        self.size: int = size or os.cpu_count() or 1

    def _apply(self, function: Callable[..., _Report], *arguments: Any) -> Future[_Report]:
        future: Future[_Report] = Future()
        future.set_running_or_notify_cancel()
        self._pool.apply_async(function, arguments, callback=future.set_result, error_callback=future.set_exception)
        return future


class SharedSweep:
    """``record(row, outcome)`` is called for each point, and again if its run is repeated."""

    def __init__(
        self, team: Team, study: Study, points: Points, start: Result | None, record: Callable[[int, Outcome], None]
    ) -> None:
        self.team, self.study, self.points, self.start, self.record = team, study, points, start, record
        self._key, self._payload = uuid.uuid4().hex, packed(study)
        self._runs = runs_of(points.route, min(math.ceil(len(points.values) / (6 * team.size)), _LONGEST_RUN))
        self._parents = points.route.parents.tolist()
        self._wanted = {self._parents[run.start] for run in self._runs} if study.follows_branches else set()
        self._pending: dict[Future[_Report], range] = {}
        self._reports: dict[range, _Report] = {}
        self._repeated: set[range] = set()
        # The results at the wanted stops of the runs that are known to be on the right branch.
        self._settled: dict[int, Result | None] = {-1: None}

    def run(self) -> None:
        waiting = self._runs[::-1]
        try:
            while waiting or self._pending:
                # A short queue lets Ctrl-C end the sweep soon, and a repeat be done soon.
                while waiting and len(self._pending) < 2 * self.team.size:
                    self._submit(waiting.pop(), self.start)
                self._collect(wait(self._pending, 0.5, FIRST_COMPLETED).done)
                self._settle()
        except KeyboardInterrupt:
            running = [future for future in self._pending if not future.cancel()]
            self._collect({future for future in wait(running, _GRACE_SECONDS).done if not future.exception()})
            raise
        finally:
            for future in self._pending:
                future.cancel()

    def _submit(self, stops: range, start: Result | None) -> None:
        points, parent = self.points, self._parents[stops.start]
        rows, before = points.route.rows[stops].tolist(), points.route.rows[parent]
        leads_in = parent >= 0 and parent in self._wanted and before not in points.faults
        run = _Run(
            points.values[rows],
            [self._parents[stop] - stops.start for stop in stops],
            {stop: points.faults[row] for stop, row in enumerate(rows) if row in points.faults},
            {stop - stops.start for stop in stops if stop in self._wanted},
            points.values[before] if leads_in else None,
            start,
        )
        try:
            future = self.team.submit(_work, self._key, self._payload, run, leads_in and stops not in self._repeated)
        except Exception as error:
            if not stops.start:
                raise InputError(f"The executor takes no work: {error}. Give one that is still open.") from error
            (future := Future()).set_exception(error)
        self._pending[future] = stops

    def _collect(self, futures: set[Future[_Report]]) -> None:
        for future in futures:
            stops = self._pending.pop(future)
            try:
                report = future.result()
            except TearlessError:
                raise
            except Exception as error:
                message = f"The worker was lost ({type(error).__name__}: {error}). Sweep these points again."
                report = _Report([Outcome(FAILED, message)] * len(stops))
            self._reports[stops] = report
            for stop, outcome in zip(stops, report.outcomes, strict=False):
                self.record(int(self.points.route.rows[stop]), outcome)

    def _settle(self) -> None:
        """Accept each run that began where the run before it really ended, and repeat each that did not."""
        for stops in sorted(self._reports, key=lambda run: run.start):
            if (parent := self._parents[stops.start]) in self._wanted and parent not in self._settled:
                continue
            report, before = self._reports.pop(stops), self._settled.get(parent)
            if before is None or stops in self._repeated or _is_same_state(before, report.lead_in):
                self._settled |= {
                    stop: report.results.get(stop - stops.start) for stop in self._wanted if stop in stops
                }
            else:
                self._repeated.add(stops)
                self._submit(stops, before)


def _is_same_state(first: Result, second: Result | None) -> bool:
    if second is None:
        return False
    largest: dict[str, float] = defaultdict(float)
    for value, unit in first.values.values():
        largest[unit] = max(largest[unit], abs(value))
    share = max(1e-3, 10 * first.statistics["rtol"])
    return not any(
        abs(value - second.values[path][0]) > share * (abs(value) + 1e-2 * largest[unit]) + 1e-12
        for path, (value, unit) in first.values.items()
    )
