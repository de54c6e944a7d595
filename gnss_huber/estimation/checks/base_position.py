"""Where the base marker is taken to be: as given, as in its header, or at its own code solution."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gnss_huber.core.arrays import Floats
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.frames import enu_axes
from gnss_huber.core.observations import Observations
from gnss_huber.core.signals import SATELLITE_LIMIT
from gnss_huber.model.differencing.epochs import Epochs
from gnss_huber.model.differencing.lookup import any_code_m
from gnss_huber.model.differencing.single_point import code_positions_m
from gnss_huber.model.differencing.sky import locate, sightings
from gnss_huber.model.differencing.station import station_at
from gnss_huber.physics.orbits import Orbits

SAMPLED_EPOCHS = 120
REMEDY = "Give the base's known position with --base-xyz or --base-llh."


@dataclass(frozen=True)
class BasePosition:
    xyz_m: Floats  # (3,) of the marker
    source: str  # "given", "header" or "code solution"
    code_solution_distance_m: float | None  # None where the base sees too few satellites for a solution
    warnings: tuple[str, ...]


def place_base(
    base: Observations, orbits: Orbits, epochs: Epochs, given_m: ArrayLike | None, height_m: float | None
) -> BasePosition:
    own_m = _code_solution_m(base, orbits, epochs, height_m)
    warnings = []
    if given_m is not None:
        xyz_m, source = np.asarray(given_m, dtype=float), "given"
    elif base.header_xyz_m is not None:
        xyz_m, source = np.array(base.header_xyz_m), "header"
        warnings.append(
            f"The base position comes from the header of {base.name}. A header is often metres off, and that shifts "
            f"every result by as much. {REMEDY}"
        )
    elif own_m is not None:
        warning = (
            f"{base.name} has no position in its header, so the base stands at its own code solution. That is metres "
            f"off, and so is every position; only the vectors from the base are precise. {REMEDY}"
        )
        return BasePosition(own_m, "code solution", 0.0, (warning,))
    else:
        raise GnssHuberError(
            f"{base.name} has no position in its header, and too few satellites with orbits to compute one.\n{REMEDY}"
        )
    distance_m = None if own_m is None else float(np.linalg.norm(xyz_m - own_m))
    return BasePosition(xyz_m, source, distance_m, tuple(warnings))


def _code_solution_m(base: Observations, orbits: Orbits, epochs: Epochs, height_m: float | None) -> Floats | None:
    needed = np.unique(epochs.before)
    sample = needed[:: -(-len(needed) // SAMPLED_EPOCHS)]
    epoch, satellite = sightings(base, sample, np.ones(SATELLITE_LIMIT, dtype=bool))
    time_ns = base.time_ns[sample]
    sky = locate(epoch, satellite, orbits.select(satellite, time_ns[epoch]), time_ns, orbits)
    code_m = any_code_m(base, sample[sky.epoch], sky.satellite, ionosphere_free=True)
    positions_m = code_positions_m(sky, code_m, len(sample), np.zeros(3))
    solved = np.isfinite(positions_m[:, 0])
    if not solved.any():
        return None
    antenna_m = np.median(positions_m[solved], axis=0)
    return antenna_m - station_at(base, sample, height_m, None).offset_enu_m[0] @ enu_axes(antenna_m)
