"""Why the data gave no solution, or less than it might have, in words."""

import numpy as np

from gnss_huber.arrays import Mask
from gnss_huber.baseline.fitting import Fit
from gnss_huber.baseline.track import Track
from gnss_huber.errors import GnssHuberError
from gnss_huber.model.epochs import NO_BASE, Epochs
from gnss_huber.model.ledger import Ledger
from gnss_huber.model.linearise import Linearised
from gnss_huber.model.measure import Paired, Receivers
from gnss_huber.model.occupations import MOVING
from gnss_huber.model.station import Station
from gnss_huber.nav_sources import navigation_advice
from gnss_huber.observations import Observations
from gnss_huber.orbits import NO_RECORD, REASONS, TOO_OLD, Orbits
from gnss_huber.settings import Settings
from gnss_huber.signals import SYSTEM_NAMES, SYSTEMS
from gnss_huber.times import time_text

NO_ORBIT = (REASONS[NO_RECORD], REASONS[TOO_OLD])
NOTABLE_SHARE = 0.2  # of a system's values without an orbit
NOTABLE_EPOCHS = 0.01
LISTED_REASONS = 4
STALE_S = 2 * 3600
FEELS_ORBITS_M = 5000.0


def systems_of(observations: Observations) -> str:
    return "".join(system for system in SYSTEMS if any(key[0] == system for key in observations.tracks))


def require_common_systems(rover: Observations, base: Observations, settings: Settings) -> str:
    common = "".join(each for each in systems_of(rover) if each in systems_of(base) and each in settings.systems)
    if not common:
        raise GnssHuberError(
            f"{rover.name} and {base.name} share none of the chosen systems ({_names(settings.systems)}).\n"
            f"  {rover.name}  {_names(systems_of(rover))}\n  {base.name}  {_names(systems_of(base))}\n"
            "Change --systems, or get a base that tracks what the rover does."
        )
    return common


def require_orbits(rover: Observations, orbits: Orbits, epochs: Epochs, systems: str) -> None:
    seen = [
        100 * SYSTEMS.index(system) + np.unique(track.prn).astype(np.int16)
        for (system, _), track in rover.tracks.items()
        if system in systems
    ]
    satellite, time_ns = np.meshgrid(np.unique(np.concatenate(seen)), epochs.time_ns[:: epochs.count // 100 + 1])
    if np.isin(orbits.select(satellite.ravel(), time_ns.ravel()), (NO_RECORD, TOO_OLD)).all():
        first_ns, last_ns = int(epochs.time_ns[0]), int(epochs.time_ns[-1])
        spans = [
            f"  {SYSTEM_NAMES[key]:12}  {time_text(a)} to {time_text(b)}\n" for key, (a, b) in orbits.coverage().items()
        ]
        raise GnssHuberError(
            "The navigation data does not cover the observations.\n"
            f"  observations  {time_text(first_ns)} to {time_text(last_ns)}\n{''.join(spans)}"
            + navigation_advice(first_ns, last_ns, systems)
        )


def require_positions(paired: Paired, solved: Mask, rover: Observations, base: Observations) -> None:
    if solved.any():
        return
    measurements, ledger = paired.measurements, paired.receivers.rover_ledger
    code = ~measurements.is_phase
    most = np.bincount(measurements.sighting_epoch[np.unique(measurements.rows.sighting[code])]).max(initial=0)
    reasons = [f"  {count:9}  {reason}\n" for reason, count in list(ledger.reasons().items())[:LISTED_REASONS]]
    advice = "Lower --elevation-mask, widen --systems, or check both files with gnss-huber inspect."
    if sum(ledger.reasons().get(reason, 0) for reason in NO_ORBIT) > NOTABLE_SHARE * ledger.read:
        time_ns = measurements.epochs.time_ns
        advice = navigation_advice(int(time_ns[0]), int(time_ns[-1]), systems_of(rover))
    raise GnssHuberError(
        f"None of the {len(solved)} epochs that {rover.name} and {base.name} share has enough satellites. A position "
        f"needs code from four, and one more for each further system; the best epoch has {most}.\n"
        f"Of the rover's {ledger.read} measurements, {len(code)} were paired with the base's"
        f"{', and most others were left out for these reasons:' if reasons else '.'}\n{''.join(reasons)}{advice}"
    )


def system_warnings(
    problem: Linearised, ledger: Ledger, rover: Observations, base: Observations, settings: Settings
) -> list[str]:
    """For a system that both receivers track or that was asked for by name, and that gave little or nothing."""
    measurements, warnings, orbitless = problem.measurements, [], ""
    counts = np.bincount(measurements.satellite // 100, minlength=len(SYSTEMS))
    for system in settings.systems:
        lacking = [each.name for each in (rover, base) if system not in systems_of(each)]
        reasons, used, name = ledger.reasons(system), counts[SYSTEMS.index(system)], SYSTEM_NAMES[system]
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
        warnings.append(f"Measurements of {_names(orbitless)} were left out for want of orbits. {advice}")
    return warnings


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


def result_warnings(problem: Linearised, fit: Fit, track: Track, base: Observations) -> list[str]:
    code_epochs = int((~track.has_phase).sum())
    epochs, solved = problem.measurements.epochs, len(problem.model.epoch)
    unserved = len(epochs.left_out[NO_BASE])
    due = epochs.count + unserved
    sentences = {
        f"{unserved} of {due} epochs have no position because {base.name} has no data near them. Get base data that "
        "covers the rover's whole span.": unserved,
        f"{epochs.count - solved} of {due} epochs have no position because rover and base share too few satellites "
        "with orbits. A lower --elevation-mask or more systems may help.": epochs.count - solved,
        f"{code_epochs} of {due} epochs have too little carrier phase, so their positions come from the code and are "
        "good to a metre or so. gnss-huber inspect shows which signals have phase.": code_epochs,
    }
    warnings = [sentence for sentence, count in sentences.items() if count > NOTABLE_EPOCHS * due]
    if not fit.minimum.converged:
        warnings.append(
            f"The solver had not reached the minimum after {fit.minimum.iterations} iterations, so the positions may "
            "be further off than stated. Look for a bad satellite or span in the report, and leave it out."
        )
    return warnings


def base_warnings(station: Station, epochs: Epochs, base: Observations) -> list[str]:
    setups = [base.setups[index] for index in np.unique(station.setup[epochs.before])]
    if len({setup.marker for setup in setups}) == 1 and not any(setup.new_site for setup in setups[1:]):
        return []
    return [
        f"{base.name} marks more than one site, but a base must stand still, and all of it was placed at one position. "
        "Check that the rover's file comes first, or cut the span with --start and --end."
    ]


def _names(systems: str) -> str:
    return ", ".join(SYSTEM_NAMES[system] for system in systems) or "none"
