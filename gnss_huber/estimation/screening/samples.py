"""What the checks look at: each receiver by itself, at a sample of its epochs."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from gnss_huber._runtime.cores import side_by_side
from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.observations import Observations
from gnss_huber.core.times import SECOND_NS
from gnss_huber.estimation.baseline_data import ROLES, BaselineData
from gnss_huber.model.by_label import fill_from_neighbours
from gnss_huber.model.differencing.epochs import LONGEST_INTERPOLATION_S, usual_interval_s
from gnss_huber.model.receiver.single_point import SinglePointSolution, solve_single_point
from gnss_huber.model.receiver.sky import sky_of
from gnss_huber.model.receiver.station import station_at
from gnss_huber.model.receiver.undifferenced import Undifferenced, modelled_at

SAMPLE_INTERVAL_S = 10.0  # the ionosphere moves a phase by under a cycle in this time, in a storm too
MIN_SAMPLES = 60  # a short session is sampled more densely, so that each step has neighbours
MAX_IRREGULAR_SAMPLES = 2000  # bounds the time for a file whose tags are irregular throughout
MIN_TAG_STEP_S = 6e-5  # which moves a position by 2 cm
CODE_JUMP_M = 20.0  # between satellites, in one step: beyond any noise or acceleration
AT_REST_M = 30.0  # a code solution is good to ten metres or so, on one band in a strong ionosphere too
MAX_REFLECTION_M = 100.0  # by which reflections shift a code position for long
MASK_DEG = 10.0  # lower satellites have reflections and delays that pass for faults


@dataclass(frozen=True)
class Samples:
    """Of the inputs as they are repaired so far."""

    data: BaselineData

    @cached_property
    def solutions(self) -> dict[str, SinglePointSolution]:
        """By role, over the span that the job needs."""
        rover, base, settings = self.data.rover, self.data.base, self.data.settings
        needed = _within(rover, settings.start_ns, settings.end_ns)
        margin_ns = round(0.99 * min(usual_interval_s(base.time_ns), LONGEST_INTERPOLATION_S) * SECOND_NS)
        serving = _within(base, rover.time_ns[needed[0]] - margin_ns, rover.time_ns[needed[-1]] + margin_ns)
        calls = (partial(self.solve, each, sample(each, epochs)) for each, epochs in ((rover, needed), (base, serving)))
        return dict(zip(ROLES, side_by_side(*calls), strict=True))

    @cached_property
    def receivers(self) -> dict[str, Undifferenced]:
        calls = (partial(self.model, solution) for solution in self.solutions.values())
        return dict(zip(ROLES, side_by_side(*calls), strict=True))

    def solve(
        self, observations: Observations, epochs: Ints, shift_ns: Ints | None = None, *, ionosphere_free: bool = False
    ) -> SinglePointSolution:
        """Given a guess `shift_ns` (K,) of what the tags need added, what they need beyond it is a further unknown."""
        data, with_tags = self.data, shift_ns is not None
        sky, _ = sky_of(observations, epochs, data.orbits, data.wanted, 0 if shift_ns is None else shift_ns)
        start_m = np.zeros(3) if data.stated_base_m is None else data.stated_base_m
        return solve_single_point(
            observations, epochs, sky, start_m, ionosphere_free=ionosphere_free, with_tags=with_tags
        )

    def model(self, solution: SinglePointSolution) -> Undifferenced:
        """A receiver that stays near its median is modelled there, which is better than any one epoch's position."""
        marker_m, median_m = fill_from_neighbours(solution.position_m), solution.median_m
        if median_m is None:
            marker_m[:] = 4e6  # anywhere near the ground
        elif (near := np.linalg.norm(marker_m - median_m, axis=1) < AT_REST_M).mean() > 0.5:
            marker_m[near] = median_m
        station = station_at(solution.observations, solution.epochs, 0.0, None)
        receiver = modelled_at(solution, marker_m, station, self.data.orbits, MASK_DEG)
        receiver.visible[~solution.solved[solution.sky.epoch]] = False
        return receiver


def _within(observations: Observations, first_ns: int | None, last_ns: int | None) -> Ints:
    """The epochs of a span, or of the whole file if the span has none."""
    time_ns = observations.time_ns
    inside = np.flatnonzero((time_ns >= (first_ns or time_ns[0])) & (time_ns <= (last_ns or time_ns[-1])))
    return inside if len(inside) else np.arange(len(time_ns))


def sample(observations: Observations, epochs: Ints) -> Ints:
    """Evenly spaced ones, and those on both sides of a step in the tags or in most satellites' code."""
    interval_s = max(usual_interval_s(observations.time_ns), 1e-3)
    stride = min(round(SAMPLE_INTERVAL_S / interval_s), len(epochs) // MIN_SAMPLES)
    if stride < 2:
        return epochs
    uneven = np.flatnonzero(np.abs(tag_irregularity_s(observations.time_ns, interval_s)) > MIN_TAG_STEP_S)
    jumped = _code_jumps(observations, interval_s)
    irregular = np.intersect1d(np.r_[uneven - 1, uneven, jumped, jumped + 1, jumped + 2], epochs)
    return np.unique(np.r_[epochs[::stride], epochs[-1], irregular[:MAX_IRREGULAR_SAMPLES]])


def tag_irregularity_s(time_ns: Ints, interval_s: float) -> Floats:
    """(K,) what each tag needs added to lie whole intervals after the one before."""
    lapse_s = np.diff(time_ns, prepend=time_ns[0]) / SECOND_NS
    return np.round(lapse_s / interval_s) * interval_s - lapse_s


def _code_jumps(observations: Observations, interval_s: float) -> Ints:
    """The first of three epochs over which the second differences of the satellites' code are far apart."""
    series = max(observations.signals.values(), key=lambda each: np.isfinite(each.code_m).sum())
    column = np.cumsum(np.bincount(series.prn) > 0) - 1
    code_m = np.full((len(observations.time_ns), column[-1] + 1), np.nan)
    code_m[series.epoch, column[series.prn]] = series.code_m
    lapse_s = np.diff(observations.time_ns) / SECOND_NS
    jump_m = np.sort(np.diff(np.diff(code_m, axis=0) / lapse_s[:, None], axis=0) * interval_s, axis=1)
    seen, rows = np.isfinite(jump_m).sum(axis=1), np.arange(len(jump_m))
    return np.flatnonzero(jump_m[rows, 3 * seen // 4] - jump_m[rows, seen // 4] > CODE_JUMP_M)  # between the quartiles
