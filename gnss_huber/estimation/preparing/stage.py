"""From two receivers' observations to the model that the estimator runs on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import geodetic
from gnss_huber.core.progress import Progress
from gnss_huber.core.times import time_text
from gnss_huber.estimation.baseline_data import BaselineData
from gnss_huber.estimation.preparing.antennas import AntennaUncertainty, judge_antennas
from gnss_huber.estimation.preparing.slip_repair import find_joins
from gnss_huber.estimation.preparing.stillness import Move, check_held_rover, find_moves
from gnss_huber.estimation.preparing.trial_fits import Start, float_trajectory, settle_weights
from gnss_huber.estimation.screening.stage import Screened
from gnss_huber.model.design.delays import delay_priors_m
from gnss_huber.model.design.session_parameters import CHANNEL_BIAS_M, POSITION_PRIOR_M
from gnss_huber.model.differencing.measurements import Measurements
from gnss_huber.model.differencing.pairing import Paired, Receivers, pair_receivers
from gnss_huber.model.linearise import CodeSolution, Linearised, linearise, solve_code, with_joins
from gnss_huber.model.motion.links import within_reach
from gnss_huber.model.motion.odometry import Odometry, measure_odometry
from gnss_huber.model.occupations import MOVING, Occupations, always_moving, find_occupations
from gnss_huber.model.receiver.station import View, view_from
from gnss_huber.model.sampling import Sample, take_sample
from gnss_huber.model.stochastic.variance_components import nominal_noise
from gnss_huber.model.stochastic.weights import Noise, Weights
from gnss_huber.physics.orbits import NO_RECORD, REASONS, TOO_OLD
from gnss_huber.readers.nav_sources import navigation_advice

NO_ORBIT = (REASONS[NO_RECORD], REASONS[TOO_OLD])
NOTABLE_SHARE = 0.2  # of the values, to be without an orbit
LISTED_REASONS = 4
HELD_M = 1e-5  # the prior of a position that the user holds


@dataclass(frozen=True)
class Stations:
    """What pairing and the first fit found out about the two ends."""

    receivers: Receivers
    antennas: AntennaUncertainty
    code: CodeSolution
    moves: tuple[Move, ...]  # of a rover that should be at rest
    findings: tuple[Finding, ...]
    odometry: Odometry | None  # of one that may move, unless its positions are to be free


@dataclass(frozen=True)
class Modelled:
    problem: Linearised
    stations: Stations


@dataclass(frozen=True)
class Prepared(Modelled):
    sample: Sample  # of the problem, for the solver
    weights: Weights
    start: Start  # near the minimum under those weights


@dataclass(frozen=True)
class FirstFit:
    """Where to linearise, and the noise levels to start from."""

    measurements: Measurements
    marker_m: Floats  # (K, 3)
    view: Callable[[], View]  # from there, made once the earlier one is gone
    usable: Mask  # (K,)
    occupations: Occupations
    nominal: Noise
    weights: Weights
    stations: Stations


def prepare(screened: Screened, progress: Progress) -> Prepared:
    problem, nominal, weights, stations = _linearised(first_fit(screened, progress))
    sample = take_sample(problem, nominal.priors_m, all_epochs=False)
    return Prepared(problem, stations, sample, *settle_weights(sample, weights, nominal))


def first_fit(screened: Screened, progress: Progress) -> FirstFit:
    """The relative code solution, and from there a float position for each epoch."""
    data, base_m, settings = screened.data, screened.base.xyz_m, screened.data.settings
    paired = pair_receivers(data.rover, data.base, data.orbits, screened.epochs, base_m, data.calibrations, settings)
    measurements, receivers, rover = paired.measurements, paired.receivers, paired.rover
    code = solve_code(measurements, rover.view, rover.marker_m)
    if not code.solved.any():
        raise GnssHuberError(_too_few_satellites(data, paired))

    progress("Estimating the noise", 0.0)
    ends = {"rover": (data.rover, receivers.rover), "base": (data.base, receivers.base)}
    antennas = judge_antennas(ends, measurements.groups, data.calibrations is not None)
    track, solved = receivers.base_track, code.solved
    biased = settings.fix and not data.receivers_alike
    priors_m = session_priors_m(
        code.marker_m[solved], track.marker_m[solved], antennas, receivers.precise_share, biased
    )
    nominal, c = nominal_noise(measurements, priors_m), np.inf if settings.loss == "ls" else settings.huber_c
    odometry = measure_odometry(rover) if settings.bridges and rover.count > 1 else None
    if odometry and track.odometry:
        odometry = odometry.relative_to(track.odometry, track.marker_m)
    trajectory, noise = float_trajectory(paired, code, nominal, c, odometry)

    progress("Estimating the noise", 0.4)
    occupations = always_moving(rover.count)
    if settings.mode == "static":
        setup = receivers.rover.setup if data.held_m is None else np.zeros_like(receivers.rover.setup)
        occupations = find_occupations(data.rover.setups, setup, code.solved)
    moves = find_moves(occupations, rover.time_ns, trajectory)
    findings = [_moved(move, occupations, rover.time_ns, data) for move in moves]
    moved = np.isin(occupations.of_epoch, [move.point for move in moves])[:, None]
    float_m, code_m = (np.where(moved, each, occupations.held(each)) for each in (trajectory.position_m, code.marker_m))
    marker_m = np.where(np.isfinite(float_m), float_m, code_m)
    occupations = occupations.without_moves([move.point for move in moves], trajectory.position_m)
    if data.held_m is not None:
        marker_m = np.tile(data.held_m, (rover.count, 1))
        findings += check_held_rover(data.rover.name, data.held_m, trajectory, antennas.height_sd_m)
        nominal, noise = (replace(each, priors_m=each.priors_m | {"position": HELD_M}) for each in (nominal, noise))
    return FirstFit(
        measurements=measurements,
        marker_m=marker_m,
        view=partial(view_from, receivers.rover, marker_m, rover.sky, -rover.clock_s),
        # At rest, even two satellites contribute
        usable=within_reach(odometry, code.solved) if odometry else code.solved | (occupations.of_epoch != MOVING),
        occupations=occupations,
        nominal=nominal,
        weights=Weights(noise, c),
        stations=Stations(receivers, antennas, code, moves, (*findings, *antennas.warnings), odometry),
    )


def _linearised(first: FirstFit) -> tuple[Linearised, Noise, Weights, Stations]:
    receivers, odometry = first.stations.receivers, first.stations.odometry
    problem = linearise(first.measurements, first.view(), first.marker_m, first.usable, first.occupations, odometry)
    if odometry and problem.model.links.linked.any() and (joins := find_joins(problem, odometry, first.weights.noise)):
        problem = with_joins(problem, joins)
    receivers = replace(receivers, rover_exclusions=receivers.rover_exclusions.less(problem.dropped))
    return problem, first.nominal, first.weights, replace(first.stations, receivers=receivers)


def session_priors_m(
    marker_m: Floats, base_m: Floats, antennas: AntennaUncertainty, precise_share: float, biased: bool
) -> dict[str, float]:
    """For the far end of the trajectory `marker_m` (n, 3). Unlike receivers' integers are `biased` by channel."""
    length_m = float(np.percentile(np.linalg.norm(marker_m - base_m, axis=1), 90))
    rise_m = float(np.percentile(np.abs(geodetic(marker_m)[2] - geodetic(base_m)[2]), 90))
    priors_m = {"position": POSITION_PRIOR_M} | delay_priors_m(length_m, rise_m, precise_share)
    if antennas.band_offset_sd_m:
        priors_m["band offset"] = antennas.band_offset_sd_m
    if biased:
        priors_m["channel bias"] = CHANNEL_BIAS_M
    return priors_m


def _moved(move: Move, occupations: Occupations, time_ns: Ints, data: BaselineData) -> Finding:
    advice = ["correct-the-book"] if data.settings.points else ["use-kinematic", "cut-the-span"]
    return Finding(
        "rover-moved",
        data.rover.name,
        time_ns[occupations.of_epoch == move.point],
        point=occupations.names[move.point],
        first_gpst=time_text(move.time_ns),
        distance_m=move.distance_m,
        advice=map(Finding, advice),
    )


def _too_few_satellites(data: BaselineData, paired: Paired) -> Finding:
    measurements, excluded, time_ns = paired.measurements, paired.receivers.rover_exclusions, paired.rover.time_ns
    reasons = [Finding("count-and-reason", count=count, reason=why) for why, count in excluded.reasons().items()]
    advice = Finding("admit-more-satellites")
    if sum(excluded.reasons().get(reason, 0) for reason in NO_ORBIT) > NOTABLE_SHARE * excluded.read:
        advice = navigation_advice(int(time_ns[0]), int(time_ns[-1]), data.rover.systems)
    return Finding(
        "too-few-satellites",
        span_ns=time_ns,
        count=len(time_ns),
        files=[data.rover.name, data.base.name],
        most=measurements.satellite_counts(~measurements.is_phase).max(initial=0),
        read=excluded.read,
        paired=len(measurements.epoch),
        reasons=Finding("reasons-left-out", reasons=reasons[:LISTED_REASONS]) if reasons else None,
        advice=advice,
    )
