"""The logarithmic mean of two temperature differences, without its 0/0."""

from __future__ import annotations

from typing import Any

from pyomo.environ import Expr_if, log, tanh

from tearless.model.dimensions import KELVIN

_SMALLEST_RATIO = 1e-7


def log_mean(first: Any, second: Any, log_ratio: Any) -> Any:
    """(first - second) / ln(first / second), given that logarithm.

    Written as the arithmetic mean times tanh(z/2) / (z/2), it is smooth and exact for equal, zero and negative
    differences, and for a pinch.
    """
    is_small = log_ratio**2 <= 1e-4
    half = Expr_if(is_small, 1.0, log_ratio / 2)
    series = 1 - log_ratio**2 / 12 * (1 - log_ratio**2 / 10 * (1 - 17 * log_ratio**2 / 168))
    return (first + second) / 2 * Expr_if(is_small, series, tanh(half) / half)


def log_mean_of_ends(entering: Any, leaving: Any) -> Any:
    """The log mean where only the two differences are known, as for a jacket in a transient.

    Should their signs differ, heat flows as ``leaving`` says, since that is the holdup's own difference. The last
    ten-millionth before ``leaving`` vanishes is a straight line in place of a vertical tangent.
    """
    tiny = 1e-9 * KELVIN
    first = (entering**2 + tiny**2) ** 0.5
    second = (leaving**2 + tiny**2 + (_SMALLEST_RATIO * entering) ** 2) ** 0.5
    return log_mean(first, second, log(first / second)) * leaving / second
