"""The rover's velocity, and its Doppler shifts as rows of the measurements table."""

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.signals import satellite_names
from gnss_huber.core.solution import Table
from gnss_huber.core.times import SECOND_NS, to_datetime
from gnss_huber.estimation.fitting import OUTLIER_SD
from gnss_huber.estimation.trajectory import Trajectory
from gnss_huber.model.linearise import Linearised
from gnss_huber.model.motion.doppler import Doppler
from gnss_huber.model.motion.odometry import Odometry

LONGEST_DIFFERENCE_S = 5.0  # a change of position over a longer time is no velocity at an instant
DIFFERENCE_SD_M = 0.01  # of a step that phases measure


def velocity_m_s(problem: Linearised, trajectory: Trajectory, odometry: Odometry | None, time_ns: Ints) -> Floats:
    """(B, 3) Earth-fixed: Doppler's, or the derivative of the positions where that is sharper. NaN with neither."""
    epoch = problem.model.epoch
    velocity: Floats = np.full((len(epoch), 3), np.nan)
    sd_m_s: Floats = np.full(len(epoch), np.inf)
    if len(epoch) > 2:
        time_s = (time_ns[epoch] - time_ns[epoch[0]]) / SECOND_NS
        steps_s, velocity = np.diff(time_s), np.gradient(trajectory.position_m, time_s, axis=0, edge_order=2)
        lapse_s = np.pad(np.maximum(steps_s[1:], steps_s[:-1]), 1, mode="edge")
        bend_m_s = np.pad(np.linalg.norm(np.diff(velocity, 2, axis=0), axis=1), 1, mode="edge") / 6
        sd_m_s = np.hypot(bend_m_s, np.where(trajectory.has_phase, DIFFERENCE_SD_M, 1.0) / lapse_s)
        velocity[lapse_s > LONGEST_DIFFERENCE_S], sd_m_s[lapse_s > LONGEST_DIFFERENCE_S] = np.nan, np.inf
    if odometry:
        fit = odometry.doppler.fit
        sharper = np.trace(fit.covariance_m2[epoch], axis1=1, axis2=2) < np.minimum(sd_m_s, 1.0) ** 2
        velocity[sharper] = fit.shift_m[epoch[sharper]]
    return velocity


def doppler_flags(problem: Linearised, doppler: Doppler) -> tuple[Mask, Mask]:
    """The shifts at epochs that have a position, and those of them that are flagged."""
    shown = np.isin(problem.measurements.sighting_epoch[doppler.sighting], problem.model.epoch)
    return shown, shown & (np.abs(doppler.fit.normalised) > OUTLIER_SD)


def with_doppler(table: Table, problem: Linearised, doppler: Doppler, time_ns: Ints) -> Table:
    """The measurements table with the shifts after each epoch's code and phase."""
    measurements, view, fit = problem.measurements, problem.view, doppler.fit
    shown, flagged = doppler_flags(problem, doppler)
    if not shown.any():
        return table
    at = doppler.sighting
    rows = {
        "time_gpst": to_datetime(time_ns)[measurements.sighting_epoch[at]],
        "satellite": satellite_names(measurements.sighting_satellite[at]),
        "signal": np.array([code for _, code in doppler.keys], dtype="S")[doppler.key],
        "kind": np.full(len(at), b"doppler"),
        "residual_m": fit.residual_m.astype(np.float32),
        "normalised_residual": fit.normalised,
        "weight": fit.weight,
        "elevation_deg": np.degrees(view.elevation_rad[at]),
        "azimuth_deg": np.degrees(view.azimuth_rad[at]),
        "cn0_dbhz": doppler.cn0_dbhz,
        "outlier": flagged,
        "sd_m": fit.sd_m,
        "base_cn0_dbhz": np.broadcast_to(np.nan, len(at)),
        "arc": np.broadcast_to(-1, len(at)),
    }
    place = np.searchsorted(table["time_gpst"], rows["time_gpst"][shown], side="right")
    added = np.zeros(len(table["kind"]) + len(place), dtype=bool)
    added[place + np.arange(len(place))] = True
    for name, values in table.items():  # one at a time, to keep a long session's memory low
        table[name] = np.empty(len(added), rows[name].dtype if name == "kind" else values.dtype)
        table[name][~added], table[name][added] = values, rows.pop(name)[shown]
    return table
