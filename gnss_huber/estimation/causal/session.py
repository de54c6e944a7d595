"""The causal estimator over two files, and what it gave in the shapes that a whole session's result has.

The checks of the files, and the first fit that shows whether a rover at rest moved, still see all of the session.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Columns, Floats, Ints, Mask
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.progress import Progress
from gnss_huber.core.signals import SATELLITE_LIMIT, wavelengths_m
from gnss_huber.core.times import SECOND_NS
from gnss_huber.estimation.causal.estimator import CausalEstimator
from gnss_huber.estimation.causal.pairing import MAX_BASE_AGE_S
from gnss_huber.estimation.causal.recursion import Recursion, Solved
from gnss_huber.estimation.preparing.stage import FirstFit, Modelled
from gnss_huber.estimation.screening.stage import Screened
from gnss_huber.estimation.solving.history import difference_variance, watched
from gnss_huber.model.a_priori_noise import nominal_sd_m
from gnss_huber.model.arcs import Arcs, reference_arcs
from gnss_huber.model.design.blocks import Blocks
from gnss_huber.model.differencing.base_side import base_markers_m
from gnss_huber.model.differencing.epochs import NO_BASE, SAME_EPOCH_S
from gnss_huber.model.differencing.exclusions import NOT_PAIRED, OTHER_CODE, ExclusionCounts, count_rows
from gnss_huber.model.differencing.measurements import Measurements, Rows
from gnss_huber.model.differencing.single_differences import BASE_SLIPPED, NOT_AT_BASE
from gnss_huber.model.linearise import Linearised
from gnss_huber.model.motion.links import no_links
from gnss_huber.model.slips import GAP, UNBROKEN
from gnss_huber.model.stochastic.correlation import nominal_correlation_factors
from gnss_huber.model.stochastic.residuals import Residuals
from gnss_huber.model.stochastic.weights import Noise, Weights

EPOCHS_AT_A_TIME = 256  # that are modelled together, which saves most of that time
UNPAIRED = "no earlier base value to pair with, or another tracking code on this band was used"


@dataclass(frozen=True)
class Track(Columns):
    """A row for each epoch that has a position. The fields are those of `Solved`."""

    epoch: Ints
    status: NDArray[np.str_]
    xyz_m: Floats
    base_m: Floats
    covariance_m2: Floats
    systematic_m2: Floats
    float_m: Floats
    float_covariance_m2: Floats
    velocity_m_s: Floats
    ratio: Floats
    iterations: Ints


@dataclass(frozen=True)
class Measured(Columns):
    """A row for each of their single differences."""

    epoch: Ints
    satellite: Ints
    group: Ints
    cn0_dbhz: Floats  # (N, 2)
    half_cycle: Mask
    sd_m: Floats
    residual_m: Floats
    normalised: Floats
    weight: Floats
    arc: Ints  # its number in the run, or −1 for code
    reason: Ints  # why that arc began
    held: Mask  # by an integer


@dataclass(frozen=True)
class Pairs(Columns):
    """The ambiguity of an arc less that of another in its group, as it was known at an epoch."""

    epoch: Ints
    arc: Ints
    other: Ints
    cycles: Floats
    sd_cycles: Floats
    fixed_cycles: Floats  # or NaN


@dataclass(frozen=True)
class Run:
    recursion: Recursion  # as it ended
    track: Track
    measured: Measured
    pairs: Pairs  # at the watched epochs, and at the last that each two arcs share
    watched: Ints


def run_forward(screened: Screened, first: FirstFit, progress: Progress) -> Run:
    estimator = CausalEstimator(screened.data.settings, screened.data.calibrations)
    looks = watched(screened.epochs.time_ns, first.occupations.of_epoch)
    track, measured, pairs, before = list[Track](), list[Measured](), list[Pairs](), None
    for epoch, solved in _steps(estimator, screened, first.occupations.of_epoch):
        progress("Recursion", epoch / screened.epochs.count)
        if solved and solved.status:
            track.append(_track_row(epoch, solved, estimator.recursion))
            measured.append(_measured(epoch, solved))
            if before:
                ended = ~np.isin(before[1].arcs.number, solved.arcs.number)
                pairs.append(_pairs(*before, ended | (before[0] in looks)))
            before = epoch, solved
    if not before:
        raise GnssHuberError(Finding("no-forward-position", screened.data.base.name, screened.epochs.time_ns))
    pairs.append(_pairs(*before, np.ones(len(before[1].arcs.number), dtype=bool)))
    return Run(estimator.recursion, Track.joined(track), Measured.joined(measured), Pairs.joined(pairs), looks)


def _steps(estimator: CausalEstimator, screened: Screened, points: Ints) -> Iterator[tuple[int, Solved | None]]:
    data, epochs, newest = screened.data, screened.epochs, _newest_base_epochs(screened)
    estimator.orbits, rover_at, base_at = data.orbits, int(epochs.rover[0]), max(int(newest[0]), 0)
    markers_m = base_markers_m(data.base, screened.base.xyz_m)
    for start in range(0, epochs.count, EPOCHS_AT_A_TIME):
        part = slice(start, start + EPOCHS_AT_A_TIME)
        due = np.unique(newest[part])
        due = due[due >= base_at]
        estimator.add_base(data.base, markers_m[due], due, base_at)
        for modelled, solved in estimator.follow(data.rover, epochs.rover[part], points[part], rover_at):
            yield int(epochs.time_ns.searchsorted(modelled.time_ns)), solved
        rover_at, base_at = int(epochs.rover[part][-1]) + 1, int(newest[part][-1]) + 1


def _newest_base_epochs(screened: Screened) -> Ints:
    """(K,) at each of the rover's epochs; −1 before the first."""
    until_ns = screened.epochs.time_ns + round(SAME_EPOCH_S * SECOND_NS)
    return screened.data.base.time_ns.searchsorted(until_ns, "right") - 1


def _track_row(epoch: int, solved: Solved, recursion: Recursion) -> Track:
    others = {"epoch": epoch, "velocity_m_s": recursion.motion.measured_m_s, "ratio": recursion.integers.ratio}
    return Track(**{name: np.array([(vars(solved) | others)[name]]) for name in Track.__annotations__})


def _measured(epoch: int, solved: Solved) -> Measured:
    rows, count = solved.weighted.rows, len(solved.weight)
    arc, reason, held = np.full(count, -1, np.int32), np.zeros(count, np.uint8), np.zeros(count, dtype=bool)
    arc[rows.is_phase], reason[rows.is_phase] = solved.arcs.number, solved.arcs.reason
    held[rows.is_phase] = np.bincount(solved.pivot)[solved.pivot] > 1
    figures = solved.weighted.sd_m, solved.residual_m, solved.normalised, solved.weight
    labels = np.full(count, epoch, np.int32), rows.satellite.astype(np.int16), rows.group.astype(np.uint8)
    strength_dbhz = rows.cn0_dbhz.astype(np.float32)
    sd_m, residual_m, normalised, weight = np.array(figures, np.float32)
    return Measured(*labels, strength_dbhz, rows.half_cycle, sd_m, residual_m, normalised, weight, arc, reason, held)


def _pairs(epoch: int, solved: Solved, chosen: Mask) -> Pairs:
    """Each of the chosen arcs against the others of its group, both ways round."""
    rows, arcs = solved.weighted.phases.rows, solved.arcs
    ours, theirs = np.nonzero((rows.group[:, None] == rows.group) & (chosen[:, None] | chosen))
    cycles = solved.ambiguity_m[ours] - solved.ambiguity_m[theirs]
    whole = arcs.whole_cycles[ours] - arcs.whole_cycles[theirs]
    fixed = np.where(solved.pivot[ours] == solved.pivot[theirs], solved.cycles[ours] - solved.cycles[theirs], np.nan)
    sd_m, wavelength_m = np.sqrt(difference_variance(solved.ambiguity_m2, ours, theirs)), rows.wavelength_m[ours]
    numbers = (
        np.full(len(ours), epoch, np.int32),
        arcs.number[ours].astype(np.int32),
        arcs.number[theirs].astype(np.int32),
    )
    return Pairs(*numbers, cycles / wavelength_m + whole, (sd_m / wavelength_m).astype(np.float32), fixed + whole)


def as_session(screened: Screened, first: FirstFit, run: Run) -> tuple[Modelled, Residuals, Ints]:
    """Also the place among the model's arcs of each arc of the run, or −1."""
    measurements, measured, noise = _measurements(screened, first, run), run.measured, run.recursion.noise
    arcs, place = _arcs(measurements, measured, run.recursion.arcs.count)
    solved = np.bincount(run.track.epoch, minlength=screened.epochs.count) > 0
    occupations, kept = first.occupations.only_at(solved)
    blocks = Blocks(run.track.epoch, first.marker_m, no_links(len(solved)), occupations)
    level = [(noise.phase if group.is_phase else noise.code).factor[at] for at, group in enumerate(measurements.groups)]
    level_m = nominal_sd_m(measurements) * level
    problem = Linearised(measurements, first.view(), measured.sd_m / level_m[measured.group], arcs, blocks, Counter())

    receivers = first.stations.receivers
    exclusions = _exclusions(receivers.rover_exclusions, first.measurements, measurements)
    moves = tuple(replace(move, point=kept.index(move.point)) for move in first.stations.moves if move.point in kept)
    stations = replace(
        first.stations, receivers=replace(receivers, rover_exclusions=exclusions, base_filled=0), moves=moves
    )
    weights = Weights(Noise(level_m, nominal_correlation_factors(measurements), run.recursion.line.priors_m), noise.c)
    return (
        Modelled(problem, stations),
        Residuals(weights, measured.residual_m, measured.weight, measured.normalised),
        place,
    )


def _measurements(screened: Screened, first: FirstFit, run: Run) -> Measurements:
    """With the sightings of the first fit. What only solving needs is left at zero."""
    whole, measured, newest = first.measurements, run.measured, _newest_base_epochs(screened)
    cells = whole.sighting_epoch.astype(np.int64) * SATELLITE_LIMIT + whole.sighting_satellite
    rows = replace(
        Rows.blank(len(measured.epoch)),
        sighting=cells.searchsorted(measured.epoch.astype(np.int64) * SATELLITE_LIMIT + measured.satellite).astype(
            np.int32
        ),
        group=measured.group,
        cn0_dbhz=measured.cn0_dbhz[:, 0],
        base_cn0_dbhz=measured.cn0_dbhz[:, 1],
        half_cycle=measured.half_cycle,
    )
    groups = tuple(
        replace(group, prns=tuple(np.unique(measured.satellite[measured.group == index] % 100).tolist()))
        for index, group in enumerate(run.recursion.pairing.groups)
    )
    channels, before = screened.data.rover.glonass_channels, newest.clip(min=0)
    age_s = np.abs(whole.epochs.time_ns - screened.data.base.time_ns[before]) / SECOND_NS
    served = (newest >= 0) & (age_s <= MAX_BASE_AGE_S)
    epochs = replace(
        whole.epochs, before=before, after=before, fraction=np.zeros(len(age_s)), age_s=age_s, served=served
    )
    wavelength_m = np.array([wavelengths_m(group.system, group.band, channels) for group in groups])
    return replace(whole, epochs=epochs, groups=groups, wavelength_m=wavelength_m, rows=rows)


def _arcs(measurements: Measurements, measured: Measured, count: int) -> tuple[Arcs, Ints]:
    phase = np.flatnonzero(measured.arc >= 0)
    numbers, head, length = np.unique(measured.arc[phase], return_index=True, return_counts=True)
    order = np.argsort(measurements.series(phase[head]), kind="stable")
    head, place, last = phase[head[order]], np.full(count + 1, -1, np.int32), np.zeros(len(order), np.int64)
    place[numbers[order]] = np.arange(len(order))
    np.maximum.at(last, place[measured.arc[phase]], measured.epoch[phase])
    own = measured.take(head)
    return Arcs(
        of_row=place[measured.arc],
        group=own.group,
        satellite=own.satellite,
        first=own.epoch,
        last=last,
        length=length[order],
        reason=np.where(own.reason == UNBROKEN, GAP, own.reason),  # it began at an epoch without a position
        half_cycle=own.half_cycle,
        wavelength_m=measurements.wavelengths_m(head),
        whole_cycles=np.zeros(len(order)),
        reference=reference_arcs(own.group, own.epoch, last),
        clock_step_m=np.full(measurements.epochs.count, np.nan),
    ), place


def _exclusions(counts: ExclusionCounts, paired: Measurements, used: Measurements) -> ExclusionCounts:
    """Of the rover, where the reasons that come of pairing whole sessions give way to one."""
    dropped = Counter[tuple[str, str]]()
    for (system, reason), count in (counts.dropped + count_rows(paired, slice(None), UNPAIRED)).items():
        dropped[
            system, UNPAIRED if reason in (NOT_PAIRED, OTHER_CODE, NOT_AT_BASE, BASE_SLIPPED, NO_BASE) else reason
        ] += count
    return ExclusionCounts(counts.read, dropped - count_rows(used, slice(None), UNPAIRED))
