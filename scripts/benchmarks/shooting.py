"""`feed_effluent` beside nested shooting: a sweep of UA, and one cold solve."""

from __future__ import annotations

import math
import warnings

import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.optimize import fsolve

from benchmarks.harness import ACCURACY, Row, interleaved, relative_error
from flowsheets.feed_effluent import build
from tearless import TearlessWarning, sweep

FLOW, FEED_TEMPERATURE, CONVERSION = 0.75 / 60, 298.15, 0.8
CAPACITY = 987 * 4184.0
RISE = 79.8e3 * 3800 / CAPACITY
KJ_PER_MIN_K = 1000 / 60
OUTPUTS = ["reactor.volume", "reactor.inlet.temperature"]


def rate_constant(temperature: float) -> float:
    return 3.38e6 / 60 * math.exp(-50e3 / 8.31446261815324 / temperature)


def reference(ua: float) -> tuple[float, float]:
    """The inlet temperature has a closed form, as both sides carry the same flow. The volume is then a quadrature."""
    inlet = FEED_TEMPERATURE + ua / (FLOW * CAPACITY) * RISE * CONVERSION
    volume = quad(lambda x: FLOW / (rate_constant(inlet + RISE * x) * (1 - x)), 0, CONVERSION, epsrel=1e-12)[0]
    return volume, inlet


def _reactor(_: float, state: np.ndarray) -> list[float]:
    gain = rate_constant(state[1]) * (1 - state[0]) / FLOW
    return [gain, RISE * gain]


def shoot(ua: float, guess: np.ndarray, method: str, rtol: float) -> np.ndarray:
    """The volume and the inlet temperature that meet the conversion and the exchanger's equation."""

    def mismatch(unknowns: np.ndarray) -> list[float]:
        volume, inlet = unknowns
        conversion, outlet = solve_ivp(_reactor, (0, volume), [0, inlet], method, rtol=rtol, atol=rtol / 10).y[:, -1]
        product = outlet - (inlet - FEED_TEMPERATURE)
        mean_difference = ((outlet - inlet) + (product - FEED_TEMPERATURE)) / 2
        return [conversion - CONVERSION, (inlet - FEED_TEMPERATURE - ua * mean_difference / (FLOW * CAPACITY)) / 100]

    return fsolve(mismatch, guess, xtol=ACCURACY)


def shoot_along(uas: np.ndarray, method: str, rtol: float) -> np.ndarray:
    """Each point starts on the line through the two before it."""
    found: list[np.ndarray] = []
    for ua in uas:
        guess = 2 * found[-1] - found[-2] if found[1:] else found[0] if found else np.array([20.0, FEED_TEMPERATURE])
        found.append(shoot(ua, guess, method, rtol))
    return np.array(found)


def quickest_integrator(uas: np.ndarray) -> tuple[str, float]:
    """Of SciPy's likely methods, each at the loosest tolerance that is accurate enough, the quickest."""
    exact = [reference(ua) for ua in uas]

    def is_accurate(method: str, rtol: float) -> bool:
        # These points are a sample, so they must leave room for the worst of the others.
        return relative_error(shoot_along(uas, method, rtol), exact) <= ACCURACY / 2

    settings = [
        (method, next(r for r in (1e-6, 3e-7, 2e-7, 1e-7, 3e-8, 1e-8, 3e-9, 1e-9) if is_accurate(method, r)))
        for method in ("RK45", "DOP853", "LSODA")
    ]
    timings = interleaved(*(lambda setting=setting: shoot_along(uas, *setting) for setting in settings), repeats=2)
    return settings[int(np.argmin([timing.seconds for timing in timings]))]


def measure() -> list[Row]:
    uas = np.linspace(0, 5000, 1000) * KJ_PER_MIN_K
    method, rtol = quickest_integrator(uas[::37])
    baseline = f"SciPy `fsolve` round `solve_ivp` ({method}, rtol {rtol:g})"
    ours, theirs = interleaved(
        lambda: sweep(build(), {"exchanger.ua": (uas, "W/K")}, OUTPUTS, progress=False)[OUTPUTS].to_numpy(),
        lambda: shoot_along(uas, method, rtol),
    )
    exact = [reference(ua) for ua in uas]
    swept = Row(
        "1,000-point UA sweep of `feed_effluent`",
        baseline,
        ours.seconds,
        theirs.seconds,
        at_least=10,
        our_error=relative_error(ours.value, exact),
        their_error=relative_error(theirs.value, exact),
        note="UA runs from 0 to 5,000 kJ/(min K). Our time includes building, compiling and the first, cold solve.",
    )

    def solve() -> list[float]:
        with warnings.catch_warnings():
            # The design is unstable without control, which is no news here.
            warnings.simplefilter("ignore", TearlessWarning)
            result = build().solve()
        return [result[path].magnitude for path in OUTPUTS]

    ua = 1500 * KJ_PER_MIN_K
    ours, theirs = interleaved(solve, lambda: shoot_along(np.array([ua]), method, rtol)[0], repeats=7)
    cold = Row(
        "Cold build and solve of `feed_effluent`",
        baseline,
        ours.seconds,
        theirs.seconds,
        at_most=25,
        our_error=relative_error(ours.value, reference(ua)),
        their_error=relative_error(theirs.value, reference(ua)),
        note="Shooting is handed a guess, 20 m³ and the feed's temperature; Tearless gets none.",
    )
    return [swept, cold]
