"""Every warning about a baseline, gathered from the checks: why the data gave less than it might have."""

from typing import Any

import numpy as np

from gnss_huber.core.arrays import Mask
from gnss_huber.core.observations import Observations
from gnss_huber.core.signals import SATELLITE_LIMIT, SYSTEM_NAMES, SYSTEMS, satellite_name
from gnss_huber.core.times import time_text
from gnss_huber.estimation.baseline_data import BaselineData
from gnss_huber.estimation.checks.findings import length_text
from gnss_huber.estimation.checks.requirements import NO_ORBIT, NOTABLE_SHARE, systems_of
from gnss_huber.estimation.checks.stillness import Move
from gnss_huber.estimation.estimate import Estimate
from gnss_huber.estimation.preparation import Prepared
from gnss_huber.estimation.trajectory import Trajectory
from gnss_huber.model.differencing.epochs import NO_BASE, Epochs
from gnss_huber.model.differencing.exclusions import ExclusionCounts, count_rows
from gnss_huber.model.differencing.pairing import Receivers
from gnss_huber.model.differencing.sky import sightings
from gnss_huber.model.differencing.station import Station
from gnss_huber.model.linearise import Linearised
from gnss_huber.model.occupations import MOVING
from gnss_huber.physics.orbits import NO_RECORD, TOO_OLD
from gnss_huber.readers.nav_sources import navigation_advice
from gnss_huber.solver.minimum import Minimum

NOTABLE_EPOCHS = 0.01
SAMPLED_EPOCHS = 200
STALE_S = 2 * 3600
FEELS_ORBITS_M = 5000.0


def gather_warnings(data: BaselineData, prepared: Prepared, estimate: Estimate) -> list[Any]:
    problem, stations, rover, base = prepared.problem, prepared.stations, data.rover, data.base
    receivers, from_book = stations.receivers, bool(data.settings.points)
    length_m = float(np.median(np.linalg.norm(problem.model.marker_m - stations.origin.xyz_m, axis=1)))
    return [
        *stations.origin.warnings,
        *(_move_warning(move, from_book) for move in stations.moves),
        *stations.held_warnings,
        *(() if from_book else occupation_warnings(problem, rover)),
        *base_warnings(receivers.base, problem.measurements.epochs, base),
        *stations.antennas.warnings,
        *system_warnings(problem, receivers.rover_exclusions, data),
        *orbit_warnings(receivers, length_m),
        *result_warnings(problem, estimate.minimum, estimate.trajectory, base),
        *estimate.warnings,
    ]


def _move_warning(move: Move, from_book: bool) -> str:
    remedy = "Use --mode kinematic, or cut the span with --start and --end."
    if from_book:
        remedy = "Correct its start and end in the field book, or measure it again."
    return (
        f"The rover moved during the occupation of {move.point}, first near {time_text(move.time_ns)}, and came up "
        f"to {move.distance_m:.2f} m from its median position. The static result is then no position of the marker. "
        + remedy
    )


def system_warnings(problem: Linearised, excluded: ExclusionCounts, data: BaselineData) -> list[str]:
    """For a system that both receivers track or that was asked for by name, and that gave little or nothing."""
    rover, base, settings = data.rover, data.base, data.settings
    measurements, warnings, orbitless = problem.measurements, [], ""
    counts = count_rows(measurements, slice(None), "")
    for system in settings.systems:
        lacking = [each.name for each in (rover, base) if system not in systems_of(each)]
        reasons, used, name = excluded.reasons(system), counts[system, ""], SYSTEM_NAMES[system]
        if lacking:
            if len(settings.systems) < len(SYSTEMS):
                warnings.append(f"{name} was asked for, but is not in {' or '.join(lacking)}. Check --systems.")
        elif sum(reasons.get(reason, 0) for reason in NO_ORBIT) > NOTABLE_SHARE * (used + sum(reasons.values())):
            orbitless += system
        elif not used and reasons:
            warnings.append(
                f"{name} contributed nothing. The commonest reason was: {next(iter(reasons))}. "
                "gnss-huber inspect shows what each file holds."
            )
    if orbitless:
        time_ns = measurements.epochs.time_ns
        advice = navigation_advice(int(time_ns[0]), int(time_ns[-1]), orbitless)
        lost = sum(excluded.reasons(orbitless).get(reason, 0) for reason in NO_ORBIT)
        warnings.append(
            f"{lost} of the {excluded.read} measurements in {rover.name} ({lost / excluded.read:.0%}) were left "
            f"out for want of orbits: those of {_orbitless_satellites(data, measurements.epochs, orbitless)}. "
            f"The other {len(np.unique(measurements.satellite))} satellites were used. {advice}"
        )
    return warnings


def _orbitless_satellites(data: BaselineData, epochs: Epochs, systems: str) -> str:
    """By name, or `all of GLONASS`."""
    sample = np.arange(0, epochs.count, epochs.count // SAMPLED_EPOCHS + 1)
    wanted = np.isin(np.arange(SATELLITE_LIMIT) // 100, [SYSTEMS.index(system) for system in systems])
    epoch, satellite = sightings(data.rover, epochs.rover[sample], wanted)
    lacking = np.isin(data.orbits.select(satellite, epochs.time_ns[sample[epoch]]), (NO_RECORD, TOO_OLD))
    names = []
    for system in systems:
        own = satellite // 100 == SYSTEMS.index(system)
        listed = map(satellite_name, np.unique(satellite[own & lacking]).tolist())
        names.append(f"all of {SYSTEM_NAMES[system]}" if lacking[own].all() else " ".join(listed))
    return ", ".join(names)


def occupation_warnings(problem: Linearised, rover: Observations) -> list[str]:
    """For a static job whose file says that the antenna moved off, and never that it stopped again."""
    model = problem.model
    moving = model.occupations.of_epoch[model.epoch] == MOVING
    if model.occupations.count != 1 or not moving[-1]:
        return []
    since = time_text(problem.measurements.epochs.time_ns[model.epoch[np.flatnonzero(~moving)[-1] + 1]])
    return [
        f"{rover.name} marks the antenna as moving from {since} on, so the static result is of the {(~moving).sum()} "
        f"epochs at rest, out of {len(moving)}. For the others, use --mode kinematic."
    ]


def orbit_warnings(receivers: Receivers, length_m: float) -> list[str]:
    if receivers.orbit_age_s < STALE_S or length_m < FEELS_ORBITS_M:
        return []
    return [
        f"The broadcast orbits are typically {receivers.orbit_age_s / 3600:.1f} hours from their reference times, "
        "which can cost a few millimetres per km. Use a navigation file for the whole day, or name an SP3 file."
    ]


def result_warnings(problem: Linearised, minimum: Minimum, trajectory: Trajectory, base: Observations) -> list[str]:
    epochs, solved, status = problem.measurements.epochs, problem.model.epoch, trajectory.status
    due = epochs.count + len(epochs.left_out[NO_BASE])
    unshared = int(epochs.served.sum() - epochs.served[solved].sum())
    unserved = due - len(solved) - unshared
    from_code, bridged = status == "code", status == "bridged"
    sentences = {
        f"{unserved} of {due} epochs have no position because {base.name} has no data near them. Get base data that "
        "covers the rover's whole span.": unserved,
        f"{unshared} of {due} epochs have no position because rover and base share too few satellites with orbits. A "
        "lower --elevation-mask or more systems may help.": unshared,
        f"{from_code.sum()} of {due} epochs have too little carrier phase, so their positions come from the code. "
        f"{_precision_text(trajectory, from_code)} gnss-huber inspect shows which signals have phase.": from_code.sum(),
        f"{bridged.sum()} of {due} epochs share too few satellites with the base, so they are bridged by the rover's "
        f"motion. {_precision_text(trajectory, bridged)}": bridged.sum(),
    }
    warnings = [sentence for sentence, count in sentences.items() if count > NOTABLE_EPOCHS * due]
    if not minimum.converged:
        warnings.append(
            f"The solver had not reached the minimum after {minimum.iterations} iterations, so the positions may "
            "be further off than stated. Look for a bad satellite or span in the report, and leave it out."
        )
    return warnings


def _precision_text(trajectory: Trajectory, blocks: Mask) -> str:
    sd_3d_m = np.sqrt(np.trace(trajectory.covariance_m2[blocks], axis1=1, axis2=2))
    usual, worst = map(length_text, np.percentile(sd_3d_m if len(sd_3d_m) else 0.0, [50, 100]))
    return f"Their standard deviations are typically {usual} and up to {worst}, in three dimensions."


def base_warnings(station: Station, epochs: Epochs, base: Observations) -> list[str]:
    setups = [base.setups[index] for index in np.unique(station.setup[epochs.before])]
    if len({setup.marker for setup in setups}) == 1 and not any(setup.new_site for setup in setups[1:]):
        return []
    return [
        f"{base.name} marks more than one site, but a base must stand still, and all of it was placed at one position. "
        "Check that the rover's file comes first, or cut the span with --start and --end."
    ]
