"""Solve a case or a script both simultaneously and sequentially, and show how the two differ."""

from __future__ import annotations

import argparse
import json
import math
from typing import Any

from tearless.cli.cases import add_case_arguments, load_case, running


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument(
        "--method", default="broyden", help="how torn streams are converged: direct, wegstein or broyden (the default)"
    )
    parser.add_argument("--rtol", default="1e-6", help="the relative error that each method may keep (default 1e-6)")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="the time that each method may take")
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of tables")


def main(options: argparse.Namespace) -> int:
    """The exit status is 1 if the methods do not agree."""
    from tearless.studies.compare import compare

    case = load_case(options)
    with running(case.path):
        found = compare(case.flowsheet, method=options.method, rtol=options.rtol, time_limit=options.time_limit)
    print(_as_json(case.name, found) if options.json else f"{case.name}\n\n{found!r}")
    return 0 if found.agree else 1


def _as_json(name: str, found: Any) -> str:
    values = {
        path: {key: None if isinstance(cell, float) and not math.isfinite(cell) else cell for key, cell in row.items()}
        for path, row in found.table.to_dict("index").items()
    }
    printed = {
        "case": name,
        "agree": found.agree,
        "tolerance": found.tolerance,
        "largest_difference": found.largest_difference,
        "values": values,
        "statistics": {way: dict(getattr(found, way).statistics) for way in ("simultaneous", "sequential")},
    }
    return json.dumps(printed, indent=2)
