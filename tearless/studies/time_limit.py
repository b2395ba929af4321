"""What holds a study to its ``time_limit`` between the solvers' own looks at the clock."""

from __future__ import annotations

import math
from contextlib import AbstractContextManager

from tearless.deadline import deadline_in
from tearless.equations.model import OutOfTime
from tearless.steady.solve import effort_for

# A solver that finds the limit passed can say how far it got, so it has this long to do so first.
_GRACE_SHARE, _LEAST_GRACE_SECONDS = 0.25, 0.1


def seconds_in(time_limit: object) -> float:
    left = effort_for(time_limit).seconds_left
    return math.inf if left is None else left


def held_to(time_limit: object, study: str, *, times: float = 1) -> AbstractContextManager[None]:
    """Stop the block soon after ``times`` the limit, even while it compiles. ``study`` is a word such as "fit"."""
    seconds = seconds_in(time_limit)
    return deadline_in(
        times * seconds + max(_GRACE_SHARE * seconds, _LEAST_GRACE_SECONDS),
        OutOfTime(f"The {study} passed its time limit. Allow a longer time_limit, or a larger rtol."),
    )
