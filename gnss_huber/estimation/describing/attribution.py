"""Which receiver a flagged measurement is likely to come from, and how much multipath each has.

A residual is rover minus base, and cannot tell. Each receiver's own combinations can: the one at fault shows the
residual in them, and the other does not. Where they show nothing, a signal far weaker at one end points to that end.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from gnss_huber._runtime.cores import side_by_side
from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.observations import Observations
from gnss_huber.core.solution import Solution, Table
from gnss_huber.core.times import from_datetime
from gnss_huber.readers.quality import Combination, SystemCombinations, key_of, multipath_squares, rms_m

SHOWS = (0.5, 2.0)  # the shares of the residual at which a receiver shows it
LEAD = 0.3  # by so much of the residual, it must show more than the other
WEAKER_DB = 6.0
ROWS_AT_ONCE = 120_000  # of the observations; their combinations take about 130 bytes each
_MOST_GROUPS = 32  # of satellites, each of which costs a pass over the rows
_STRONG_PERCENTILE = 90  # receivers differ by 15 dB, so each is measured against its own strong level
_ARC_SAMPLES, _FEWEST_IN_ARC = 21, 5
_SIDE_STEPS = np.arange(1, 4)


def judge_receivers(
    solution: Solution, rover: Observations, base: Observations, glonass_channels: dict[int, int]
) -> tuple[Solution, NDArray[np.bytes_]]:
    """The solution with each receiver's `multipath_rms_m` in its summary, and the likely receiver of each flag."""
    measurements, summary = solution.tables["measurements"], dict(solution.summary)
    flagged = np.flatnonzero(measurements["outlier"])
    flags = {name: values[flagged] for name, values in measurements.items()}
    rover, base = (replace(each, glonass_channels=each.glonass_channels | glonass_channels) for each in (rover, base))
    ends = {"rover": rover, "base": base}
    found = side_by_side(*(partial(_evidence, flags, ends[role], role, summary["systems"]) for role in ends))
    shown, weakness_db = {}, {}
    for role, sign, (error_m, weakness_db[role], figures_m) in zip(ends, (1, -1), found, strict=True):
        summary[role] = summary[role] | {"multipath_rms_m": figures_m}
        shown[role] = sign * error_m / flags["residual_m"]

    likely = np.zeros(len(flagged), "S5")
    for role, other in (("rover", "base"), ("base", "rover")):
        own, others = shown[role], np.abs(shown[other])
        shows = (own > SHOWS[0]) & (own < SHOWS[1]) & ~(own - others < LEAD)
        weaker = (weakness_db[role] - weakness_db[other] > WEAKER_DB) & (others < LEAD)
        likely[shows | weaker] = role
    likely[flags["kind"] == b"doppler"] = "rover"  # the base's is not used
    return Solution(solution.tables, summary, solution.findings), likely


def with_likely_receivers(solution: Solution, likely: NDArray[np.bytes_]) -> Solution:
    """As a column of the measurements. It is long, so it can wait until the observations are let go."""
    measurements = solution.tables["measurements"]
    column = np.zeros(len(measurements["outlier"]), likely.dtype)
    column[measurements["outlier"]] = likely
    return Solution(solution.tables | {"measurements": measurements | {"likely_receiver": column}}, solution.summary)


def _evidence(
    flags: Table, receiver: Observations, role: str, systems: Iterable[str]
) -> tuple[Floats, Floats, dict[str, float]]:
    """For each flag, the error that this receiver sees by itself and how weak its signal was; then its multipath."""
    error_m, weakness_db = np.full((2, len(flags["kind"])), np.nan)
    letter, tens, units = np.ascontiguousarray(flags["satellite"], "S3").view(np.uint8).reshape(-1, 3).T
    prn, time_ns = 10 * (tens - ord("0")) + (units - ord("0")), receiver.time_ns
    key = key_of(prn, np.searchsorted(time_ns[:-1] + np.diff(time_ns) // 2, from_datetime(flags["time_gpst"])))
    both, index = np.unique(flags["signal"], return_inverse=True)
    own_signal = np.array([each.split(b"/")[0 if role == "rover" else -1] for each in both.tolist()], "S")[index]
    cn0_dbhz, is_code = flags["cn0_dbhz" if role == "rover" else "base_cn0_dbhz"], flags["kind"] == b"code"
    is_phase, figures_m = flags["kind"] == b"phase", {}
    for system in systems:
        series = {signal: each for (own, signal), each in sorted(receiver.signals.items()) if own == system}
        its_flags = {signal: (letter == ord(system)) & (own_signal == signal.encode()) for signal in series}
        squares = {signal: np.zeros(2) for signal in series}
        groups = min(-(-sum(len(each.prn) for each in series.values()) // ROWS_AT_ONCE), _MOST_GROUPS)
        for group in range(groups):
            combinations = SystemCombinations(receiver, system, group, groups)
            for signal in series:
                squares[signal] += multipath_squares(combinations, signal)
                rows = its_flags[signal] & (prn % groups == group)
                if (code := rows & is_code).any():
                    error_m[code] = _against_arc_m(combinations.multipath(signal), key[code])
                if (code := code & np.isnan(error_m)).any():
                    error_m[code] = _against_sides_m(combinations.code_minus_phase(signal), key[code])
                if (phase := rows & is_phase).any():
                    error_m[phase] = _against_sides_m(combinations.geometry_free(signal), key[phase])
        for signal, rows in its_flags.items():
            if (figure_m := rms_m(squares[signal])) is not None:
                figures_m[f"{system} {signal}"] = figure_m
            strengths = series[signal].cn0_dbhz
            if rows.any() and len(strengths := strengths[~np.isnan(strengths)]):
                weakness_db[rows] = np.percentile(strengths, _STRONG_PERCENTILE) - cn0_dbhz[rows]
    return error_m, weakness_db, figures_m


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
