"""The tables of positions and of their convergence."""

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.frames import AXES, enu_axes, geodetic
from gnss_huber.core.signals import SATELLITE_LIMIT
from gnss_huber.core.solution import Table
from gnss_huber.core.times import to_datetime
from gnss_huber.estimation.concluding.stage import Estimate
from gnss_huber.estimation.describing.motion import doppler_flags
from gnss_huber.estimation.preparing.stage import Stations
from gnss_huber.estimation.solving.history import PointLook
from gnss_huber.model.by_label import in_runs, medians
from gnss_huber.model.epoch_fit import Design, precision_m2, sd_3d_m
from gnss_huber.model.linearise import LARGEST_PDOP, Linearised
from gnss_huber.model.occupations import MOVING

ANY_HEADING_DEG = 360 / 12**0.5  # the standard deviation of one that is spread evenly


def row_of_block(problem: Linearised) -> Ints:
    """(B,) each block's row in the positions table. Static mode has none for the way between occupations."""
    model = problem.model
    return model.occupations.of_epoch[model.epoch] if model.occupations.count else np.arange(len(model.epoch))


def first_blocks(problem: Linearised) -> Ints:
    """The first block of each row of the positions table."""
    row = row_of_block(problem)
    return np.unique(row, return_index=True)[1][int(MOVING in row) :]


def positions_table(problem: Linearised, estimate: Estimate, stations: Stations, velocity_m_s: Floats) -> Table:
    positions, fit, odometry = estimate.positions, estimate.residuals, stations.odometry
    track, time_ns = stations.receivers.base_track, stations.receivers.time_ns
    model, measurements = problem.model, problem.measurements
    first = first_blocks(problem)
    position_m = positions.xyz_m[first]
    base_m = track.marker_m[model.epoch[first]]
    axes, vector_m = enu_axes(position_m), np.einsum("kij,kj->ki", enu_axes(base_m), position_m - base_m)
    covariance_m2 = axes @ positions.covariance_m2[first] @ axes.transpose(0, 2, 1)

    row = np.full(measurements.epochs.count, MOVING)
    row[model.epoch] = row_of_block(problem)
    used = np.zeros((len(first) + 1, SATELLITE_LIMIT), dtype=bool)
    seen = measurements.seen(slice(None))
    used[row[measurements.sighting_epoch[seen]], measurements.sighting_satellite[seen]] = True
    ages_s = np.zeros(len(first) + 1)
    np.maximum.at(ages_s, row, measurements.epochs.age_s)
    flagged = measurements.epoch[fit.outlier]
    if odometry:
        shifts = odometry.doppler.sighting[doppler_flags(problem, odometry.doppler)[1]]
        flagged = np.append(flagged, measurements.sighting_epoch[shifts])
    velocity = {}
    if not model.occupations.count:
        velocity = _by_axis("velocity_{}_m_s", np.einsum("kij,kj->ki", axes, velocity_m_s))
    moving = {}
    if track.sd_m is not None:
        moving = direction_columns(vector_m, covariance_m2) | {"base_sd_m": track.sd_m[model.epoch[first]]}
    dilutions = _dilutions(problem, np.flatnonzero(seen), enu_axes(np.median(position_m, axis=0))[2])
    return {
        "time_gpst": to_datetime(time_ns[model.epoch[first]]),
        **({"point": np.array(model.occupations.names)} if model.occupations.count else {}),
        **dict(zip(("x_m", "y_m", "z_m"), position_m.T, strict=True)),
        **dict(zip(("lat_deg", "lon_deg", "height_m"), geodetic(position_m), strict=True)),
        **_by_axis("{}_m", vector_m),
        **_by_axis("sd_{}_m", _sd_m(covariance_m2)),
        "status": positions.status[first],
        "satellites": used[:-1].sum(axis=1),
        "outliers": np.bincount(row[flagged] + 1, minlength=len(first) + 1)[1:],
        **{f"cov_{AXES[a]}_{AXES[b]}_m2": covariance_m2[:, a, b] for a, b in ((0, 1), (0, 2), (1, 2))},
        "age_s": ages_s[:-1],
        "ratio": positions.ratio[first],
        **_by_axis("ls_shift_{}_m", np.einsum("kij,kj->ki", axes, estimate.least_squares_m[first] - position_m)),
        **velocity,
        **{name: medians(row + 1, dop, len(first) + 1)[1:] for name, dop in dilutions.items()},
        **moving,
    }


def direction_columns(vector_m: Floats, covariance_m2: Floats) -> Table:
    """Heading, pitch and length of (K, 3) east, north and up, with their standard deviations to first order."""
    east_m, north_m, up_m = vector_m.T
    heading, level_m = np.arctan2(east_m, north_m), np.hypot(east_m, north_m).clip(min=1e-9)
    pitch, length_m = np.arctan2(up_m, level_m), np.hypot(level_m, up_m)
    right = np.column_stack([np.cos(heading), -np.sin(heading), np.zeros(len(heading))])
    along = vector_m / length_m[:, None]
    right_m, above_m, along_m = (
        np.sqrt(np.abs(np.einsum("ki,kij,kj->k", axis, covariance_m2, axis)))
        for axis in (right, np.cross(right, along), along)
    )
    return {
        "heading_deg": np.degrees(heading) % 360,
        "pitch_deg": np.degrees(pitch),
        "length_m": length_m,
        "sd_heading_deg": np.degrees(right_m / level_m).clip(max=ANY_HEADING_DEG),
        "sd_pitch_deg": np.degrees(above_m / length_m).clip(max=ANY_HEADING_DEG / 2),
        "sd_length_m": along_m,
    }


def convergence_table(problem: Linearised, looks: list[PointLook], xyz_m: Floats, time_ns: Ints) -> Table:
    block = np.searchsorted(problem.model.epoch, [look.epoch for look in looks])
    axes = enu_axes(xyz_m[0])
    offset_m = np.reshape([look.position_m for look in looks], (-1, 3)) - xyz_m[block]
    covariance_m2 = np.reshape([look.covariance_m2 for look in looks], (-1, 3, 3))
    return {
        "position": row_of_block(problem)[block],
        "time_gpst": to_datetime(time_ns[problem.model.epoch[block]]),
        **_by_axis("{}_m", offset_m @ axes.T),
        **_by_axis("sd_{}_m", _sd_m(axes @ covariance_m2 @ axes.T)),
    }


def _dilutions(problem: Linearised, sighting: Ints, up: Floats) -> Table:
    """(K,) PDOP and HDOP of these sightings, with a clock for each system; NaN where they give no position."""
    measurements = problem.measurements
    epoch, system = measurements.sighting_epoch[sighting], measurements.sighting_satellite[sighting] // 100
    design = Design(epoch, measurements.epochs.count, system, problem.view.slope, sighting)
    cofactors = np.full((design.count, 3, 3), np.nan)

    def fill(span: slice, at: slice) -> None:
        cofactors[span] = precision_m2(design.part(span, at), 1.0)

    in_runs(fill, epoch)
    pdop = sd_3d_m(cofactors)
    pdop = np.where(pdop < LARGEST_PDOP, pdop, np.nan)
    return {"pdop": pdop, "hdop": np.sqrt(np.abs(pdop**2 - cofactors @ up @ up))}


def _by_axis(pattern: str, values: Floats) -> Table:
    return {pattern.format(name): values[:, axis] for axis, name in enumerate(AXES)}


def _sd_m(covariance_m2: Floats) -> Floats:
    return np.sqrt(np.abs(np.diagonal(covariance_m2, axis1=1, axis2=2)))
