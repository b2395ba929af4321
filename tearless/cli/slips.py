"""Slips of the shell that argparse would blame on the wrong word."""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Sequence
from itertools import takewhile

from tearless.cli.cases import known_cases

_TAKE_QUANTITIES = ("--set", "--vary")
_FLAG_FOR = {".html": "--report", ".json": "--save", ".csv": "--streams", ".xlsx": "--streams"}


def swallowed_by_units(arguments: Sequence[str]) -> str | None:
    for flag, words in _flags(arguments):
        for word in words if flag == "--units" else ():
            swallowed = f"--units takes every word after it, so it took {word} for a unit"
            if _is_case(word):
                return f"{swallowed}. Put {word} before --units"
            if other := next((other for suffix, other in _FLAG_FOR.items() if word.lower().endswith(suffix)), None):
                return f"{swallowed}. To write that file, give {other} {word}"
    return None


def unquoted_value(arguments: Sequence[str], surplus: Sequence[str]) -> str | None:
    """``surplus`` are the words that argparse had no use for."""
    if any(word.startswith("--") for word in surplus):
        return None
    for flag, words in _flags(arguments):
        parts = list(takewhile(lambda word: not _is_case(word), words[1:]))
        if flag in _TAKE_QUANTITIES and parts:
            value = " ".join([words[0], *parts])
            if "=" in words[0] and any("=" in part for part in parts):
                return f"{flag} takes one value. Give {flag} before each, and put quotes round any that has a space"
            return f"the shell has split the value of {flag} at a space. Put it in quotes: {flag} {shlex.quote(value)}"
    return None


def _flags(arguments: Sequence[str]) -> Iterator[tuple[str, list[str]]]:
    """Each flag, with the words up to the next."""
    for place, argument in enumerate(arguments):
        if argument.startswith("--"):
            flag, equals, value = argument.partition("=")
            words = takewhile(lambda word: not word.startswith("--") and word != "-h", arguments[place + 1 :])
            yield flag, [*[value] * bool(equals), *words]


def _is_case(word: str) -> bool:
    return word.endswith(".py") or word in known_cases()
