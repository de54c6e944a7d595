"""From two receivers' observations to the model that the estimator runs on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.core.frames import geodetic
from gnss_huber.core.progress import Progress
from gnss_huber.estimation.baseline_data import BaselineData
from gnss_huber.estimation.checks.antennas import AntennaDoubt, judge_antennas
from gnss_huber.estimation.checks.base_position import BasePosition, place_base
from gnss_huber.estimation.checks.held_rover import held_warnings
from gnss_huber.estimation.checks.requirements import require_common_systems, require_orbits, require_positions
from gnss_huber.estimation.checks.stillness import Move, find_moves
from gnss_huber.estimation.fixing.joining import find_joins
from gnss_huber.estimation.noise.trial_fits import float_trajectory, settle_weights
from gnss_huber.estimation.noise.variance_components import nominal_noise
from gnss_huber.estimation.row_weights import Noise, Weights
from gnss_huber.model.design.delays import delay_priors_m
from gnss_huber.model.design.session_parameters import CHANNEL_BIAS_M, POSITION_PRIOR_M
from gnss_huber.model.differencing.epochs import choose_epochs
from gnss_huber.model.differencing.measurements import Measurements
from gnss_huber.model.differencing.pairing import Paired, Receivers, pair_receivers
from gnss_huber.model.differencing.station import View, view_from
from gnss_huber.model.linearise import Linearised, code_shifts_m, linearise, with_joins
from gnss_huber.model.motion.links import within_reach
from gnss_huber.model.motion.odometry import Odometry, measure_odometry
from gnss_huber.model.motion.own_signals import RoverSignals
from gnss_huber.model.occupations import MOVING, Occupations, always_moving, find_occupations
from gnss_huber.model.sampling import Sample, take_sample

HELD_M = 1e-5  # the prior of a position that the user holds


@dataclass(frozen=True)
class Stations:
    """What pairing and the first fit found out about the two ends."""

    receivers: Receivers
    origin: BasePosition
    antennas: AntennaDoubt
    moves: tuple[Move, ...]  # of a rover that should be at rest
    moved_m: dict[int, float]  # how far, by occupation
    held_warnings: tuple[str, ...]
    odometry: Odometry | None  # of one that may move, unless its positions are to be free


@dataclass(frozen=True)
class Prepared:
    problem: Linearised
    sample: Sample  # of it, for the solver
    weights: Weights
    stations: Stations


@dataclass(frozen=True)
class _FirstFit:
    """Where to linearise, and the noise levels to start from."""

    measurements: Measurements
    marker_m: Floats  # (K, 3)
    view: Callable[[], View]  # from there, made once the earlier one is gone
    usable: Mask  # (K,)
    occupations: Occupations
    nominal: Noise
    weights: Weights
    stations: Stations


def prepare(data: BaselineData, progress: Progress) -> Prepared:
    problem, nominal, weights, stations = _linearised(_first_fit(data, *_paired(data, progress), progress))
    sample = take_sample(problem, nominal.priors_m, whole=data.settings.forward)
    return Prepared(problem, sample, settle_weights(sample, weights, nominal), stations)


def _paired(data: BaselineData, progress: Progress) -> tuple[Paired, BasePosition]:
    progress("Pairing the receivers", 0.0)
    rover, base, settings = data.rover, data.base, data.settings
    epochs = choose_epochs(rover, base, settings)
    require_orbits(rover, data.orbits, epochs, require_common_systems(rover, base, settings))
    origin = place_base(base, data.orbits, epochs, data.base_xyz_m, settings.base_height_m)
    return pair_receivers(rover, base, data.orbits, epochs, origin.xyz_m, data.calibrations, settings), origin


def _first_fit(data: BaselineData, paired: Paired, origin: BasePosition, progress: Progress) -> _FirstFit:
    """The relative code solution, and from there a float position for each epoch."""
    measurements, receivers, settings = paired.measurements, paired.receivers, data.settings
    shift_m, solved = code_shifts_m(measurements, paired.view)
    require_positions(paired, solved, data.rover, data.base)

    progress("Estimating the noise", 0.0)
    code_m, c = paired.marker_m + shift_m, np.inf if settings.loss == "ls" else settings.huber_c
    ends = {"rover": (data.rover, receivers.rover), "base": (data.base, receivers.base)}
    antennas = judge_antennas(ends, measurements.groups, data.calibrations is not None)
    nominal = nominal_noise(
        measurements, _priors_m(data, code_m[solved], origin.xyz_m, antennas, receivers.precise_share)
    )
    odometry = _odometry(data, paired) if settings.bridges and len(solved) > 1 else None
    trajectory, noise = float_trajectory(paired, code_m, solved, nominal, c, odometry)
    progress("Estimating the noise", 0.4)

    occupations, time_ns = always_moving(len(solved)), measurements.epochs.time_ns
    if settings.mode == "static":
        setup = receivers.rover.setup if data.held_m is None else np.zeros_like(receivers.rover.setup)
        occupations = find_occupations(data.rover.setups, setup, solved)
    moves = find_moves(occupations, time_ns, trajectory)
    moved_m = {int(occupations.of_epoch[np.searchsorted(time_ns, move.time_ns)]): move.distance_m for move in moves}
    doubted = np.isin(occupations.of_epoch, list(moved_m))[:, None]
    marker_m, code_m = (np.where(doubted, each, occupations.held(each)) for each in (trajectory.position_m, code_m))
    occupations = occupations.doubted(list(moved_m), trajectory.position_m)
    marker_m = np.where(np.isfinite(marker_m), marker_m, code_m)
    held: tuple[str, ...] = ()
    if data.held_m is not None:
        marker_m = np.tile(data.held_m, (len(solved), 1))
        held = held_warnings(data.rover.name, data.held_m, trajectory, antennas.height_sd_m)
        nominal, noise = (replace(each, priors_m=each.priors_m | {"position": HELD_M}) for each in (nominal, noise))
    return _FirstFit(
        measurements=measurements,
        marker_m=marker_m,
        view=partial(view_from, receivers.rover, marker_m, paired.sky, -paired.clock_s),
        # At rest, even two satellites contribute
        usable=within_reach(odometry, solved) if odometry else solved | (occupations.of_epoch != MOVING),
        occupations=occupations,
        nominal=nominal,
        weights=Weights(noise, c),
        stations=Stations(receivers, origin, antennas, moves, moved_m, held, odometry),
    )


def _odometry(data: BaselineData, paired: Paired) -> Odometry:
    signals = RoverSignals(
        data.rover,
        data.orbits,
        paired.measurements.epochs,
        paired.sky,
        paired.visible,
        paired.marker_m,
        paired.clock_s,
        paired.view,
        paired.channels,
    )
    return measure_odometry(signals)


def _linearised(first: _FirstFit) -> tuple[Linearised, Noise, Weights, Stations]:
    receivers, odometry = first.stations.receivers, first.stations.odometry
    problem = linearise(first.measurements, first.view(), first.marker_m, first.usable, first.occupations, odometry)
    if odometry and problem.model.links.linked.any() and (joins := find_joins(problem, odometry, first.weights.noise)):
        problem = with_joins(problem, joins)
    receivers = replace(receivers, rover_exclusions=receivers.rover_exclusions.less(problem.dropped))
    return problem, first.nominal, first.weights, replace(first.stations, receivers=receivers)


def _priors_m(
    data: BaselineData, marker_m: Floats, base_m: Floats, antennas: AntennaDoubt, precise_share: float
) -> dict[str, float]:
    """For the far end of the trajectory `marker_m` (n, 3), leaving out what is negligible."""
    length_m = float(np.percentile(np.linalg.norm(marker_m - base_m, axis=1), 90))
    rise_m = float(np.percentile(np.abs(geodetic(marker_m)[2] - geodetic(base_m)[2]), 90))
    priors_m = {"position": POSITION_PRIOR_M, "band offset": antennas.band_offset_sd_m}
    if data.settings.fix and not data.receivers_alike:
        priors_m["channel bias"] = CHANNEL_BIAS_M
    return {name: sd_m for name, sd_m in priors_m.items() if sd_m} | delay_priors_m(length_m, rise_m, precise_share)
