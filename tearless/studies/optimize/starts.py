"""The values of the decisions that a search starts from."""

from __future__ import annotations

import math
from collections.abc import Iterator

from tearless.result import Result
from tearless.studies.optimize.statement import Decision


def first_value(decision: Decision, start: Result | None) -> float:
    """An earlier result's value, or else the specified one, if within the range. Otherwise the middle of the range."""
    entry, low, high = decision.entry, decision.low, decision.high
    if (
        isinstance(start, Result)
        and decision.reading.words in start
        and low <= (known := start[decision.reading.words].m) <= high
    ):
        return float(known)
    present = entry.handle.value if entry.is_specified or entry.is_variable else None
    # The value of a unit's unknown is only a placeholder, or what some earlier solve left.
    is_meant = entry.is_specified or entry.owner.parent_block() is None or not math.isfinite(high - low)
    decision.first = math.nan if present is None else present
    if present is not None and is_meant and low <= present <= high:
        # On a bound a flow or a size may vanish, which makes a poor start.
        return float(present if low < present < high else _at_share(decision, 0.05 if present == low else 0.95))
    return _at_share(decision, 0.5)


def starting_points(decisions: list[Decision]) -> Iterator[list[float]]:
    """The decisions' first values, then an endless and repeatable spread over their ranges."""
    yield [decision.first for decision in decisions]
    # Importing scipy.stats takes longer than most optimisations.
    from scipy.stats import qmc

    sequence = qmc.Sobol(len(decisions), seed=0)
    while True:
        yield [_at_share(d, 0.01 + 0.98 * share) for d, share in zip(decisions, sequence.random(1)[0], strict=True)]


def _at_share(decision: Decision, share: float) -> float:
    """A value from 0 to 1 of the way across a range: by ratios if the range is wide, and about the first if open."""
    low, high = decision.low, decision.high
    if math.isfinite(high - low):
        is_wide = low > 1e-20 and high > 30 * low and decision.reading.unit != "K"
        return float(low * (high / low) ** share if is_wide else low + share * (high - low))
    first = decision.first if low < decision.first < high else math.nan
    spread = (1.5 if decision.reading.unit == "K" else 30.0) ** (2 * share - 1)
    if math.isinf(low) and math.isinf(high):
        return float(first * spread if first and first == first else 2 * share - 1)
    end, direction = (low, 1) if math.isfinite(low) else (high, -1)
    distance = abs(first - end) if first == first else (0.1 if decision.reading.unit == "K" else 1) * abs(end) or 1.0
    return float(end + direction * distance * spread)
