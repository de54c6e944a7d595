"""The model around a given trajectory of the rover: usable epochs, arcs and blocks."""

from collections import Counter
from collections.abc import Container
from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask, take_or
from gnss_huber.model.a_priori_noise import nominal_sd_m, relative_sd
from gnss_huber.model.arcs import Arcs, describe_arcs, idle_rows, label_arcs
from gnss_huber.model.design.blocks import Model, build_model
from gnss_huber.model.differencing.exclusions import count_rows
from gnss_huber.model.differencing.measurements import Measurements
from gnss_huber.model.differencing.station import View
from gnss_huber.model.epoch_fit import EpochFit, fit_epochs
from gnss_huber.model.motion.links import link_epochs, no_links
from gnss_huber.model.motion.odometry import Displacements, Odometry
from gnss_huber.model.occupations import Occupations
from gnss_huber.model.slips import find_breaks

TOO_FEW = "too few satellites in common with the base"
IN_BREAK = "phase within a break that was repaired"
LARGEST_PDOP = 200.0  # position dilution of precision (DOP); beyond it there is no position


@dataclass(frozen=True)
class Linearised:
    measurements: Measurements  # those that the model holds
    view: View
    relative_sd: Floats  # (N,)
    arcs: Arcs
    model: Model
    dropped: Counter[tuple[str, str]]  # rows, by system and reason

    def precision_from(self, sd_m: Floats, rows: Mask | slice) -> EpochFit:
        """How well these rows alone would determine each epoch. Only the covariance means anything."""
        return fit_rows(self.measurements, self.view, np.broadcast_to(0.0, len(sd_m)), sd_m, rows, robust=False)

    def own_covariance_m2(self, sd_m: Floats) -> Floats:
        """(B, 3, 3) of each block's position if γ were known, for measurements with these standard deviations."""
        return self.precision_from(sd_m, slice(None)).covariance_m2[self.model.epoch]


@dataclass(frozen=True)
class Joins:
    first: Ints  # (A,) the arc that each continues, or itself
    cycles: Floats  # (A,) by which its phase has jumped since
    dropped: Mask  # (N,)


def fit_rows(
    measurements: Measurements, view: View, y_m: Floats, sd_m: Floats, rows: Mask | slice, *, robust: bool
) -> EpochFit:
    """Each epoch's position and clocks from the chosen rows alone."""
    group, sighting = measurements.rows.group[rows], measurements.rows.sighting[rows]
    epoch, count = measurements.epoch[rows], measurements.epochs.count
    return fit_epochs(epoch, count, group, view.slope, sighting, y_m[rows], sd_m[rows], robust=robust)


def code_shifts_m(measurements: Measurements, view: View) -> tuple[Floats, Mask]:
    """(K, 3) from the view's positions to the relative code solution, and (K,) where the code determines one."""
    misfit_m, code = measurements.misfit_m(view), ~measurements.is_phase
    sd_m = nominal_sd_m(measurements)[measurements.rows.group] * relative_sd(measurements, view)
    solved = fit_rows(measurements, view, misfit_m, np.ones(len(sd_m)), code, robust=False).sd_3d_m < LARGEST_PDOP
    return fit_rows(measurements, view, misfit_m, sd_m, code, robust=True).shift_m * solved[:, None], solved


def linearise(
    measurements: Measurements,
    view: View,
    marker_m: Floats,
    solved: Mask,
    occupations: Occupations,
    kinds: Container[str],
    odometry: Odometry | None,
) -> Linearised:
    """`view` is from `marker_m` (K, 3), and only the `solved` epochs become blocks. Without odometry they are free."""
    expected = None
    if odometry:
        taken_m = np.diff(marker_m, axis=0, prepend=0.0)
        expected = replace(odometry.by_doppler, shift_m=odometry.by_doppler.shift_m - taken_m)
    measurements, relative, arcs, dropped = _split_into_arcs(measurements, view, solved, occupations, expected)
    links = no_links(len(solved))
    if odometry:
        links = link_epochs(odometry, marker_m, solved, _step_sd_m(measurements, view, relative, arcs))
    model = build_model(measurements, arcs, view, marker_m, occupations, kinds, links)
    return Linearised(measurements, view, relative, arcs, model, dropped)


def with_joins(problem: Linearised, joins: Joins, kinds: Container[str]) -> Linearised:
    measurements, arcs, model = problem.measurements, problem.arcs, problem.model
    observed_m = measurements.rows.observed_m - take_or(joins.cycles * arcs.wavelength_m, arcs.of_row, 0.0)
    measurements = replace(measurements, rows=replace(measurements.rows, observed_m=observed_m))
    label = take_or(joins.first, arcs.of_row, -1)
    measurements, kept, dropped = _without_idle_rows(measurements, label, IN_BREAK, joins.dropped)
    arcs = describe_arcs(measurements, label[kept], arcs.reason, measurements.misfit_m(problem.view), arcs.clock_step_m)
    model = build_model(measurements, arcs, problem.view, model.marker_m, model.occupations, kinds, model.links)
    return Linearised(measurements, problem.view, problem.relative_sd[kept], arcs, model, problem.dropped + dropped)


def _step_sd_m(measurements: Measurements, view: View, relative: Floats, arcs: Arcs) -> Floats:
    """(K,) of the step to each epoch, from the phases that stay locked over it, or else from the code at its ends."""
    sd_m, blank = nominal_sd_m(measurements)[measurements.rows.group] * relative, np.broadcast_to(0.0, len(relative))
    locked, code = arcs.continued(measurements.epoch), ~measurements.is_phase
    by_phase_m = fit_rows(measurements, view, blank, sd_m, locked, robust=False).sd_3d_m
    by_code_m = fit_rows(measurements, view, blank, sd_m, code, robust=False).sd_3d_m
    return np.minimum(by_phase_m, np.hypot(by_code_m, np.roll(by_code_m, 1)))


def _split_into_arcs(
    measurements: Measurements, view: View, solved: Mask, occupations: Occupations, expected: Displacements | None
) -> tuple[Measurements, Floats, Arcs, Counter[tuple[str, str]]]:
    """The rows that can tell anything, their relative standard deviations, their arcs, and counts of the others."""
    misfit_m, relative = measurements.misfit_m(view), relative_sd(measurements, view)
    sd_m = nominal_sd_m(measurements)[measurements.rows.group] * relative
    breaks = find_breaks(measurements, misfit_m, view.slope, sd_m, occupations.still, expected)
    label, reason = label_arcs(breaks, len(misfit_m))
    measurements, kept, dropped = _without_idle_rows(measurements, label, TOO_FEW, ~solved[measurements.epoch])
    arcs = describe_arcs(measurements, label[kept], reason, misfit_m[kept], breaks.clock_step_m)
    return measurements, relative[kept], arcs, dropped


def _without_idle_rows(
    measurements: Measurements, label: Ints, reason: str, unwanted: Mask
) -> tuple[Measurements, Mask, Counter[tuple[str, str]]]:
    """Less the `unwanted` rows and those that then tell nothing: what is left, which rows those are, and counts."""
    left_out = {reason: unwanted} | idle_rows(measurements, label, ~unwanted)
    dropped = sum((count_rows(measurements, rows, why) for why, rows in left_out.items()), Counter[tuple[str, str]]())
    kept = ~np.any(list(left_out.values()), axis=0)
    return measurements.take(kept), kept, dropped
