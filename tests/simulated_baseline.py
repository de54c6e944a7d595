"""The estimator run on a simulation in memory, and its errors against the truth."""

from dataclasses import replace

import numpy as np

from gnss_huber.core.frames import enu_axes
from gnss_huber.core.times import from_datetime
from gnss_huber.estimation import solve_baseline
from gnss_huber.jobs.simulate import Scenario
from gnss_huber.physics.orbits import Orbits
from gnss_huber.settings import Settings

CLEAN = Scenario(systems="GE", outliers=0, slips=0)


def solve(run, *, precise=(), calibrations=None, **settings):
    orbits, base_xyz_m = Orbits(run.ephemerides, precise), np.array(run.base_xyz_m)
    return solve_baseline(
        run.rover, run.base, orbits, Settings(**settings), base_xyz_m=base_xyz_m, calibrations=calibrations
    )


def xyz_m(solution):
    return np.column_stack([solution.tables["positions"][f"{axis}_m"] for axis in "xyz"])


def sd_enu_m(solution):
    return np.column_stack([solution.tables["positions"][f"sd_{axis}_m"] for axis in ("east", "north", "up")])


def epochs_of(times, run):
    """Results are in GPS time, which differs from the rover's tags by its clock error of up to a millisecond or so."""
    return np.searchsorted(run.truth.time_ns, from_datetime(times) - 2_000_000)


def tags_ns(times, run):
    return run.truth.time_ns[epochs_of(times, run)]


def errors_enu_m(solution, run):
    truth_m = run.truth.xyz_m[epochs_of(solution.tables["positions"]["time_gpst"], run)]
    return (xyz_m(solution) - truth_m) @ enu_axes(truth_m[0]).T


def distances_m(solution, run):
    return np.linalg.norm(errors_enu_m(solution, run), axis=1)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def keeping(observations, wanted):
    """Only the rows of each series for which `wanted(system, series)` is true."""
    signals = {}
    for key, series in observations.signals.items():
        rows = wanted(key[0], series)
        signals[key] = series.take(rows)
    return replace(observations, signals=signals)
