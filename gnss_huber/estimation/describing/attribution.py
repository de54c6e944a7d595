"""Which receiver a flagged measurement is likely to come from, and how much multipath each has.

A residual is rover minus base, and cannot tell. Each receiver's own combinations can: the one at fault shows the
residual in them, and the other does not. Where they show nothing, a signal far weaker at one end points to that end.
"""

from dataclasses import replace

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.observations import Observations
from gnss_huber.core.solution import Solution, Table
from gnss_huber.core.times import from_datetime
from gnss_huber.readers.quality.combinations import Combination, SystemCombinations, key_of
from gnss_huber.readers.quality.multipath import multipath_rms_m

SHOWS = (0.5, 2.0)  # the shares of the residual at which a receiver shows it
LEAD = 0.3  # by so much of the residual, it must show more than the other
WEAKER_DB = 6.0
_STRONG_PERCENTILE = 90  # receivers differ by 15 dB, so each is measured against its own strong level
_ARC_SAMPLES, _FEWEST_IN_ARC = 21, 5
_SIDE_STEPS = np.arange(1, 4)


def with_receivers_judged(
    solution: Solution, rover: Observations, base: Observations, glonass_channels: dict[int, int]
) -> Solution:
    """With the measurements' `likely_receiver`, and each receiver's `multipath_rms_m` in the summary."""
    measurements, summary = solution.tables["measurements"], dict(solution.summary)
    flagged = np.flatnonzero(measurements["outlier"])
    flags = {name: values[flagged] for name, values in measurements.items()}
    shown, weakness_db = {}, {}
    for role, receiver, sign in (("rover", rover, 1), ("base", base, -1)):
        receiver = replace(receiver, glonass_channels=receiver.glonass_channels | glonass_channels)
        error_m, weakness_db[role] = np.full((2, len(flagged)), np.nan)
        figures: dict[str, float | None] = {}
        for system in summary["systems"]:
            own = SystemCombinations(receiver, system)
            figures |= {f"{system} {signal}": multipath_rms_m(own, signal) for signal in sorted(own.signals)}
            rows = flags["satellite"].astype("S1") == system.encode()
            its_flags = {name: values[rows] for name, values in flags.items()}
            error_m[rows], weakness_db[role][rows] = _own_evidence(its_flags, own, role)
        known = {name: figure_m for name, figure_m in figures.items() if figure_m is not None}
        summary[role] = summary[role] | {"multipath_rms_m": known}
        shown[role] = sign * error_m / flags["residual_m"]

    likely = np.zeros(len(measurements["outlier"]), "S5")
    for role, other in (("rover", "base"), ("base", "rover")):
        own, others = shown[role], np.abs(shown[other])
        shows = (own > SHOWS[0]) & (own < SHOWS[1]) & ~(own - others < LEAD)
        weaker = (weakness_db[role] - weakness_db[other] > WEAKER_DB) & (others < LEAD)
        likely[flagged[shows | weaker]] = role
    likely[flagged[flags["kind"] == b"doppler"]] = "rover"  # the base's is not used
    tables = solution.tables | {"measurements": measurements | {"likely_receiver": likely}}
    return Solution(tables, summary)


def _own_evidence(flags: Table, own: SystemCombinations, role: str) -> tuple[Floats, Floats]:
    """For each flag of one system, the error that this receiver sees by itself, and how weak its signal was."""
    error_m, weakness_db = np.full((2, len(flags["kind"])), np.nan)
    _, tens, units = np.ascontiguousarray(flags["satellite"], "S3").view(np.uint8).reshape(-1, 3).T - ord("0")
    time_ns = own.observations.time_ns
    nearest = np.searchsorted(time_ns[:-1] + np.diff(time_ns) // 2, from_datetime(flags["time_gpst"]))
    key, cn0_dbhz = key_of(10 * tens + units, nearest), flags["cn0_dbhz" if role == "rover" else "base_cn0_dbhz"]
    for both in np.unique(flags["signal"]):
        signal = both.decode().split("/")[0 if role == "rover" else -1]
        if signal not in own.signals:
            continue
        rows = flags["signal"] == both
        code, phase = rows & (flags["kind"] == b"code"), rows & (flags["kind"] == b"phase")
        if code.any():
            error_m[code] = _against_arc_m(own.multipath(signal), key[code])
        if (code := code & np.isnan(error_m)).any():
            error_m[code] = _against_sides_m(own.code_minus_phase(signal), key[code])
        if phase.any():
            error_m[phase] = _against_sides_m(own.geometry_free(signal), key[phase])
        strengths = own.observations.signals[own.system, signal].cn0_dbhz
        if len(strengths := strengths[~np.isnan(strengths)]):
            weakness_db[rows] = np.percentile(strengths, _STRONG_PERCENTILE) - cn0_dbhz[rows]
    return error_m, weakness_db


def _located(combination: Combination, key: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """Which keys it has, their rows, and the first and last rows of their arcs."""
    row = np.searchsorted(combination.key, key)
    found = np.flatnonzero(np.append(combination.key, -1)[row] == key)
    arc = combination.arc[row[found]]
    return found, row[found], combination.bounds[arc], combination.bounds[arc + 1] - 1


def _against_arc_m(combination: Combination, key: Ints) -> Floats:
    """From the median of the whole arc, which shows an error that lasts for minutes too."""
    found, row, first, last = _located(combination, key)
    spread = first[:, None] + np.rint(np.outer(last - first, np.linspace(0, 1, _ARC_SAMPLES))).astype(int)
    error_m = np.full(len(key), np.nan)
    error_m[found] = combination.value_m[row] - np.median(combination.value_m[spread], axis=1)
    error_m[found[last - first + 1 < _FEWEST_IN_ARC]] = np.nan
    return error_m


def _against_sides_m(combination: Combination, key: Ints) -> Floats:
    """From the means of values equally far before and after, in which a drift cancels."""
    found, row, first, last = _located(combination, key)
    room = np.minimum(row - first, last - row)
    steps = np.minimum(_SIDE_STEPS, room[:, None])
    means_m = (combination.value_m[row[:, None] - steps] + combination.value_m[row[:, None] + steps]) / 2
    error_m = np.full(len(key), np.nan)
    error_m[found] = np.where(room > 0, combination.value_m[row] - np.median(means_m, axis=1), np.nan)
    return error_m
