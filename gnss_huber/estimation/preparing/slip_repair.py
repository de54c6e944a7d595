"""Cycle slip repair: arcs joined across a short break of nearly all phases, where the odometry carries the position.

The jump of each phase over such a break is a whole number of cycles. Together they are found and tested as
ambiguities are. A break of a few phases needs no repair, since the others keep the session in one piece.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.integers.partial_fixing import FloatSet, resolve
from gnss_huber.model.linearise import Joins, Linearised
from gnss_huber.model.motion.odometry import Odometry
from gnss_huber.model.stochastic.weights import Noise, row_sd_m

LONGEST_BREAK_S = 15.0  # receivers take some seconds to settle the half cycle
LOOK_BACK_S = 2.0  # signals fade one by one
NEARLY_ALL = 0.85  # of the most phases that any epoch near the break has
LEAST_PHASES = 6  # four are taken up by position and clock
JUMP_PRIOR_ODDS = 0.03  # that jumps are not whole: the biases that can spoil an ambiguity cancel in them
CLOCK_SD_M = 2.0  # of the change of the clocks, as the code gives it


@dataclass(frozen=True)
class _Break:
    before: int  # epochs
    weakest: int  # the first after the step that the fewest phases survive
    after: int
    rows: tuple[Ints, Ints]  # of the same signals at `before` and `after`


def find_joins(problem: Linearised, odometry: Odometry, noise: Noise) -> Joins | None:
    measurements, arcs = problem.measurements, problem.arcs
    breaks = list(_breaks(problem, np.cumsum(odometry.lapse_s)))
    if not breaks:
        return None
    misfit_m, sd_m = measurements.misfit_m(problem.view), row_sd_m(problem, noise)
    joins = Joins(np.arange(arcs.count), np.zeros(arcs.count), np.zeros(len(sd_m), dtype=bool))
    for each in breaks:
        floats = _jumps(problem, odometry, each, misfit_m, sd_m)
        _join(problem, each, floats, resolve(floats, JUMP_PRIOR_ODDS).links, joins)
    return joins if (joins.first != np.arange(arcs.count)).any() else None


def _breaks(problem: Linearised, time_s: Floats) -> Iterator[_Break]:
    """For each, two epochs around it that have many phases in common."""
    measurements = problem.measurements
    full_cycle = measurements.is_phase & ~measurements.rows.half_cycle
    surviving = np.bincount(
        measurements.epoch[full_cycle & problem.arcs.continued(measurements.epoch)], minlength=len(time_s)
    )
    bounds, done = np.searchsorted(measurements.epoch, np.arange(len(time_s) + 1)), 0

    def phases(epoch: int) -> tuple[Ints, Ints]:
        rows = bounds[epoch] + np.flatnonzero(full_cycle[bounds[epoch] : bounds[epoch + 1]])
        return rows, measurements.rows.group[rows].astype(int) * 100 + measurements.satellite[rows] % 100

    enough = surviving >= LEAST_PHASES - 1
    for last in np.flatnonzero(enough[:-1] & ~enough[1:]).tolist():
        first, end = np.searchsorted(time_s, [time_s[last] - LOOK_BACK_S, time_s[last] + LONGEST_BREAK_S]).tolist()
        if last < done or end <= last + 1:
            continue
        before = _nearest_full({epoch: len(phases(epoch)[0]) for epoch in range(last, max(first, done) - 1, -1)})
        rows, signals = phases(before)
        after = _nearest_full({epoch: np.isin(signals, phases(epoch)[1]).sum() for epoch in range(last + 1, end)})
        _, ours, theirs = np.intersect1d(signals, phases(after)[1], return_indices=True)
        if len(ours) >= LEAST_PHASES:
            done, weakest = after, before + 1 + int(np.argmin(surviving[before + 1 : after + 1]))
            yield _Break(before, weakest, after, (rows[ours], phases(after)[0][theirs]))


def _nearest_full(counts: dict[int, int]) -> int:
    """The first epoch with nearly the most phases. A further one adds a little geometry, and more drift."""
    most = max(counts.values())
    return next(epoch for epoch, count in counts.items() if count >= NEARLY_ALL * most)


def _jumps(problem: Linearised, odometry: Odometry, gap: _Break, misfit_m: Floats, sd_m: Floats) -> FloatSet:
    measurements, marker_m, (then, now) = problem.measurements, problem.model.marker_m, gap.rows
    steps = slice(gap.before + 1, gap.after + 1)
    shift_m = (odometry.steps.shift_m - odometry.steps_of(marker_m))[steps].sum(axis=0)
    slope, wavelength_m = problem.view.slope[measurements.rows.sighting[now]], measurements.wavelengths_m(now)
    clocks_m = []
    for epoch in gap.before, gap.after:
        rows = slice(*np.searchsorted(measurements.epoch, [epoch, epoch + 1]))
        code_m = misfit_m[rows][~measurements.is_phase[rows]]
        clocks_m.append(np.median(code_m) if len(code_m) else 0.0)
    jump_m = misfit_m[now] - misfit_m[then] - slope @ shift_m - (clocks_m[1] - clocks_m[0])
    covariance_m2 = slope @ odometry.steps.covariance_m2[steps].sum(axis=0) @ slope.T + CLOCK_SD_M**2
    covariance_m2 += np.diag(sd_m[then] ** 2 + sd_m[now] ** 2)
    group = measurements.rows.group[now].astype(int)
    return FloatSet(
        group,
        jump_m / wavelength_m,
        covariance_m2 / np.outer(wavelength_m, wavelength_m),
        measurements.rows.half_cycle[now],
    )


def _join(
    problem: Linearised, gap: _Break, floats: FloatSet, links: list[tuple[int, int, float]], joins: Joins
) -> None:
    """The jumps are known but for one number in each group, which an unbroken arc gives or else the clock absorbs."""
    arcs = problem.arcs
    earlier, later = (arcs.of_row[rows] for rows in gap.rows)
    pivot, cycles = np.arange(len(earlier)), np.zeros(len(earlier))
    for member, first, apart in links:
        pivot[member], cycles[member] = first, apart
    for group in np.unique(floats.ambiguity_group[[first for _, first, _ in links]]).tolist():
        members = pivot == np.argmax(np.bincount(pivot[floats.ambiguity_group == group]))
        unbroken = cycles[members & (earlier == later)]
        if len(unbroken) and (unbroken == unbroken[0]).all():
            common = -unbroken[0]
        elif ((arcs.group == group) & (arcs.first <= gap.before) & (arcs.last >= gap.after)).any():
            continue
        else:
            common = np.rint(np.median((floats.cycles - cycles)[members]))
            _cut(problem, gap, group, joins.dropped)
        joined = members & (earlier != later)
        joins.first[later[joined]] = joins.first[earlier[joined]]
        joins.cycles[later[joined]] = joins.cycles[earlier[joined]] + cycles[joined] + common


def _cut(problem: Linearised, gap: _Break, group: int, dropped: Mask) -> None:
    """Drop the phases within the break that would carry the group's clock over it, or hang on to neither side."""
    measurements, arcs = problem.measurements, problem.arcs
    rows = np.arange(*np.searchsorted(measurements.epoch, [gap.before + 1, gap.after]))
    rows = rows[measurements.rows.group[rows] == group]
    arc, early = arcs.of_row[rows], measurements.epoch[rows] < gap.weakest
    dropped[rows] = np.where(early, arcs.first[arc] > gap.before, arcs.last[arc] < gap.after)
