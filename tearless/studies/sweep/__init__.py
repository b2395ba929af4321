"""Solves or optimisations at many values of the specifications, gathered in one table."""

from __future__ import annotations

import math
import sys
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from pyomo.environ import Var
from tqdm import tqdm

from tearless.errors import InputError, TearlessWarning
from tearless.flowsheet import Flowsheet
from tearless.quantities import measure, shown, with_unit
from tearless.result import Result
from tearless.steady.solve import effort_for, read_rtol
from tearless.studies.sweep.optima import decision_paths
from tearless.studies.sweep.points import Points, read_points
from tearless.studies.sweep.readings import default_outputs
from tearless.studies.sweep.solvers import FAILED, NOT_RUN, OK, TIMED_OUT, Outcome, Study
from tearless.studies.sweep.workers import SharedSweep, Team
from tearless.tables import Table
from tearless.wording import listed, require_flowsheet

__all__ = ["sweep"]

_OWN_COLUMNS = ("status", "jumped", "stable", "message")


def sweep(
    flowsheet: Flowsheet,
    values: Any,
    outputs: str | Iterable[str] | None = None,
    *,
    executor: Any = None,
    rtol: float = 1e-6,
    start: Result | None = None,
    warm: bool = True,
    stability: bool = False,
    time_limit: Any = None,
    progress: bool | None = None,
    verbose: bool = False,
    **optimization: Any,
) -> Table:
    """Solve at every point, and return one row for each: its values, its ``outputs`` and its ``status``.

    ``values`` maps paths to lists, which make a grid; or is a DataFrame or a file with one sample in each row. A list
    holds quantities, or is a Pint array or a pair such as ``([300, 310], "K")``. With the keywords of ``optimize``
    (``minimize=``, ``vary=`` and so on) each point is an optimisation.

    Each point starts from a neighbour and keeps to its branch of steady states; ``jumped`` marks where the branch
    ended. With ``warm=False`` each is solved by itself. ``start`` picks the first state, ``stability`` adds the
    column ``stable``, and ``time_limit`` is for each point. ``executor`` is a process pool or a Dask client. Ctrl-C
    returns the points finished so far.
    """
    require_flowsheet(flowsheet)
    if not isinstance(start, Result | None):
        raise InputError(f"start = {shown(start)} is not a result. Give one from solve or steady_states.")
    if stability and optimization:
        raise InputError("stability=True is for sweeps of solves. Sweep the optima's decisions again to get it.")
    rtol, effort = read_rtol(rtol), effort_for(time_limit, verbose)
    seconds = math.inf if time_limit is None else measure(time_limit, "time_limit")[0]
    team = None if executor is None else Team(executor)
    points = read_points(flowsheet, values)
    with _left_as_found(flowsheet):
        first = next(row for row in range(len(points.values)) if row not in points.faults)
        _specify(flowsheet, points.paths, points.values[first].tolist())
        paths = _output_paths(flowsheet, outputs, points.paths, optimization)
        study = Study(flowsheet, points.paths, paths, rtol, seconds, warm, stability, effort.verbose, optimization)
        outcomes = _solve_all(study, points, start, team, progress)
    table = _tabulate(study, points, outcomes, drops_undefined=outputs is None)
    _warn(table, points.paths)
    return table


@contextmanager
def _left_as_found(flowsheet: Flowsheet) -> Iterator[None]:
    """The unknowns too keep their values, which go with the specifications that come back."""
    before = [(variable, variable.value) for variable in flowsheet.component_data_objects(Var)]
    try:
        with flowsheet.trial():
            yield
    finally:
        for variable, value in before:
            variable.set_value(value, skip_validation=True)


def _specify(flowsheet: Flowsheet, paths: list[str], values: list[float]) -> None:
    entries = [flowsheet.entry(path) for path in paths]
    for entry, value in zip(entries, values, strict=True):
        entry.specify(value)
    if displaced := [path for path, entry in zip(paths, entries, strict=True) if not entry.is_specified]:
        raise InputError(
            f"{displaced[0]} follows from the other fractions, which sum to 1. Leave one out of the sweep."
        )


def _output_paths(flowsheet: Flowsheet, outputs: Any, swept: list[str], optimization: dict[str, Any]) -> list[str]:
    decisions = decision_paths(flowsheet, optimization, swept) if optimization else []
    if outputs is None:
        outputs = default_outputs(flowsheet)
    paths = list(outputs) if isinstance(outputs, Iterable) and not isinstance(outputs, str) else [outputs]
    for path in paths:
        flowsheet.entry(path)
    if taken := [path for path in [*swept, *paths] if path in _OWN_COLUMNS]:
        raise InputError(f"The table of a sweep has its own column {taken[0]!r}. Give fs.{taken[0]} another name.")
    return [path for path in dict.fromkeys([*decisions, *paths]) if path not in swept]


class _Bar(tqdm):
    # Its watchdog would be a thread, and a pool may fork this process.
    monitor_interval = 0


def _solve_all(
    study: Study, points: Points, start: Result | None, team: Team | None, progress: bool | None
) -> dict[int, Outcome]:
    if progress is None:
        progress = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    outcomes: dict[int, Outcome] = {}
    bar = _Bar(total=len(points.values), desc="sweep", unit=" points", miniters=1, disable=not progress)

    def record(row: int, outcome: Outcome) -> None:
        is_new, outcomes[row] = row not in outcomes, outcome
        bar.update(is_new)

    try:
        if team:
            SharedSweep(team, study, points, start, record).run()
        else:
            solver, rows = study.solver(), points.route.rows.tolist()
            solver.start = start
            faults = {stop: points.faults[row] for stop, row in enumerate(rows) if row in points.faults}
            found = solver.visit(points.values[rows], points.route.parents.tolist(), faults)
            for row, outcome in zip(rows, found, strict=True):
                record(row, outcome)
    except KeyboardInterrupt:
        pass
    finally:
        bar.close()
    return outcomes


def _tabulate(study: Study, points: Points, outcomes: dict[int, Outcome], *, drops_undefined: bool) -> Table:
    rows = [outcomes.get(row, Outcome(NOT_RUN)) for row in range(len(points.values))]
    entry = study.flowsheet.entry
    columns: dict[str, tuple[Any, str | None]] = {
        path: (column, entry(path).unit) for path, column in zip(points.paths, points.values.T, strict=True)
    }
    solved = [row for row in rows if row.status == OK]
    if study.optimization:
        unit = next((row.objective[1] for row in rows if row.objective), "")
        columns["objective"] = [row.objective[0] if row.objective else math.nan for row in rows], unit
    blank = np.full(len(study.outputs), math.nan)
    found = np.array([row.outputs if row.status == OK else blank for row in rows])
    for path, column in zip(study.outputs, found.T, strict=True):
        if not (drops_undefined and solved and np.isnan(column).all()):
            columns[path] = column, entry(path).unit
    columns["status"] = [row.status for row in rows], None
    if study.follows_branches:
        columns["jumped"] = [row.jumped for row in rows], None
    if study.stability:
        columns["stable"] = pd.array([row.stable for row in rows], dtype="boolean"), None
    if study.optimization:
        columns["active_constraints"] = [row.active for row in rows], None
    columns["message"] = [row.message for row in rows], None
    return Table.of(columns, points.index)


def _warn(table: Table, paths: list[str]) -> None:
    def first(chosen: Any) -> tuple[str, str]:
        row = table.iloc[int(np.argmax(chosen))]
        return listed(f"{path} = {with_unit(row[path], table.units[path])}" for path in paths), row["message"]

    texts, counts, total = [], Counter(table["status"]), len(table)
    if counts[NOT_RUN]:
        texts.append(f"The sweep was interrupted. The table keeps {total - counts[NOT_RUN]} of its {total} points.")
    if lost := counts[FAILED] + counts[TIMED_OUT]:
        where, message = first(table["status"].isin([FAILED, TIMED_OUT]))
        texts.append(f"The sweep did not solve {lost} of its {total} points. The first is at {where}: {message}")
    if (noted := (table["status"] == OK) & (table["message"] != "")).any():
        where, message = first(noted)
        texts.append(
            f"The sweep has warnings at {noted.sum()} of its {total} points. The first is at {where}: {message}"
        )
    if "jumped" in table and table["jumped"].any():
        texts.append(
            f"The sweep jumped to another branch of steady states at {first(table['jumped'])[0]}; the column 'jumped' "
            "marks each such point. Nearby there are several states, and the one found depends on the order of the "
            "points. Use trace or steady_states to see them all."
        )
    for text in texts:
        warnings.warn(text, TearlessWarning, stacklevel=3)
