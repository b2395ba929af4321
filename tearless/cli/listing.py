"""List the worked cases, and any in a flowsheets folder here."""

from __future__ import annotations

import argparse

from tearless.cli.cases import known_cases, summary_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def main(options: argparse.Namespace) -> None:
    cases = known_cases()
    width = max(map(len, cases), default=0)
    for name, path in cases.items():
        print(f"{name:<{width}}  {summary_of(path)}".rstrip())
