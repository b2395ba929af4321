"""Convergence of the torn streams of one recycle loop, to an estimate of their relative error."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tearless.equations.kernel import Array
from tearless.equations.model import Model
from tearless.studies.sequential.acceleration import Broyden, Direct
from tearless.studies.sequential.roots import Stuck

# A value is converged relative to itself, down to this share of the largest of its kind in the stream.
_TRACE_SHARE = 1e-7
# A loop that multiplies an upset, or its own flow, by more than this has no steady state to speak of.
_RUNAWAY = 1e7


@dataclass
class Gain:
    """The derivatives of what comes back by what is used, measured ``at`` some values, for the columns ``known``."""

    at: Array
    slopes: Array
    known: Array


class Loop:
    """``go_round`` solves the loop's units for the model's values of the torn ``leaves``, and returns what comes back.

    The gap after a pass understates the error by the loop's gain, a thousandfold at 99.9 % recycle. So the error is
    taken as (I - slopes)⁻¹ gap, with slopes measured by differences.
    """

    def __init__(
        self, model: Model, words: str, leaves: Array, names: list[str], go_round: Callable[[], Array]
    ) -> None:
        self.model, self.words, self.leaves, self._names, self._go_round = model, words, leaves, names, go_round
        families = model.families[leaves]
        self._is_kin = families[:, None] == families
        self.is_temperature = np.array([name.endswith(".temperature") for name in names], dtype=bool)
        self.is_positive = (model.lower[leaves] >= 0) | np.array(["flow" in name.rpartition(".")[2] for name in names])
        self.reset()

    def reset(self, gain: Gain | None = None) -> None:
        self.gain, self.amplification, self.error = gain, 1.0, 0.0

    def sizes(self, used: Array, back: Array) -> Array:
        own = np.maximum(abs(used), abs(back))
        largest = (own * self._is_kin).max(axis=1)
        return own + _TRACE_SHARE * np.where(largest > 0, largest, 1e-20)

    def converge(self, method: Direct, tolerance: float) -> None:
        """Leaves the units solved for torn values whose estimated error is within ``tolerance``, or raises ``Stuck``."""
        back = self._go_round()
        used, effort = self.model.values[self.leaves], self.model.effort
        ceiling = np.where(
            self.is_temperature, 1e5, _RUNAWAY * (np.maximum(abs(used), abs(back)) * self._is_kin).max(axis=1)
        )
        has_moved, best, best_at, checked_at, passes = np.zeros(len(used), dtype=bool), np.inf, 0, 0, 0
        if self.gain:
            method.inform(self.gain.slopes)
        marks = abs(back - used)
        while True:
            passes += 1
            gap, sizes = back - used, self.sizes(used, back)
            is_open = abs(gap) > 1e-14 * sizes
            has_moved |= is_open
            error = abs(gap / sizes).max()
            effort.say(f"{self.words}: pass {passes}, the streams change by {error:.1e}.")
            if error < 0.5 * best:
                best, best_at = error, passes
            is_slow = isinstance(method, Broyden) and passes - max(best_at, checked_at) > 4 + has_moved.sum()
            is_disturbed = False
            if error <= tolerance or is_slow:
                if is_disturbed := is_slow or not self._is_measured(used, sizes, is_open):
                    self._measure(used, back, sizes, has_moved, tolerance)
                    checked_at = passes
                    assert self.gain
                    method.inform(self.gain.slopes)
            if error <= tolerance:
                self.error = self._error(gap, sizes)
                # Round-off in the gap, times the gain, is as near as any method can come.
                is_done = self.error <= tolerance or (
                    passes - best_at > 20 and error < 1e-12 and self.error < 10 * tolerance
                )
                if is_done and not is_disturbed:
                    return
            if (abs(used) > ceiling)[ceiling > 0].any():
                raise self._runaway(np.where(ceiling > 0, abs(used) / (ceiling + 1e-300), 0))
            if passes % method.patience == 0:
                if (
                    not np.linalg.norm(gap / sizes) < 0.99 * np.linalg.norm(marks / sizes)
                    or passes > 500 * method.patience
                ):
                    raise self._stalled(method, passes, gap / sizes)
                marks = abs(gap)
            used, back = self._advance(method, used, back, sizes)

    def _advance(self, method: Direct, used: Array, back: Array, sizes: Array) -> tuple[Array, Array]:
        gap = back - used
        step = method.step(used, gap, sizes)
        if step is not gap:
            # Rates are steep in temperature, and a flow must not change sign.
            longest = np.where(self.is_temperature, np.maximum(abs(gap), 0.08 * sizes), np.inf)
            proposal = used + step / max(1.0, abs(step / longest).max())
            least = np.where(self.is_positive, np.minimum(back, 0.1 * np.minimum(used, back)), -np.inf)
            most = np.where(self.is_positive, np.minimum(30 * sizes, self.model.upper[self.leaves]), np.inf)
            proposal = np.minimum(np.maximum(proposal, least), np.maximum(most, back))
            # A species that is absent stays truly absent.
            proposal[(used == 0) & (back == 0)] = 0
            before = self.model.values.copy()
            try:
                return proposal, self._at(proposal)
            except Stuck:
                self.model.values[:] = before
                method.retreat()
        return back, self._at(back)

    def _at(self, used: Array) -> Array:
        self.model.values[self.leaves] = used
        return self._go_round()

    def _is_measured(self, used: Array, sizes: Array, is_open: Array) -> bool:
        if self.gain is None:
            return not is_open.any()
        return bool((abs(used - self.gain.at) <= 0.05 * sizes).all() and self.gain.known[is_open].all())

    def _measure(self, used: Array, back: Array, sizes: Array, wanted: Array, tolerance: float) -> None:
        """Upset each value that has moved, and each that responds to those."""
        slopes, known, wanted = np.zeros((len(used), len(used))), np.zeros(len(used), dtype=bool), wanted.copy()
        share, before = min(np.sqrt(tolerance) / 10, 1e-4), self.model.values.copy()
        while (wanted & ~known).any():
            column = int(np.argmax(wanted & ~known))
            upset = (
                share
                * sizes[column]
                * (-1 if used[column] + share * sizes[column] > self.model.upper[self.leaves[column]] else 1)
            )
            slopes[:, column] = (self._at(used + upset * (np.arange(len(used)) == column)) - back) / upset
            known[column] = True
            wanted |= abs(slopes[:, column]) * sizes[column] > 1e-4 * sizes
        self.model.values[:] = before
        self.gain = Gain(used, slopes, known)

    def _error(self, gap: Array, sizes: Array) -> float:
        if self.gain is None:
            return float(abs(gap / sizes).max())
        matrix = np.eye(len(gap)) - self.gain.slopes * sizes / sizes[:, None]
        # A value that the loop merely hands on, such as a pressure that nothing sets, has no error.
        inverse = np.linalg.pinv(matrix, rcond=1e-13)
        if abs(missed := matrix @ inverse @ (gap / sizes) - gap / sizes).max() > 1e-13 + 0.1 * abs(gap / sizes).max():
            raise self._runaway(abs(missed))
        self.amplification = max(self.amplification, min(1 / (abs(np.linalg.eigvals(matrix)).min() + 1e-300), _RUNAWAY))
        return float(abs(inverse @ (gap / sizes)).max())

    def _runaway(self, excess: Array) -> Stuck:
        return Stuck(
            f"No steady state was found: {self._names[int(np.argmax(excess))]} grows with every pass round the loop, so "
            "more enters than can react or leave. Add a purge, or enlarge the reactor."
        )

    def _stalled(self, method: Direct, passes: int, gaps: Array) -> Stuck:
        worst = int(np.argmax(abs(gaps)))
        remedy = "The loop may have no stable steady state" if isinstance(method, Broyden) else 'Try method="broyden"'
        return Stuck(
            f"The {self.words} did not converge by {method.words}: after {passes} passes {self._names[worst]} still "
            f"changes by {100 * abs(gaps[worst]):.2g} % a pass. {remedy}; fs.solve() needs no tears."
        )
