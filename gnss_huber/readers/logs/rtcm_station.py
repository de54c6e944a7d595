"""A station's position, antenna, receiver and GLONASS biases in RTCM 3 messages, by RTCM 10403.3."""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from gnss_huber.core.antennas import igs_name
from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.observations import Setup
from gnss_huber.readers.logs.framing import RTCM, BitLayout, Messages, unsigned
from gnss_huber.readers.logs.measurements import StationDescription, name_in

_POSITION = BitLayout("_:12 id:12 _:9 computed:1 x:38 _:2 y:38 _:2 z:38 height:16")
_UNIT_M = 1e-4  # DF025 to DF028
_MOVED_M = 0.001
_RECEIVER = 1033
_BIAS_UNIT_M, _NO_BIAS = 0.02, -(2**15)  # DF423 to DF426
STATION = (1005, 1006, 1007, 1008, _RECEIVER, 1230)


def station(messages: Messages, observed: Messages) -> StationDescription:
    """`observed` are the messages with measurements, whose station numbers tell best when the station changed."""
    names = messages.of(RTCM, 1007, 1008, _RECEIVER, least=4)
    offset, report_ids, antenna_m, height_m = _positions(messages.of(RTCM, 1005, 1006, least=19))
    moves = offset[1:][np.linalg.norm(np.diff(antenna_m, axis=0), axis=1) > _MOVED_M]
    changes, ids = _station_changes(observed)
    # A new station's position comes some seconds after its first measurements, or just before them.
    sites = sorted({*changes[1:].tolist(), *_unannounced_moves(moves, changes[1:], offset).tolist()})
    antennas, name_ids = [_antenna(names.body(row)) for row in range(len(names))], _ids(names)
    # 1007, 1008 and 1033 may spell one antenna differently, so only the commonest of them counts.
    named = np.flatnonzero(list(map(bool, antennas)))
    named = named[names.number[named] == np.bincount(names.number[named], minlength=1).argmax()]
    exchanges = [
        int(names.start[new])
        for old, new in pairwise(named)
        if antennas[new] != antennas[old] and name_ids[new] == name_ids[old]
    ]
    starts = sorted({0, *sites, *exchanges, *offset[1:][np.diff(height_m) != 0].tolist()})
    setups = {}
    for start, stop in zip(starts, [*starts[1:], len(messages.data)], strict=True):
        own_id = ids[max(np.searchsorted(changes, start, "right") - 1, 0)] if len(ids) else -1
        reports = np.flatnonzero((offset < stop) & ((report_ids == own_id) | (len(ids) < 2)))
        up_m = float(height_m[reports[-1]]) if len(reports) else 0.0
        own_names = named[(names.start[named] < stop) & ((name_ids[named] == own_id) | (len(ids) < 2))]
        antenna = antennas[own_names[-1]] if len(own_names) else ""
        # Message 1007 has no serial number.
        with_serial = (row for row in np.flatnonzero(names.start < stop)[::-1] if names.number[row] != 1007)
        serial = next((_texts(names.body(row))[1] for row in with_serial if antennas[row] == antenna), "")
        setups[start] = Setup(
            0,
            marker=f"{own_id:04}" if own_id > 0 else "",
            antenna=antenna,
            offset_enu_m=(0.0, 0.0, up_m),
            new_site=start in sites,
            height_known=up_m > 0,  # a base that was told none sends zero
            antenna_xyz_m=tuple(antenna_m[reports[-1]].tolist()) if len(reports) else None,
            antenna_serial=serial,
        )
    receivers = names.of(RTCM, _RECEIVER)
    receiver = _texts(receivers.body(0))[2] if len(receivers) else ""
    return StationDescription(receiver, setups, _glonass_biases_m(messages.of(RTCM, 1230, least=4)))


def _positions(reports: Messages) -> tuple[Ints, Ints, Floats, Floats]:
    """The offset, station number, antenna's place and antenna height of each report that differs from the last."""
    fields = _POSITION.read(reports.data, 8 * reports.start, signed="xyz")
    antenna_m = (_UNIT_M * np.column_stack([fields[axis] for axis in "xyz"])).round(4)
    rows = np.flatnonzero(np.abs(np.linalg.norm(antenna_m, axis=1) - 6.37e6) < 1e5)  # zero until it has surveyed in
    with_height = rows[(reports.number[rows] == 1006) & (reports.length[rows] >= 21)]
    # A drone or a base that surveys itself in reports its latest code fix, which is never the same twice.
    changed = np.any(np.diff(antenna_m[rows], axis=0) != 0, axis=1)
    if changed.sum() > 2 or fields["computed"][rows].any():
        repeated = np.append(~changed, False) | np.append(False, ~changed)
        if repeated.sum() <= 2 + len(rows) // 10:  # no more than by chance
            antenna_m[rows[0]], repeated = np.median(antenna_m[rows], axis=0).round(4), rows == rows[0]
        rows = rows[repeated]
    height_m = np.zeros(len(rows))
    if len(with_height):  # some stations send 1005 in between
        source = with_height[(np.searchsorted(with_height, rows, "right") - 1).clip(0)]
        height_m = _UNIT_M * fields["height"][source] * (fields["id"][source] == fields["id"][rows])
    reported = np.column_stack([antenna_m[rows], height_m, fields["id"][rows]])
    new = np.any(np.diff(reported, axis=0, prepend=np.nan) != 0, axis=1)
    return reports.start[rows[new]], fields["id"][rows[new]], antenna_m[rows[new]], height_m[new].round(4)


def _glonass_biases_m(messages: Messages) -> dict[str, float]:
    """From the last message 1230, which has a bias for each signal that its mask names."""
    body = messages.body(len(messages) - 1) if len(messages) else bytes(4)
    signals = [signal for bit, signal in zip((8, 4, 2, 1), ("1C", "1P", "2C", "2P"), strict=True) if body[3] & bit]
    biases = np.frombuffer(body[4 : len(body) // 2 * 2], ">i2").tolist()
    return {signal: _BIAS_UNIT_M * bias for signal, bias in zip(signals, biases, strict=False) if bias != _NO_BIAS}


def _ids(messages: Messages) -> Ints:
    return unsigned(messages.data, 8 * messages.start + 12, 12)


def _station_changes(observed: Messages) -> tuple[Ints, Ints]:
    """The offset from which each station number holds. Some receivers number each kind of message differently."""
    if len(observed):
        observed = observed.take(observed.number == np.bincount(observed.number).argmax())
    ids = _ids(observed)
    new = np.diff(ids, prepend=-1) != 0
    return observed.start[new], ids[new]


def _unannounced_moves(moves: Ints, changes: Ints, reports: Ints) -> Ints:
    """The changes of position that no change of station number has come before, since the position before."""
    before = reports[np.searchsorted(reports, moves) - 1]
    return moves[np.searchsorted(changes, before) == np.searchsorted(changes, moves)]


@lru_cache(maxsize=16)  # a station repeats one message all day
def _antenna(body: bytes) -> str:
    return igs_name(_texts(body)[0])


def _texts(body: bytes) -> list[str]:
    """The antenna's type and serial number, and the receiver's type. Each follows its length."""
    texts, position = [], 3
    for gap in 1, 0, 0:  # the antenna's setup number lies between the first two
        length = int.from_bytes(body[position : position + 1])
        texts.append(name_in(body[position + 1 : position + 1 + length]))
        position += 1 + length + gap
    return texts
