"""The search for every steady state, with no guesses."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tearless.dynamics.curve import Curve, Gauge, Point
from tearless.dynamics.feedback import activities_of, back_mixed, kinetics_in, self_accelerating
from tearless.dynamics.plant import inputs_of, plant_of
from tearless.dynamics.vessels import places_of
from tearless.equations.kernel import Array
from tearless.equations.model import Snapshot
from tearless.steady.continuation import ROUGH, relax
from tearless.steady.diagnosis import has_negative_flow
from tearless.steady.solve import Steady

# The reactions are slowed and sped up by at most e to this power.
_REACH = 32.0
_SEARCH_RTOL = 1e-4
_MOST_TRACED_ALONE = 6
MOST_STATES = 100
# The speeds at which a survey seeds the products that no state has more than a trace of.
_SEEDED_SPEEDS = (1.0, 3.0, 7.0, -2.0)


@dataclass(eq=False)
class State:
    """A solution with the reactions running at e to the power ``speed`` times their true rates."""

    snapshot: Snapshot
    outer: Array
    speed: float = 0.0


class Search:
    """Follows each state round its folds as the reactions are slowed and sped up, and tries other fillings.

    ``is_complete`` turns false if a curve was lost on the way.
    """

    random_fillings = 24
    warmings: tuple[float, ...] = (1.25, 1.7)

    def __init__(self, steady: Steady) -> None:
        self.steady, self.model, self.problem = steady, steady.model, steady.problem
        self.gauge, self.is_complete = Gauge(steady), True
        self.states: list[State] = []
        self._is_design = plant_of(steady).is_design
        self.curves = self._curves()
        self._traced: set[tuple[Curve, State]] = set()

    def _curves(self) -> list[Curve]:
        """The first is that of all reactors together."""
        activities = activities_of(self.model)
        alone = [[leaf] for leaf in activities] if 1 < len(activities) <= _MOST_TRACED_ALONE else []
        return self._curves_in([activities, *alone], _SEARCH_RTOL)

    def _curves_in(self, groups: list[list[int]], rtol: float) -> list[Curve]:
        rtol = max(self.steady.rtol, rtol)
        return [Curve(self.steady, leaves, is_log=True, stride=2.0, rtol=rtol) for leaves in groups if leaves]

    def run(self) -> list[State]:
        """Search from the state that the model holds."""
        self.states.append(State(self.model.snapshot(), self.gauge.read()))
        if not self.model.axes or self._is_design or self_accelerating(self.model):
            self._search()
        return self.states

    def _search(self) -> None:
        self._trace_all()
        if back_mixed(self.model) or self._is_design:
            for _ in self._other_starts(self.states[0]):
                if self._adopt():
                    self._trace_all()

    def _adopt(self) -> State | None:
        """The state that the model holds, which is added if it is new. None if it is impossible."""
        if not self.problem.solve(self.steady.rtol) or has_negative_flow(self.model):
            return None
        outer = self.gauge.read()
        known = next((s for s in self.states if self.gauge.agree(s.outer, outer, self.steady.rtol)), None)
        if known is None and len(self.states) < MOST_STATES:
            self.states.append(known := State(self.model.snapshot(), outer))
        return known

    def _trace_all(self) -> None:
        for state in self.states:
            for curve in self.curves:
                if (curve, state) not in self._traced:
                    self._traced.add((curve, state))
                    self._trace_both_ways(curve, state)

    def _trace_both_ways(self, curve: Curve, origin: State) -> None:
        self.model.restore(origin.snapshot)
        if (point := curve.here()) and not self._trace(curve, origin, point):
            self._trace(curve, origin, point.reversed())

    def _follow(self, curve: Curve, first: Point) -> Iterator[Point]:
        return curve.follow(first, -_REACH, _REACH)

    def _trace(self, curve: Curve, origin: State, last: Point) -> bool:
        """Adopt each state at which the reactions pass their true speed. True if the curve closes on itself."""
        is_returning = False
        for point in self._follow(curve, last):
            if last.coordinate * point.coordinate < 0:
                self.model.restore(curve.crossing(last, point, 0.0).snapshot)
                self.model.values[curve.leaves] = 1.0
                if (state := self._adopt()) is origin:
                    return True
                self._traced |= {(curve, state)} if state else set()
            is_returning ^= point.is_fold
            self.model.restore(point.snapshot)
            if has_negative_flow(self.model):
                return False
            is_leaving = point.coordinate * point.tangent[-1] > 0 and not is_returning
            if is_leaving and self._has_run_its_course(last, point):
                return False
            last = point
        self.is_complete &= abs(last.coordinate) > 3 or self._is_design or last.is_unbounded
        return False

    def _has_run_its_course(self, last: Point, point: Point) -> bool:
        # A profile grows ever sharper and dearer with the rate, so it is left once it has stopped responding.
        return bool(self.model.axes) and _is_fading(last, point)

    def _other_starts(self, first: State) -> Iterator[None]:
        """Leave in the model, in turn, what is reached from vessels that were seeded, heated or filled at random."""
        species = self._largest_fractions(first)
        absent = self._to_seed(first)
        seedings = [[name] for name in absent[:6]] + [absent] * (len(absent) > 1)
        # A hot tube burns out in a front that is dear to follow, and the curves find its hot states anyway.
        fillings = [(seeded, 1.0) for seeded in seedings]
        fillings += [] if self.model.axes else [(list(species), warming) for warming in self.warmings]
        for seeded, warming in [] if self._is_design else fillings:
            self._fill(first, dict.fromkeys(seeded, 1.0), warming)
            if relax(self.problem, steps=150):
                yield
        random = np.random.default_rng(0)
        for _ in range(0 if self.model.axes or len(self.gauge.free) > 200 else self.random_fillings):
            shares = {name: random.choice([0, 1]) * 10 ** random.uniform(-3, 0) for name in species}
            self._fill(first, shares, random.uniform(0.9, 1.4), kept=random.uniform(0, 1) ** 3)
            for leaf in np.intersect1d(self.gauge.free, list(inputs_of(self.model))) if self._is_design else ():
                is_kelvin = str(self.model.leaves[leaf].get_units()) == "K"
                self.model.values[leaf] *= random.uniform(0.8, 1.3) if is_kelvin else 10 ** random.uniform(-1, 1)
            if self.problem.newton(iterations=25, least_damping=1e-2):
                yield

    def _to_seed(self, first: State) -> list[str]:
        return [name for name, fraction in self._largest_fractions(first).items() if fraction < 1e-7]

    def _streams(self) -> Iterator[tuple[dict[str, Array], Array]]:
        """For each of our streams, the places in z of its molar flows by species, and of its temperature."""
        system = self.problem.system
        for part in self.model.parts[:-1]:
            assert part.unit
            outline = part.unit.outline
            for stream in [*outline.streams.values(), *(s for side in outline.sides.values() for s in side.interior)]:
                level = next((x for x in part.family() if id(stream.temperature) in x.column_of), part)
                if stream.fluid:
                    flows = {j: places_of(system, level, flow) for j, flow in stream.molar_flow.items()}
                    yield flows, places_of(system, level, stream.temperature)

    def _largest_fractions(self, first: State) -> dict[str, float]:
        self.model.restore(first.snapshot)
        self.problem.pull()
        shares: dict[str, float] = {}
        for flows, _ in self._streams():
            total = sum(abs(self.problem.z[places]) for places in flows.values()) + 1e-300
            for name, places in flows.items():
                shares[name] = max(shares.get(name, 0.0), (self.problem.z[places] / total).max())
        return shares

    def _fill(self, first: State, shares: dict[str, float], warming: float, kept: float = 1.0) -> None:
        self.model.restore(first.snapshot)
        self.problem.pull()
        z = self.problem.z.copy()
        for flows, temperature in self._streams():
            total = sum(z[places] for places in flows.values())
            for name, places in flows.items():
                z[places] = kept * z[places] + 0.3 * shares.get(name, 0.0) * total
            z[temperature] *= warming
        self.problem.push(z[self.problem.columns])


def _is_fading(last: Point, point: Point) -> bool:
    is_far = abs(point.coordinate) > 3 or (point.coordinate > 0 and point.response < 0.01)
    return is_far and point.response <= min(last.response + 1e-12, 0.7)


class Survey(Search):
    """The search as a study makes it, many times over: shorter, and mindful of what it passes at other speeds.

    ``passed`` are all the solutions met as the reactions change speed together. ``distant`` has one of them for each
    branch that does not reach the true speed here, but may at other settings or constants.
    """

    random_fillings, warmings = 6, ()

    def __init__(self, steady: Steady) -> None:
        super().__init__(steady)
        self.passed: list[State] = []
        self.distant: list[State] = []

    def _curves(self) -> list[Curve]:
        if not self.model.axes:
            return super()._curves()
        # The tubes of one loop ignite together.
        loops = [
            leaves for group in self.model.flowsheet.wiring.groups() if (leaves := activities_of(self.model, group))
        ]
        alone = loops if 1 < len(loops) <= _MOST_TRACED_ALONE else []
        return self._curves_in([activities_of(self.model), *alone], ROUGH)

    def run(self) -> list[State]:
        """Search from the state that the model holds, and leave that in it."""
        self.states.append(first := State(self.model.snapshot(), self.gauge.read()))
        try:
            self._search()
            if self.curves and not self._is_design:
                self._seed_at_other_speeds(first)
        finally:
            self.model.restore(first.snapshot)
        return self.states

    def _follow(self, curve: Curve, first: Point) -> Iterator[Point]:
        folds, last, nearest = 0, first, None
        for point in super()._follow(curve, first):
            self.model.restore(point.snapshot)
            if curve is self.curves[0] and not has_negative_flow(self.model):
                self.passed.append(state := State(point.snapshot, point.outer[:-1], point.coordinate))
                if point.is_fold:
                    # Every second fold begins a branch that may be stable. It matters if it leads away from here.
                    folds += 1
                    nearest = point.coordinate if folds % 2 == 0 else None
                elif nearest is not None and abs(point.coordinate - nearest) > 0.1:
                    self.distant += [state] * ((point.coordinate - nearest) * nearest > 0)
                    nearest = None
            # A curve that was entered at another speed may be closed without ever reaching the true one.
            is_round = (last.coordinate - first.coordinate) * (point.coordinate - first.coordinate) < 0
            if first.coordinate and is_round and self._is_at(curve.crossing(last, point, first.coordinate), first):
                return
            yield (last := point)

    def _is_at(self, point: Point, other: Point) -> bool:
        return self.gauge.agree(point.outer[:-1], other.outer[:-1], self.curves[0].rtol)

    def _has_run_its_course(self, last: Point, point: Point) -> bool:
        # A size that is solved for goes on changing in step with the rate for ever.
        is_in_step = self._is_design and abs(point.coordinate) > 2 and point.response < 1.05
        return is_in_step or _is_fading(last, point)

    def _seed_at_other_speeds(self, first: State) -> None:
        """Look for a living branch that is cut off from every state found, as it is in a chemostat past washout."""
        curve = self.curves[0]
        scarce = set(self._to_seed(first))
        for state in [*self.states, max([first, *self.passed], key=lambda state: state.speed)]:
            scarce &= set(self._to_seed(state))
        for speed in _SEEDED_SPEEDS if scarce else ():
            self._fill(first, dict.fromkeys(scarce, 1.0), 1.0)
            self.model.values[curve.leaves] = math.exp(speed)
            if not relax(self.problem, steps=150) or has_negative_flow(self.model):
                continue
            seeded, count = State(self.model.snapshot(), self.gauge.read(), speed), len(self.states)
            if scarce - set(self._to_seed(seeded)):
                self.passed.append(seeded)
                self._trace_both_ways(curve, seeded)
                self.distant += [seeded] * (len(self.states) == count)
                self._trace_all()
                return

    def _to_seed(self, first: State) -> list[str]:
        """The products that a state lacks."""
        kinetics = filter(None, map(kinetics_in, back_mixed(self.model)))
        products = {species for reactions in kinetics for species in reactions.species(1)}
        return [name for name, share in self._largest_fractions(first).items() if name in products and share < 1e-7]
