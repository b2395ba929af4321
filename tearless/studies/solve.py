"""What ``Flowsheet.solve`` does."""

from __future__ import annotations

import time
from typing import Any

from tearless.result import Result
from tearless.steady.solve import Steady


def solve(flowsheet: Any, *, rtol: float, start: Result | None, time_limit: Any, verbose: bool) -> Result:
    began = time.monotonic()
    steady = Steady(flowsheet, rtol=rtol, time_limit=time_limit, verbose=verbose)
    steady.solve(start)
    return steady.result(seconds=time.monotonic() - began)
