"""Solve a case or a script, and print its answers."""

from __future__ import annotations

import argparse
import json
import math
from numbers import Real
from typing import Any

from tearless.cli.cases import Case, add_case_arguments, load_case, running


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of tables")


def main(options: argparse.Namespace) -> None:
    case = load_case(options)
    answers, exhibits = work_out(case)
    print(_as_json(case, answers, exhibits) if options.json else _as_text(case, answers, exhibits))


def work_out(case: Case) -> tuple[dict[str, tuple[float, str]], dict[str, Any]]:
    """A case's answers as (value, unit), and its exhibits: the results, trajectories and so on that it also returns."""
    from tearless.report.text import main_results

    with running(case.path):
        if case.answers is None:
            result = case.flowsheet.solve()
            return {path: result.values[path] for path in main_results(result)}, {"result": result}
        found = case.answers(case.flowsheet)
    answers = {
        name: (float(value), "")
        if isinstance(value, Real)
        else (float(value.magnitude), f"{value.units:~C}".replace("**", "^"))
        for name, value in found.items()
        if isinstance(getattr(value, "magnitude", value), Real)
    }
    return answers, {name: value for name, value in found.items() if name not in answers}


def _main_result(exhibits: dict[str, Any]) -> Any:
    from tearless.result import Result

    return next((exhibit for exhibit in exhibits.values() if isinstance(exhibit, Result)), None)


def _as_text(case: Case, answers: dict[str, tuple[float, str]], exhibits: dict[str, Any]) -> str:
    from tearless.report.text import number_text, table_text

    result = _main_result(exhibits)
    parts = [
        ": ".join(filter(None, [case.name, case.description.partition("\n")[0]])),
        *([repr(result)] if result else []),
    ]
    if case.answers:
        parts.append(
            "Answers\n" + table_text([(name, number_text(value), unit) for name, (value, unit) in answers.items()])
        )
    return "\n\n".join(parts)


def _as_json(case: Case, answers: dict[str, tuple[float, str]], exhibits: dict[str, Any]) -> str:
    def described(values: Any) -> dict[str, Any]:
        return {
            name: {"value": value if math.isfinite(value) else None, "unit": unit}
            for name, (value, unit) in values.items()
        }

    printed: dict[str, Any] = {"case": case.name, "answers": described(answers)}
    if (result := _main_result(exhibits)) is not None:
        checks = {
            check.name: {"value": check.value, "limit": check.limit, "passed": check.passed} for check in result.checks
        }
        printed |= {
            "values": described(result.values),
            "checks": checks,
            "assumptions": result.assumptions,
            "remarks": result.remarks,
        }
    return json.dumps(printed, indent=2)
