"""What every benchmark shares: the row that it reports, and timing that survives a busy machine."""

from __future__ import annotations

import gc
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

ACCURACY = 1e-6
"""The relative error that both sides of a comparison must stay within."""


@dataclass(frozen=True)
class Row:
    """One comparison. Give `at_least` (times faster than the baseline) or `at_most` (times the baseline's cost)."""

    work: str
    baseline: str
    ours: float
    """Our cost, in `unit`."""
    theirs: float
    """The baseline's cost, in `unit`."""
    at_least: float | None = None
    at_most: float | None = None
    our_error: float | None = None
    """Our largest relative error against an independent reference."""
    their_error: float | None = None
    note: str = ""
    unit: str = "s"

    def __post_init__(self) -> None:
        if (self.at_least is None) == (self.at_most is None):
            raise ValueError(f"The row '{self.work}' needs one target: at_least or at_most.")

    @property
    def ratio(self) -> float:
        """The figure that the target bounds."""
        return self.ours / self.theirs if self.at_least is None else self.theirs / self.ours

    @property
    def target(self) -> str:
        return f"at most {self.at_most:g}× as much" if self.at_least is None else f"{self.at_least:g}× faster"

    @property
    def met(self) -> bool:
        """Whether the target holds. Speed bought with a wrong answer does not count."""
        if self.our_error is not None and not self.our_error <= ACCURACY:
            return False
        return self.ratio >= (self.at_least or 0) and self.ratio <= (self.at_most or np.inf)


@dataclass(frozen=True)
class Timing:
    seconds: float
    """The least processor time that a repeat took: other work on the machine only ever adds to it."""
    value: Any
    """What the work returned in that repeat."""


def timed(work: Callable[[], Any]) -> Timing:
    """The processor time of one call, all threads of this process included."""
    gc.collect()
    start = time.process_time()
    value = work()
    return Timing(time.process_time() - start, value)


def interleaved(*works: Callable[[], Any], repeats: int = 3) -> list[Timing]:
    """The best time of each work. They take turns, so that a busy spell slows all alike.

    The first repeat also pays for lazy imports, so with two or more repeats imports are left out.
    """
    rounds = [[timed(work) for work in works] for _ in range(repeats)]
    return [min(timings, key=lambda timing: timing.seconds) for timings in zip(*rounds, strict=True)]


def relative_error(values: ArrayLike, reference: ArrayLike) -> float:
    return float(np.max(np.abs(np.asarray(values, dtype=float) / np.asarray(reference, dtype=float) - 1)))
