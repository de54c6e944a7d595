"""One receiver's files, in any order and overlapping or not, as one series of epochs.

Where copies of one measurement disagree, the neighbouring epochs choose between them, or none is used.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.observations import LLI_LOST_LOCK, Observations, Setup, SignalSeries
from gnss_huber.core.times import SECOND_NS
from gnss_huber.readers.quality import key_of
from gnss_huber.readers.rinex.observation_file import ObservationFile

_COMPARED_EPOCHS = 5
_MOST_TURNS = 3  # that two parts of one receiver's data take in time

_SAME_CODE_M = 0.01  # two conversions of one log agree to the millimetre, and two receivers never do
_SAME_PHASE_CYCLES = 0.02
_NEIGHBOURS = 4
_FARTHEST_EPOCHS = 10
_MARGIN = 3.0  # every other copy must miss by so many times more than the copy that is kept


def merge(name: str, files: list[ObservationFile]) -> Observations:
    warnings = [warning for file in files for warning in file.warnings]
    empty = [file.name for file in files if not len(file.time_ns)]
    files = sorted((file for file in files if len(file.time_ns)), key=lambda file: int(file.time_ns.min()))
    if not files:
        cause = warnings[0] if warnings else Finding("check-raw-logging")
        raise GnssHuberError(Finding("no-epochs", name, cause=cause))
    warnings += [Finding("file-without-epochs", file) for file in empty]

    written_ns = np.concatenate([file.time_ns for file in files])
    time_ns, first_copy, merged = np.unique(written_ns, return_index=True, return_inverse=True)
    indices = np.split(merged.astype(np.int32), np.cumsum([len(file.time_ns) for file in files])[:-1])
    _check_one_receiver(name, files)

    skipped: Counter[str] = sum((Counter(file.skipped) for file in files), Counter())
    pieces: dict[tuple[str, str], list[SignalSeries]] = {}
    for file, index in zip(files, indices, strict=True):
        for key, series in file.signals:
            pieces.setdefault(key, []).append(replace(series, epoch=index[series.epoch]))
    signals, conflicts = {}, {}
    for key in sorted(pieces):
        series, conflicts[key] = _resolve_copies(SignalSeries.joined(pieces[key]), time_ns)
        series = _each_once(series)
        skipped["repeated"] += sum(piece.value_count for piece in pieces[key]) - series.value_count
        if series.value_count:
            signals[key] = series
    conflicting = _copies_warning(name, conflicts, time_ns)
    warnings += [*(conflicting or _repeat_warnings(name, written_ns, first_copy)), *_order_warnings(files)]
    with_events = [file for file in files if len(file.event_time_ns)] or files
    return Observations(
        name=name,
        time_ns=time_ns,
        power_failure=np.concatenate([file.power_failure for file in files])[first_copy],
        signals=signals,
        setups=_setups(files, indices),
        receiver=next((file.header.receiver for file in files if file.header.receiver), ""),
        header_xyz_m=next((file.header.xyz_m for file in files if file.header.xyz_m), None),
        glonass_channels={prn: channel for file in files for prn, channel in file.glonass_channels.items()},
        event_time_ns=tuple(np.unique(np.concatenate([file.event_time_ns for file in files])).tolist()),
        events_in_gps_time=all(file.header.events_in_gps_time for file in with_events),
        skipped=dict(+skipped),
        passed_over=dict(sum((Counter(file.passed_over) for file in files), Counter[str]())),
        glonass_biases_m={signal: bias_m for file in files for signal, bias_m in file.glonass_biases_m.items()},
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _key(series: SignalSeries) -> Ints:
    return series.epoch.astype(np.int64) * 256 + series.prn


def _satellite_key(series: SignalSeries) -> Ints:
    """It sorts by satellite and then epoch."""
    return key_of(series.prn, series.epoch)


def _each_once(series: SignalSeries) -> SignalSeries:
    """Sorted, each row once, and with the flags of rows that have no phase moved to the next phase."""
    no_phase = np.isnan(series.phase_cycles)
    lost = series.take(np.flatnonzero(no_phase & (series.lli != 0)))
    if len(lost.prn):
        series = replace(series, lli=np.where(no_phase, 0, series.lli).astype(np.uint8))
        series = series.take(~(no_phase & np.isnan(series.code_m) & np.isnan(series.cn0_dbhz)))
    key = _key(series)
    if np.any(key[1:] <= key[:-1]):
        # Of several copies the fullest is kept, and of those the first: a later file starts with flags of its own.
        gaps = np.isnan(series.phase_cycles) * 4 + np.isnan(series.code_m) * 2 + np.isnan(series.cn0_dbhz)
        order = np.argsort(key * 8 + gaps, kind="stable")
        series = series.take(order[np.diff(key[order], prepend=-1) > 0])
    if len(lost.prn):
        rows = np.flatnonzero(~np.isnan(series.phase_cycles))
        rows = rows[np.argsort(series.prn[rows], kind="stable")]
        following = np.searchsorted(_satellite_key(series)[rows], _satellite_key(lost), side="right")
        exists = following < len(rows)
        targets = rows[following[exists]]
        series.lli[targets[series.prn[targets] == lost.prn[exists]]] |= LLI_LOST_LOCK
    return series


def _check_one_receiver(name: str, files: list[ObservationFile]) -> None:
    """Files that cover the same time must hold the same measurements. Headers are often left at defaults."""
    earlier = files[0]
    for later in files[1:]:
        if earlier.time_ns.max() >= later.time_ns.min() and _differ(earlier, later):
            raise GnssHuberError(Finding("different-receivers", name, files=[_outline(earlier), _outline(later)]))
        earlier = max(earlier, later, key=lambda file: int(file.time_ns.max()))


def _outline(file: ObservationFile) -> Finding:
    marker, receiver = file.header.marker or "unnamed", file.header.receiver or "unnamed"
    return Finding("receiver-outline", file.name, file.time_ns, marker=marker, receiver=receiver)


def _differ(one: ObservationFile, other: ObservationFile) -> bool:
    common_ns, own_rows, other_rows = np.intersect1d(one.time_ns, other.time_ns, return_indices=True)
    if not len(common_ns):  # receivers that do not steer their clocks share no tag
        overlap_ns = min(one.time_ns.max(), other.time_ns.max()) - other.time_ns.min()
        turns = int(np.count_nonzero(np.diff(np.searchsorted(np.sort(one.time_ns), other.time_ns))))
        interleaved = not one.header.version and turns > _MOST_TURNS  # a log has no header to go by
        return bool(interleaved or (overlap_ns > 0 and _identity(one) != _identity(other)))
    at_seam = len(common_ns) == 1 and min(len(one.time_ns), len(other.time_ns)) > 2
    if at_seam and _identity(one) == _identity(other):  # one spoiled epoch is only a copy that disagrees
        return False
    differing = []
    for place in np.unique(np.linspace(0, len(common_ns) - 1, _COMPARED_EPOCHS).astype(int)).tolist():
        own, others = _codes_m(one, own_rows[place]), _codes_m(other, other_rows[place])
        if gaps_m := [abs(own[key] - others[key]) for key in own.keys() & others.keys()]:
            differing.append(np.median(gaps_m) > _SAME_CODE_M)
    return bool(2 * sum(differing) > len(differing))


def _identity(file: ObservationFile) -> tuple[object, ...]:
    return file.header.marker, file.header.receiver, file.header.xyz_m


def _codes_m(file: ObservationFile, epoch: int) -> dict[tuple[tuple[str, str], int], float]:
    return {
        (key, int(series.prn[row])): float(series.code_m[row])
        for key, series in file.signals
        for row in np.flatnonzero((series.epoch == epoch) & ~np.isnan(series.code_m))
    }


def _repeat_warnings(name: str, written_ns: Ints, first_copy: Ints) -> list[Finding]:
    if not (repeats := len(written_ns) - len(first_copy)):
        return []
    first_ns = np.delete(written_ns, first_copy).min()
    return [Finding("epochs-repeated", name, [first_ns], count=repeats)]


def _order_warnings(files: list[ObservationFile]) -> list[Finding]:
    warnings = []
    for file in files:
        _, firsts = np.unique(file.time_ns, return_index=True)
        if len(back := np.flatnonzero(np.diff(firsts) < 0)):
            warnings.append(Finding("epochs-out-of-order", file.name, [file.time_ns[firsts[back[0]]]]))
    return warnings


def _setups(files: list[ObservationFile], indices: Sequence[Ints]) -> tuple[Setup, ...]:
    changes = [
        (replace(setup, first_epoch=int(index[setup.first_epoch :].min())), order == 0)
        for file, index in zip(files, indices, strict=True)
        for order, setup in enumerate(file.setups)
        if setup.first_epoch < len(index)
    ]
    setups: list[Setup] = []
    for setup, from_header in sorted(changes, key=lambda change: (change[0].first_epoch, not change[1])):
        if setups:
            last = setups[-1]
            same = (last.marker, last.mounting, last.offset_enu_m) == (setup.marker, setup.mounting, setup.offset_enu_m)
            same &= setup.antenna_xyz_m in (None, last.antenna_xyz_m)
            if from_header and (same or last.first_epoch == setup.first_epoch):
                continue
            if last.first_epoch == setup.first_epoch:
                setup = replace(setup, new_site=(setups.pop().new_site or setup.new_site) and not setup.moving)
        setups.append(setup)
    return tuple(setups)


class Conflicts(NamedTuple):
    """A row for each satellite and epoch whose copies disagree."""

    key: Ints  # from `_satellite_key`
    settled: Mask


def _resolve_copies(series: SignalSeries, time_ns: Ints) -> tuple[SignalSeries, Conflicts]:
    """The copy that fits the neighbouring epochs. Where none does, the values go and the loss-of-lock flags stay."""
    if np.all(np.diff(_key(series)) > 0):
        return series, Conflicts(np.zeros(0, np.int64), np.zeros(0, bool))
    key, group = np.unique(_satellite_key(series), return_inverse=True)
    (code_m, code_spread), (phase, phase_spread) = (_range(v, group) for v in (series.code_m, series.phase_cycles))
    by_code, by_phase = code_spread > _SAME_CODE_M, phase_spread > _SAME_PHASE_CYCLES
    # Two files may count the same phase from different starts. Each is then sound in itself.
    steady = (np.diff(key) == 1) & (np.abs(np.diff(phase_spread)) < _SAME_PHASE_CYCLES)
    by_phase &= by_code | ~(np.append(steady, False) | np.append(False, steady))
    conflicting = by_code | by_phase

    chosen = np.full(len(key), -1)
    for differs, copies, agreed, tolerance in (
        (by_code, series.code_m, code_m, _SAME_CODE_M),
        (by_phase, series.phase_cycles, phase, _SAME_PHASE_CYCLES),
    ):
        expected, uncertainty = _from_neighbours(key, np.where(conflicting, np.nan, agreed), differs, time_ns)
        found = _best_copy(copies, group, expected, uncertainty, tolerance)
        chosen = np.where(found >= 0, found, chosen)  # the phase is the more precise, so it decides
    settled = chosen >= 0
    series = replace(
        series,
        code_m=np.where((by_code & ~settled)[group], np.nan, series.code_m),
        phase_cycles=np.where((conflicting & ~settled)[group], np.nan, series.phase_cycles),
        doppler_hz=np.where((conflicting & ~settled)[group], np.float32("nan"), series.doppler_hz),
    )
    kept = ~settled[group] | (chosen[group] == np.arange(len(group)))
    return series.take(kept), Conflicts(key[conflicting], settled[conflicting])


def _range(values: Floats, group: Ints) -> tuple[Floats, Floats]:
    """The least value of each group, and how far the greatest lies above it."""
    least, greatest = np.full((2, group.max() + 1), np.nan)
    np.fmin.at(least, group, values)
    np.fmax.at(greatest, group, values)
    return least, greatest - least


def _from_neighbours(key: Ints, values: Floats, wanted: Mask, time_ns: Ints) -> tuple[Floats, Floats]:
    """The polynomial through the satellite's nearest values, and how much the farthest of them changes it."""
    expected, uncertainty = np.full((2, len(key)), np.nan)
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
    expected[rows], uncertainty[rows] = table[:, 0], np.abs(table[:, 0] - rougher)
    return expected, uncertainty


def _best_copy(copies: Floats, group: Ints, expected: Floats, uncertainty: Floats, tolerance: float) -> Ints:
    """For each group, the row of the copy that alone is near the expected value, or −1."""
    miss = np.abs(copies - expected[group])
    order = np.lexsort((miss, group))
    best = order[np.diff(group[order], prepend=-1) > 0]
    other_miss, _ = _range(np.where(np.abs(copies - copies[best][group]) > tolerance, miss, np.nan), group)
    return np.where(_MARGIN * (miss[best] + uncertainty) < other_miss, best, -1)


def _copies_warning(name: str, conflicts: dict[tuple[str, str], Conflicts], time_ns: Ints) -> list[Finding]:
    """`conflicts` is by system and signal."""
    firsts = [
        (int(key & 0xFFFFFFFF), f"{system}{key >> 32:02}")
        for (system, _), own in conflicts.items()
        for key in own.key[np.argsort(own.key & 0xFFFFFFFF, kind="stable")[:1]]
    ]
    if not firsts:
        return []
    epoch, satellite = min(firsts)
    settled = np.concatenate([own.settled for own in conflicts.values()])
    counts = {"count": len(settled), "settled": settled.sum(), "unsettled": np.sum(~settled)}
    return [Finding("copies-disagree", name, [time_ns[epoch]], satellite=satellite, **counts)]
