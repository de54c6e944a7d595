"""Satellites whose code does not fit: a wrong orbit if both receivers say so, and a wrong label if only one does."""

import numpy as np

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.core.observations import Observations
from gnss_huber.core.signals import SYSTEMS, satellite_name
from gnss_huber.estimation.checks.findings import Finding, length_text, span_text
from gnss_huber.estimation.checks.screening.editing import with_signals
from gnss_huber.estimation.checks.screening.own_solution import OwnSolution
from gnss_huber.physics.orbits import MAX_AGE_S, Orbits

WRONG_ORBIT_M = 100.0  # in range, for a fresh record
AGED_ORBIT_M = 2000.0  # more, at the greatest age that a record is used at
WRONG_LABEL_M = 1000.0  # no reflection is that long
LEAST_SHARE = 0.2  # of a record's sightings
FEWEST_SAMPLES = 3
NOT_THIS_SATELLITE = "code that does not fit the satellite's orbit"


def refuted_files(orbits: Orbits) -> list[Finding]:
    return [
        Finding(
            f"The precise orbits in {file.name}, {span_text(file.time_ns)}, lie {length_text(miss_m)} from the "
            "broadcast ones, as if in another time scale than the file states. The broadcast orbits were used instead."
        )
        for file, miss_m in orbits.refuted
    ]


def drop_wrong_orbits(
    rover: OwnSolution, base: OwnSolution, orbits: Orbits, wholly: bool
) -> tuple[Orbits, dict[int, Finding]]:
    """Without the records that both receivers miss alike, or `wholly` without their satellites; findings by satellite.

    A rival or a neighbour then takes a record's place.
    """
    rover_off, base_off = (_beyond(own, _orbit_limit_m(own, orbits)) for own in (rover, base))
    wrong, findings = [], {}
    for record in np.intersect1d(rover.record[rover_off], base.record[base_off]).tolist():
        ours, theirs = rover_off & (rover.record == record), base_off & (base.record == record)
        rover_m, base_m = float(np.median(rover.fit.residual[ours])), float(np.median(base.fit.residual[theirs]))
        if theirs.sum() > LEAST_SHARE * (base.record == record).sum() and abs(rover_m - base_m) < 0.5 * abs(base_m):
            wrong.append(record)
            satellite = int(base.satellite[theirs][0])
            span = span_text(base.time_ns[base.epoch[base_off & (base.satellite == satellite)]])
            findings[satellite] = Finding(
                f"The {'precise' if orbits.is_precise(record) else 'broadcast'} orbit of {satellite_name(satellite)} "
                f"misses the code of both {rover.observations.name} and {base.observations.name} by "
                f"{length_text(abs(base_m))} {span}. Its faulty records were not used."
            )
    return (orbits.without(wrong, list(findings) if wholly else []) if wrong else orbits), findings


def drop_wrong_satellites(own: OwnSolution, orbits: Orbits) -> tuple[Observations, list[Finding]]:
    """Without each such satellite, from the last sample at which it fits to the next.

    A brief error of one satellite alone is an ordinary outlier, and is left to Huber's loss.
    """
    observations, off = own.observations, _beyond(own, WRONG_LABEL_M + _orbit_limit_m(own, orbits))
    signals, spans = dict(observations.signals), dict[str, list[str]]()
    company = np.bincount(own.epoch[off], minlength=len(own.epochs))
    for satellite in np.flatnonzero(np.bincount(own.satellite[off]) >= FEWEST_SAMPLES).tolist():
        bad = own.epochs[own.epoch[off & (own.satellite == satellite)]]
        good = own.epochs[own.epoch[~off & (own.satellite == satellite) & own.sound[own.epoch]]]
        in_company = np.median(company[own.epoch[off & (own.satellite == satellite)]]) > 1
        if len(bad) < LEAST_SHARE * (((good > bad[0]) & (good < bad[-1])).sum() if in_company else len(own.epochs)):
            continue
        after, before = good[good < bad[0]].max(initial=-1), good[good > bad[-1]].min(initial=len(observations.time_ns))
        for key, series in signals.items():
            if key[0] == SYSTEMS[satellite // 100]:
                signals[key] = series.take(
                    (series.prn != satellite % 100) | (series.epoch <= after) | (series.epoch >= before)
                )
        spans.setdefault(span_text(observations.time_ns[bad]), []).append(satellite_name(satellite))
    findings = [
        Finding(
            f"The code of {', '.join(names)} in {observations.name} misses the orbit by kilometres {span}, as under "
            "another satellite's number. Those measurements were left out."
        )
        for span, names in spans.items()
    ]
    return (with_signals(observations, signals, NOT_THIS_SATELLITE) if findings else observations), findings


def _orbit_limit_m(own: OwnSolution, orbits: Orbits) -> Floats:
    oldest_s = np.array([MAX_AGE_S[system] for system in SYSTEMS])[own.satellite // 100]
    return WRONG_ORBIT_M + AGED_ORBIT_M * (orbits.age_s(own.record, own.time_ns[own.epoch]) / oldest_s) ** 4


def _beyond(own: OwnSolution, limit_m: Floats) -> Mask:
    return (own.sound & (own.fit.redundancy > 0))[own.epoch] & (np.abs(own.fit.residual) > limit_m)
