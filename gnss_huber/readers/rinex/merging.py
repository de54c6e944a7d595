"""One receiver's files, in any order and overlapping or not, as one series of epochs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gnss_huber.core.arrays import Ints
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.observations import LLI_LOST_LOCK, Observations, Setup, SignalSeries
from gnss_huber.readers.rinex.copies import SAME_CODE_M, copies_warning, settle_copies
from gnss_huber.readers.rinex.observation_file import ObservationFile
from gnss_huber.readers.rinex.values import value_count

_COMPARED_EPOCHS = 5
_MOST_TURNS = 3  # that two parts of one receiver's data take in time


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
    signals, disputes = {}, {}
    for key in sorted(pieces):
        series, disputes[key] = settle_copies(_stacked(pieces[key]), time_ns)
        series = _each_once(series)
        skipped["repeated"] += sum(map(value_count, pieces[key])) - value_count(series)
        if value_count(series):
            signals[key] = series
    disputed = copies_warning(name, disputes, time_ns)
    warnings += [*(disputed or _repeat_warnings(name, written_ns, first_copy)), *_order_warnings(files)]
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
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _key(series: SignalSeries) -> Ints:
    return series.epoch.astype(np.int64) * 256 + series.prn


def _stacked(pieces: list[SignalSeries]) -> SignalSeries:
    if len(pieces) == 1:
        return pieces[0]
    return SignalSeries(*(np.concatenate([vars(piece)[name] for piece in pieces]) for name in vars(pieces[0])))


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
        by_satellite = (series.prn[rows].astype(np.int64) << 32) + series.epoch[rows]
        following = np.searchsorted(by_satellite, (lost.prn.astype(np.int64) << 32) + lost.epoch, side="right")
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
            differing.append(np.median(gaps_m) > SAME_CODE_M)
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
            if from_header and (same or last.first_epoch == setup.first_epoch):
                continue
            if last.first_epoch == setup.first_epoch:
                setup = replace(setup, new_site=(setups.pop().new_site or setup.new_site) and not setup.moving)
        setups.append(setup)
    return tuple(setups)
