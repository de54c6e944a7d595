"""Satellites whose code does not fit: a wrong orbit if both receivers say so, and a wrong label if only one does."""

from dataclasses import replace
from functools import partial

import numpy as np

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.core.findings import Finding
from gnss_huber.core.observations import Observations
from gnss_huber.core.signals import SYSTEMS, satellite_name
from gnss_huber.estimation.screening.repairs import Fault, Repair, with_signals
from gnss_huber.estimation.screening.samples import MAX_REFLECTION_M, Samples
from gnss_huber.model.receiver.single_point import SinglePointSolution
from gnss_huber.physics.orbits import MAX_AGE_S, Orbits

WRONG_ORBIT_M = 100.0  # in range, for a fresh record
AGED_ORBIT_M = 2000.0  # more, at the greatest age that a record is used at
WRONG_LABEL_M = 1000.0  # no reflection is that long
MIN_SHARE = 0.2  # of a record's or a satellite's sightings
MIN_SAMPLES = 3  # fewer are outliers
ORBIT_ATTEMPTS = 3  # a record, its rival and its neighbour


def check_precise_orbits(samples: Samples) -> list[Fault]:
    """`Orbits` has set these aside, as it would any record that cannot be right."""
    refuted = samples.data.orbits.refuted
    return [
        Fault(Finding("precise-orbits-refuted", file.name, file.time_ns, miss_m=miss_m)) for file, miss_m in refuted
    ]


def check_orbits(samples: Samples) -> list[Fault]:
    """The records that both receivers miss alike. A rival or a neighbour takes such a record's place.

    That may be wrong too, and a satellite whose third record is wrong is left out.
    """
    times_ns, satellites, largest_m, precise = list[int](), set[int](), 0.0, True
    for attempt in range(ORBIT_ATTEMPTS):
        base, orbits, misses_m = samples.solutions["base"], samples.data.orbits, _wrong_records(samples)
        if not misses_m:
            break
        records, rows = list(misses_m), np.isin(base.sky.record, list(misses_m))
        wrong = np.unique(base.sky.satellite[rows]).tolist()
        satellites.update(wrong)
        times_ns += base.time_ns[base.sky.epoch[rows]].tolist()
        largest_m, precise = max(largest_m, *misses_m.values()), precise and all(orbits.is_precise(records))
        orbits = orbits.without(records, wrong if attempt == ORBIT_ATTEMPTS - 1 else [])
        samples = Samples(replace(samples.data, orbits=orbits))
    if not satellites:
        return []
    finding = Finding(
        "orbit-wrong",
        span_ns=times_ns,
        kind="precise" if precise else "broadcast",
        satellites=map(satellite_name, sorted(satellites)),
        files=[samples.data.rover.name, samples.data.base.name],
        miss_m=largest_m,
    )
    return [Fault(finding, Repair("orbits", lambda _: samples.data.orbits, Finding("records-left-out")))]


def _wrong_records(samples: Samples) -> dict[int, float]:
    """By how much the base's code misses each. Two receivers side by side can share a reflection of 150 m."""
    rover, base = samples.solutions["rover"], samples.solutions["base"]
    if rover.median_m is None or base.median_m is None:
        return {}
    least_m = WRONG_LABEL_M * (np.linalg.norm(rover.median_m - base.median_m) < MAX_REFLECTION_M)
    rover_off, base_off = (
        _beyond(each, _orbit_limit_m(each, samples.data.orbits).clip(min=least_m)) for each in (rover, base)
    )
    misses_m = {}
    for record in np.intersect1d(rover.sky.record[rover_off], base.sky.record[base_off]).tolist():
        ours, theirs = rover.sky.record == record, base.sky.record == record
        rover_m, base_m = np.median(rover.residual_m[ours & rover_off]), np.median(base.residual_m[theirs & base_off])
        if min(rover_off[ours].mean(), base_off[theirs].mean()) > MIN_SHARE and abs(rover_m - base_m) < abs(base_m) / 2:
            misses_m[record] = float(abs(base_m))
    return misses_m


def check_satellite_numbers(samples: Samples, role: str) -> list[Fault]:
    """A brief error of one satellite alone is an ordinary outlier, and is left to Huber's loss."""
    solution = samples.solutions[role]
    observations, epoch, satellite = solution.observations, solution.sky.epoch, solution.sky.satellite
    off = _beyond(solution, WRONG_LABEL_M + _orbit_limit_m(solution, samples.data.orbits))
    company, faults = np.bincount(epoch[off], minlength=len(solution.epochs)), []
    for number in np.flatnonzero(np.bincount(satellite[off]) >= MIN_SAMPLES).tolist():
        bad, good = (
            solution.epochs[epoch[rows & (satellite == number)]] for rows in (off, ~off & solution.sound[epoch])
        )
        in_company = np.median(company[epoch[off & (satellite == number)]]) > 1
        if len(bad) < MIN_SHARE * (((good > bad[0]) & (good < bad[-1])).sum() if in_company else len(solution.epochs)):
            continue
        between = good[good < bad[0]].max(initial=-1), good[good > bad[-1]].min(initial=len(observations.time_ns))
        finding = Finding(
            "satellite-wrong", observations.name, observations.time_ns[bad], satellite=satellite_name(number)
        )
        edit = partial(_without_satellite, number=number, between=between)
        faults.append(Fault(finding, Repair(role, edit, Finding("measurements-left-out"))))
    return faults


def _without_satellite(observations: Observations, number: int, between: tuple[int, int]) -> Observations:
    """From the last sample at which it fits to the next."""
    signals = {
        key: series.take((series.prn != number % 100) | (series.epoch <= between[0]) | (series.epoch >= between[1]))
        for key, series in observations.signals.items()
        if key[0] == SYSTEMS[number // 100]
    }
    return with_signals(observations, signals, "code that does not fit the satellite's orbit")


def _orbit_limit_m(solution: SinglePointSolution, orbits: Orbits) -> Floats:
    sky, oldest_s = solution.sky, np.array([MAX_AGE_S[system] for system in SYSTEMS])
    age = orbits.age_s(sky.record, solution.time_ns[sky.epoch]) / oldest_s[sky.satellite // 100]
    return WRONG_ORBIT_M + AGED_ORBIT_M * age**4


def _beyond(solution: SinglePointSolution, limit_m: Floats) -> Mask:
    return (solution.sound & (solution.redundancy > 0))[solution.sky.epoch] & (np.abs(solution.residual_m) > limit_m)
