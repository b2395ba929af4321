"""Trajectories, branches and lists of steady states as plain text."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from tearless.report.text import main_results, number_text, sentences_text, table_text

if TYPE_CHECKING:
    from tearless.dynamics.branch import Branch
    from tearless.dynamics.trajectory import Trajectory
    from tearless.result import Result

STABILITY_WORDS = {True: "stable", False: "unstable", None: "not known"}


def _sections(heading: str, sections: Mapping[str, str]) -> str:
    return "\n\n".join([heading, *(f"{title}\n{text}" for title, text in sections.items() if text.strip())])


def trajectory_text(run: Trajectory) -> str:
    rows: list[tuple[str, ...]] = [("", "start", "end", "least", "greatest", "")]
    for path in dict.fromkeys([*run.changed, *run.contents]):
        history, unit = run.values[path]
        rows.append((path, *map(number_text, (history[0], history[-1], np.min(history), np.max(history))), unit))
    events = [
        f"{name}: " + (", ".join(f"{t:.6g} s" for t in times.magnitude[:8]) or "never") + ", ..." * (len(times) > 8)
        for name, times in run.events.items()
    ]
    ending = f", when it was stopped by {run.stopped_by}" if run.stopped_by else ""
    return _sections(
        f"Transient of {run.name} to {run.panels.times[-1]:.6g} s{ending}",
        {
            "Histories": table_text(rows, range(1, 5)),
            "Events": sentences_text(events),
            "Assumptions": sentences_text(run.assumptions),
            "Remarks": sentences_text(run.remarks),
            "Audit": textwrap.indent(repr(run.checks), "  "),
        },
    )


def branch_text(branch: Branch) -> str:
    return _sections(
        f"{len(branch)} steady states of {branch.name} along {branch.path}, {branch.stable.sum()} of them stable",
        {"Special points": sentences_text(map(repr, branch.points)), "Remarks": sentences_text(branch.remarks)},
    )


def states_text(states: Sequence[Result]) -> str:
    """The states side by side: their stability, and the main results."""
    rows = [
        ("", *(f"state {number}" for number in range(1, len(states) + 1)), ""),
        ("stability", *(STABILITY_WORDS[state.stable] for state in states), ""),
    ]
    leading = [(state.extras["stability"]["eigenvalues"] or [None])[0] for state in states]
    if any(leading):
        cells = ("-" if not x else f"{x[0]:.4g}" + (f" ± {abs(x[1]):.4g}i" if x[1] else "") for x in leading)
        rows.append(("leading eigenvalue", *cells, "1/s"))
    for path in dict.fromkeys(path for state in states for path in main_results(state)):
        rows.append((path, *(number_text(state.values[path][0]) for state in states), states[0].values[path][1]))
    notes = dict.fromkeys(note for state in states for note in state.extras["stability"]["notes"])
    return _sections(
        f"{len(states)} steady state{'s' * (len(states) != 1)} found\n\n{table_text(rows, range(1, len(states) + 1))}",
        {"Assumptions": sentences_text(notes)},
    )
