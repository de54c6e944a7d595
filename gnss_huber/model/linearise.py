"""The model around a given trajectory of the rover: usable epochs, arcs and links."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask, take_or
from gnss_huber.model.a_priori_noise import nominal_sd_m, relative_sd
from gnss_huber.model.arcs import Arcs, describe_arcs, idle_rows, label_arcs
from gnss_huber.model.by_label import changes, in_runs
from gnss_huber.model.design.blocks import Blocks
from gnss_huber.model.differencing.exclusions import count_rows
from gnss_huber.model.differencing.measurements import Measurements
from gnss_huber.model.epoch_fit import UNSEEN_M2, Design, fit_epochs, fit_robustly, sd_3d_m
from gnss_huber.model.motion.links import Links, link_epochs, no_links
from gnss_huber.model.motion.odometry import Displacements, Odometry
from gnss_huber.model.occupations import Occupations
from gnss_huber.model.receiver.station import View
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
    model: Blocks
    dropped: Counter[tuple[str, str]]  # rows, by system and reason

    def precision_m2(self, sd_m: Floats, rows: Mask | None = None) -> Floats:
        """(K, 3, 3) how well these rows alone would determine each epoch."""
        return _fit_rows(self.measurements, self.view, sd_m, rows)[1]

    def own_covariance_m2(self, sd_m: Floats) -> Floats:
        """(B, 3, 3) of each block's position if γ were known, for measurements with these standard deviations."""
        return self.precision_m2(sd_m)[self.model.epoch]

    def part(self, epochs: slice, rows: slice) -> "Linearised":
        """Some epochs and their rows. Epochs, sightings and arcs keep their numbers."""
        measurements, model = replace(self.measurements, rows=self.measurements.rows.part(rows)), self.model
        own = model.epoch[slice(*np.searchsorted(model.epoch, [epochs.start, epochs.stop]))]
        arcs = replace(self.arcs, of_row=self.arcs.of_row[rows])
        return Linearised(measurements, self.view, self.relative_sd[rows], arcs, replace(model, epoch=own), Counter())


@dataclass(frozen=True)
class Joins:
    first: Ints  # (A,) the arc that each continues, or itself
    cycles: Floats  # (A,) by which its phase has jumped since
    dropped: Mask  # (N,)


def _fit_rows(
    measurements: Measurements, view: View, sd_m: Floats, chosen: Mask | None, *, robust: bool = False
) -> tuple[Floats, Floats, Floats]:
    """Each epoch's shift, covariance and scatter from the chosen rows alone. Unless `robust`, only the covariance."""
    count, rows = measurements.epochs.count, measurements.rows
    shift_m, covariance_m2, scatter = (
        np.zeros((count, 3)),
        np.tile(UNSEEN_M2 * np.eye(3), (count, 1, 1)),
        np.zeros(count),
    )

    def fit_run(epochs: slice, part: slice) -> None:
        at = part if chosen is None else part.start + np.flatnonzero(chosen[part])
        epoch = measurements.epoch[at] - epochs.start
        design = Design(epoch, epochs.stop - epochs.start, rows.group[at], view.slope, rows.sighting[at])
        if robust:
            fit = fit_robustly(design, measurements.misfit_m(view, at), sd_m[at])
        else:
            fit = fit_epochs(design, np.zeros(len(epoch)), sd_m[at])
        shift_m[epochs], covariance_m2[epochs], scatter[epochs] = fit.shift_m, fit.covariance_m2, fit.scatter

    in_runs(fit_run, measurements.epoch)
    return shift_m, covariance_m2, scatter


@dataclass(frozen=True)
class CodeSolution:
    """The rover's marker from the single differences of code alone."""

    marker_m: Floats  # (K, 3) the start, where the code determines none
    sd_3d_m: Floats  # (K,) at the noise that its residuals or those of most epochs show
    solved: Mask  # (K,)


def solve_code(measurements: Measurements, view: View, start_m: Floats) -> CodeSolution:
    """`view` is from `start_m` (K, 3)."""
    code, sd_m = ~measurements.is_phase, _nominal_m(measurements, relative_sd(measurements, view))
    solved = sd_3d_m(_fit_rows(measurements, view, np.broadcast_to(1.0, len(code)), code)[1]) < LARGEST_PDOP
    shift_m, covariance_m2, scatter = _fit_rows(measurements, view, sd_m, code, robust=True)
    scale = scatter.clip(min=np.median(np.append(scatter[scatter > 0], 1.0)))
    return CodeSolution(start_m + shift_m * solved[:, None], scale * sd_3d_m(covariance_m2), solved)


def _nominal_m(measurements: Measurements, relative: Floats) -> Floats:
    return nominal_sd_m(measurements).astype(np.float32)[measurements.rows.group] * relative


def linearise(
    measurements: Measurements,
    view: View,
    marker_m: Floats,
    solved: Mask,
    occupations: Occupations,
    odometry: Odometry | None,
) -> Linearised:
    """`view` is from `marker_m` (K, 3), and only the `solved` epochs become blocks. Without odometry they are free.

    The measurements are used up: their rows are packed where they lie.
    """
    expected = None
    if odometry:
        expected = replace(odometry.by_doppler, shift_m=odometry.by_doppler.shift_m - odometry.steps_of(marker_m))
    measurements, relative, arcs, dropped = _split_into_arcs(measurements, view, solved, occupations, expected)
    links = no_links(len(solved))
    if odometry:
        links = link_epochs(odometry, marker_m, solved, _step_sd_m(measurements, view, relative, arcs))
    if occupations.count:
        anchor_m = occupations.held(marker_m)
        marker_m, view = anchor_m, view.shifted(measurements.sighting_epoch, anchor_m - marker_m)
    blocks = Blocks(_block_epochs(measurements, links), marker_m, links, occupations)
    return Linearised(measurements, view, relative, arcs, blocks, dropped)


def _block_epochs(measurements: Measurements, links: Links) -> Ints:
    used = links.linked.copy()
    used[measurements.epoch[changes(measurements.epoch)]] = True
    return np.flatnonzero(used)


def with_joins(problem: Linearised, joins: Joins) -> Linearised:
    """The problem is used up."""
    measurements, arcs, model = problem.measurements, problem.arcs, problem.model
    observed_m = measurements.rows.observed_m - take_or(joins.cycles * arcs.wavelength_m, arcs.of_row, 0.0)
    measurements = replace(measurements, rows=replace(measurements.rows, observed_m=observed_m))
    label = take_or(joins.first, arcs.of_row, -1)
    measurements, kept, dropped = _without_idle_rows(measurements, label, IN_BREAK, joins.dropped)
    arcs = describe_arcs(measurements, label[kept], arcs.reason, problem.view, arcs.clock_step_m)
    model = replace(model, epoch=_block_epochs(measurements, model.links))
    return Linearised(measurements, problem.view, problem.relative_sd[kept], arcs, model, problem.dropped + dropped)


def _step_sd_m(measurements: Measurements, view: View, relative: Floats, arcs: Arcs) -> Floats:
    """(K,) of the step to each epoch, from the phases that stay locked over it, or else from the code at its ends."""
    sd_m = _nominal_m(measurements, relative)
    locked, code = arcs.continued(measurements.epoch), ~measurements.is_phase
    by_phase_m = sd_3d_m(_fit_rows(measurements, view, sd_m, locked)[1])
    by_code_m = sd_3d_m(_fit_rows(measurements, view, sd_m, code)[1])
    return np.minimum(by_phase_m, np.hypot(by_code_m, np.roll(by_code_m, 1)))


def _split_into_arcs(
    measurements: Measurements, view: View, solved: Mask, occupations: Occupations, expected: Displacements | None
) -> tuple[Measurements, Floats, Arcs, Counter[tuple[str, str]]]:
    """The rows that can tell anything, their relative standard deviations, their arcs, and counts of the others."""
    relative = relative_sd(measurements, view)
    label, reason, step_m = label_arcs(
        find_breaks(measurements, view, _nominal_m(measurements, relative), occupations.still, expected), len(relative)
    )
    measurements, kept, dropped = _without_idle_rows(measurements, label, TOO_FEW, ~solved[measurements.epoch])
    label, relative = label[kept], relative[kept]
    return measurements, relative, describe_arcs(measurements, label, reason, view, step_m), dropped


def _without_idle_rows(
    measurements: Measurements, label: Ints, reason: str, unwanted: Mask
) -> tuple[Measurements, Mask, Counter[tuple[str, str]]]:
    """Less the `unwanted` rows and those that then tell nothing: what is left, which rows those are, and counts."""
    left_out = {reason: unwanted} | idle_rows(measurements, label, ~unwanted)
    dropped = sum((count_rows(measurements, rows, why) for why, rows in left_out.items()), Counter[tuple[str, str]]())
    kept = ~np.any(list(left_out.values()), axis=0)
    if kept.all():
        return measurements, kept, dropped
    return replace(measurements, rows=measurements.rows.packed(kept, measurements.rows)), kept, dropped
