"""What the data must have to give any solution, and the errors that say what it lacks."""

import numpy as np

from gnss_huber.core.arrays import Mask
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.observations import Observations
from gnss_huber.core.signals import SYSTEM_NAMES, SYSTEMS
from gnss_huber.core.times import time_text
from gnss_huber.estimation.checks.findings import span_text
from gnss_huber.model.differencing.epochs import Epochs
from gnss_huber.model.differencing.pairing import Paired
from gnss_huber.physics.orbits import NO_RECORD, REASONS, TOO_OLD, Orbits
from gnss_huber.readers.nav_sources import navigation_advice
from gnss_huber.settings import Settings

NO_ORBIT = (REASONS[NO_RECORD], REASONS[TOO_OLD])
NOTABLE_SHARE = 0.2  # of a system's values without an orbit
LISTED_REASONS = 4


def systems_of(observations: Observations) -> str:
    return "".join(system for system in SYSTEMS if any(key[0] == system for key in observations.signals))


def require_common_systems(rover: Observations, base: Observations, settings: Settings) -> str:
    common = "".join(each for each in systems_of(rover) if each in systems_of(base) and each in settings.systems)
    if not common:
        raise GnssHuberError(
            f"{rover.name} and {base.name} share none of the chosen systems ({system_names(settings.systems)}).\n"
            f"  {rover.name}  {system_names(systems_of(rover))}\n  {base.name}  {system_names(systems_of(base))}\n"
            "Change --systems, or get a base that tracks what the rover does."
        )
    return common


def require_code(observations: Observations, systems: str) -> None:
    if not any(np.isfinite(each.code_m).any() for key, each in observations.signals.items() if key[0] in systems):
        raise GnssHuberError(
            f"{observations.name} has no code (pseudoranges) of {system_names(systems)}, only phase, "
            f"{span_text(observations.time_ns)}.\nWithout code a receiver's clock is unknown, and so is when it "
            "measured. Convert the log again with the C observation types."
        )


def require_orbits(rover: Observations, orbits: Orbits, epochs: Epochs, systems: str) -> None:
    seen = [
        100 * SYSTEMS.index(system) + np.unique(series.prn).astype(np.int16)
        for (system, _), series in rover.signals.items()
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
            + str(navigation_advice(first_ns, last_ns, systems))
        )


def require_positions(paired: Paired, solved: Mask, rover: Observations, base: Observations) -> None:
    if solved.any():
        return
    measurements, excluded = paired.measurements, paired.receivers.rover_exclusions
    code = ~measurements.is_phase
    most = measurements.satellite_counts(code).max(initial=0)
    reasons = [f"  {count:9}  {reason}\n" for reason, count in list(excluded.reasons().items())[:LISTED_REASONS]]
    advice = "Lower --elevation-mask, widen --systems, or check both files with gnss-huber inspect."
    if sum(excluded.reasons().get(reason, 0) for reason in NO_ORBIT) > NOTABLE_SHARE * excluded.read:
        time_ns = measurements.epochs.time_ns
        advice = str(navigation_advice(int(time_ns[0]), int(time_ns[-1]), systems_of(rover)))
    raise GnssHuberError(
        f"None of the {len(solved)} epochs that {rover.name} and {base.name} share has enough satellites. A position "
        f"needs code from four, and one more for each further system; the best epoch has {most}.\n"
        f"Of the rover's {excluded.read} measurements, {len(code)} were paired with the base's"
        f"{', and most others were left out for these reasons:' if reasons else '.'}\n{''.join(reasons)}{advice}"
    )


def system_names(systems: str) -> str:
    return ", ".join(SYSTEM_NAMES[system] for system in systems) or "none"
