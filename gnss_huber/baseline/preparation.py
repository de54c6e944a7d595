"""From two receivers' observations to the model that the estimator runs on."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from gnss_huber.arrays import Floats
from gnss_huber.baseline import shortfalls
from gnss_huber.baseline.antennas import BAND_OFFSET_M, AntennaDoubt, judge_antennas
from gnss_huber.baseline.base_position import BasePosition, place_base
from gnss_huber.baseline.calibration import free_track, settle_weights
from gnss_huber.baseline.motion import motion_warnings
from gnss_huber.baseline.noise import nominal_noise
from gnss_huber.baseline.weighing import Weights
from gnss_huber.corrections import Calibrations
from gnss_huber.frames import geodetic
from gnss_huber.model import atmosphere
from gnss_huber.model.epochs import choose_epochs
from gnss_huber.model.lasting import POSITION_PRIOR_M
from gnss_huber.model.linearise import Linearised, code_shifts_m, linearise
from gnss_huber.model.measure import Receivers, measure
from gnss_huber.model.occupations import MOVING, always_moving, find_occupations
from gnss_huber.observations import Observations
from gnss_huber.orbits import Orbits
from gnss_huber.progress import Progress
from gnss_huber.settings import Settings


@dataclass(frozen=True)
class Prepared:
    problem: Linearised
    weights: Weights
    receivers: Receivers
    origin: BasePosition
    antennas: AntennaDoubt
    warnings: tuple[str, ...]


def prepare(
    rover: Observations,
    base: Observations,
    orbits: Orbits,
    settings: Settings,
    base_xyz_m: ArrayLike | None,
    calibrations: Calibrations | None,
    progress: Progress,
) -> Prepared:
    progress("Pairing the receivers", 0.0)
    epochs = choose_epochs(rover, base, settings)
    shortfalls.require_orbits(rover, orbits, epochs, shortfalls.require_common_systems(rover, base, settings))
    origin = place_base(base, orbits, epochs, base_xyz_m, settings.base_height_m)
    paired = measure(rover, base, orbits, epochs, origin.xyz_m, calibrations, settings)
    measurements, receivers = paired.measurements, paired.receivers
    shift_m, solved = code_shifts_m(measurements, paired.view)
    shortfalls.require_positions(paired, solved, rover, base)

    progress("Estimating the noise", 0.0)
    code_m, c = paired.marker_m + shift_m, np.inf if settings.loss == "ls" else settings.huber_c
    stations = {"rover": (rover, receivers.rover), "base": (base, receivers.base)}
    antennas = judge_antennas(stations, measurements.groups, calibrations is not None)
    nominal = nominal_noise(measurements, _priors_m(code_m[solved], origin.xyz_m, antennas))
    track, noise = free_track(paired, code_m, solved, nominal, c)

    occupations = always_moving(len(solved))
    if settings.mode == "static":
        occupations = find_occupations(rover.setups, receivers.rover.setup, solved)
    moved = motion_warnings(occupations, epochs.time_ns, track)
    marker_m, code_m = (each if moved else occupations.held(each) for each in (track.position_m, code_m))
    marker_m = np.where(np.isfinite(marker_m), marker_m, code_m)
    occupations = replace(occupations, still=occupations.still & (not moved))
    usable = solved | (occupations.of_epoch != MOVING)  # at rest, even two satellites contribute

    progress("Estimating the noise", 0.4)
    view = paired.view_from(marker_m)
    del paired  # a long session needs the memory
    problem = linearise(measurements, view, marker_m, usable, occupations, nominal.priors_m)
    del measurements
    receivers = replace(receivers, rover_ledger=receivers.rover_ledger.less(problem.dropped))
    warnings = (
        *origin.warnings,
        *moved,
        *shortfalls.occupation_warnings(problem, rover),
        *shortfalls.base_warnings(receivers.base, epochs, base),
        *antennas.warnings,
        *shortfalls.system_warnings(problem, receivers.rover_ledger, rover, base, settings),
        *shortfalls.orbit_warnings(receivers, float(np.median(np.linalg.norm(marker_m - origin.xyz_m, axis=1)))),
    )
    return Prepared(problem, settle_weights(problem, Weights(noise, c), nominal), receivers, origin, antennas, warnings)


def _priors_m(marker_m: Floats, base_m: Floats, antennas: AntennaDoubt) -> dict[str, float]:
    """For the far end of the track `marker_m` (n, 3), leaving out what is negligible."""
    length_m = float(np.percentile(np.linalg.norm(marker_m - base_m, axis=1), 90))
    rise_m = float(np.percentile(np.abs(geodetic(marker_m)[2] - geodetic(base_m)[2]), 90))
    priors_m = {"position": POSITION_PRIOR_M, "band offset": BAND_OFFSET_M if antennas.height_sd_m else 0.0}
    priors_m |= atmosphere.priors_m(length_m, rise_m)
    return {name: sd_m for name, sd_m in priors_m.items() if sd_m > atmosphere.NEGLIGIBLE_M}
