"""Copies of one measurement that disagree: the neighbouring epochs choose between them, or none is used."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.findings import Finding
from gnss_huber.core.observations import SignalSeries
from gnss_huber.core.times import SECOND_NS

SAME_CODE_M = 0.01  # two conversions of one log agree to the millimetre, and two receivers never do
_SAME_PHASE_CYCLES = 0.02
_NEIGHBOURS = 4
_FARTHEST_EPOCHS = 10
_MARGIN = 3.0  # every rival must miss by so many times more than the copy that is kept


class Disputes(NamedTuple):
    """A row for each satellite and epoch whose copies disagree."""

    key: Ints  # the PRN times 2³², plus the epoch
    settled: Mask


def settle_copies(series: SignalSeries, time_ns: Ints) -> tuple[SignalSeries, Disputes]:
    """Without the copies that lose. Where none wins, the values go and the loss-of-lock flags stay."""
    if np.all(np.diff(series.epoch.astype(np.int64) * 256 + series.prn) > 0):
        return series, Disputes(np.zeros(0, np.int64), np.zeros(0, bool))
    key, group = np.unique((series.prn.astype(np.int64) << 32) + series.epoch, return_inverse=True)
    (code_m, code_spread), (phase, phase_spread) = (_range(v, group) for v in (series.code_m, series.phase_cycles))
    by_code, by_phase = code_spread > SAME_CODE_M, phase_spread > _SAME_PHASE_CYCLES
    # Two files may count the same phase from different starts. Each is then sound in itself.
    steady = (np.diff(key) == 1) & (np.abs(np.diff(phase_spread)) < _SAME_PHASE_CYCLES)
    by_phase &= by_code | ~(np.append(steady, False) | np.append(False, steady))
    disputed = by_code | by_phase

    winner = np.full(len(key), -1)
    for differs, copies, agreed, tolerance in (
        (by_code, series.code_m, code_m, SAME_CODE_M),
        (by_phase, series.phase_cycles, phase, _SAME_PHASE_CYCLES),
    ):
        expected, doubt = _from_neighbours(key, np.where(disputed, np.nan, agreed), differs, time_ns)
        found = _clear_winner(copies, group, expected, doubt, tolerance)
        winner = np.where(found >= 0, found, winner)  # the phase is the finer witness, and has the last word
    settled = winner >= 0
    series = replace(
        series,
        code_m=np.where((by_code & ~settled)[group], np.nan, series.code_m),
        phase_cycles=np.where((disputed & ~settled)[group], np.nan, series.phase_cycles),
        doppler_hz=np.where((disputed & ~settled)[group], np.float32("nan"), series.doppler_hz),
    )
    kept = ~settled[group] | (winner[group] == np.arange(len(group)))
    return series.take(kept), Disputes(key[disputed], settled[disputed])


def _range(values: Floats, group: Ints) -> tuple[Floats, Floats]:
    """The least value of each group, and how far the greatest lies above it."""
    least, greatest = np.full((2, group.max() + 1), np.nan)
    np.fmin.at(least, group, values)
    np.fmax.at(greatest, group, values)
    return least, greatest - least


def _from_neighbours(key: Ints, values: Floats, wanted: Mask, time_ns: Ints) -> tuple[Floats, Floats]:
    """The polynomial through the satellite's nearest values, and how much the farthest of them changes it."""
    expected, doubt = np.full((2, len(key)), np.nan)
    known, rows = np.flatnonzero(~np.isnan(values)), np.flatnonzero(wanted)
    around = np.searchsorted(known, rows)[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS)
    nodes = np.append(known, 0)[around.clip(0, len(known))]
    away = np.where((around >= 0) & (around < len(known)), np.abs(key[nodes] - key[rows, None]), 1 << 32)
    nearest = np.argsort(away, axis=1, kind="stable")[:, :_NEIGHBOURS]
    enough = np.take_along_axis(away, nearest, 1)[:, -1] <= _FARTHEST_EPOCHS
    rows, nodes = rows[enough], np.take_along_axis(nodes, nearest, 1)[enough]
    at_s = (time_ns[key[nodes] & 0xFFFFFFFF] - time_ns[key[rows, None] & 0xFFFFFFFF]) / SECOND_NS
    table = values[nodes]
    for order in range(1, _NEIGHBOURS):  # Neville's scheme, at time 0
        rougher, early, late = table[:, 0], at_s[:, :-order], at_s[:, order:]
        table = (late * table[:, :-1] - early * table[:, 1:]) / (late - early)
    expected[rows], doubt[rows] = table[:, 0], np.abs(table[:, 0] - rougher)
    return expected, doubt


def _clear_winner(copies: Floats, group: Ints, expected: Floats, doubt: Floats, tolerance: float) -> Ints:
    """For each group, the row of the copy that alone is near the expected value, or −1."""
    miss = np.abs(copies - expected[group])
    order = np.lexsort((miss, group))
    best = order[np.diff(group[order], prepend=-1) > 0]
    rival_miss, _ = _range(np.where(np.abs(copies - copies[best][group]) > tolerance, miss, np.nan), group)
    return np.where(_MARGIN * (miss[best] + doubt) < rival_miss, best, -1)


def copies_warning(name: str, disputes: dict[tuple[str, str], Disputes], time_ns: Ints) -> list[Finding]:
    """`disputes` is by system and signal."""
    firsts = [
        (int(key & 0xFFFFFFFF), f"{system}{key >> 32:02}")
        for (system, _), own in disputes.items()
        for key in own.key[np.argsort(own.key & 0xFFFFFFFF, kind="stable")[:1]]
    ]
    if not firsts:
        return []
    epoch, satellite = min(firsts)
    settled = np.concatenate([own.settled for own in disputes.values()])
    counts = {"count": len(settled), "settled": settled.sum(), "unsettled": np.sum(~settled)}
    return [Finding("copies-disagree", name, [time_ns[epoch]], satellite=satellite, **counts)]
