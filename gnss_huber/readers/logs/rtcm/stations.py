"""The station's position, antenna and receiver: messages 1005 to 1008 and 1033."""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.frames import enu_axes
from gnss_huber.core.observations import Setup
from gnss_huber.readers.logs.bits import BitLayout, unsigned
from gnss_huber.readers.logs.framing import RTCM, Messages
from gnss_huber.readers.logs.station import StationDescription, antenna_name, name_in

_POSITION = BitLayout("_:12 id:12 _:9 computed:1 x:38 _:2 y:38 _:2 z:38 height:16")
_UNIT_M = 1e-4
_MOVED_M = 0.001
_RECEIVER = 1033


def station(messages: Messages, observed: Messages) -> StationDescription:
    """`observed` are the messages with measurements, whose station numbers tell best when the station changed."""
    names = messages.of(RTCM, 1007, 1008, _RECEIVER, least=4)
    offset, marker_m, height_m = _positions(messages.of(RTCM, 1005, 1006, least=19))
    moves = offset[1:][np.linalg.norm(np.diff(marker_m, axis=0), axis=1) > _MOVED_M]
    changes, ids = _station_changes(observed)
    # A new station's position comes some seconds after its first measurements, or just before them.
    sites = sorted({*changes[1:].tolist(), *_not_announced(moves, changes[1:], offset).tolist()})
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
        last = np.searchsorted(offset, stop) - 1
        own_names = named[(names.start[named] < stop) & ((name_ids[named] == own_id) | (len(ids) < 2))]
        setups[start] = Setup(
            0,
            marker=f"{own_id:04}" if own_id > 0 else "",
            antenna=antennas[own_names[-1]] if len(own_names) else "",
            offset_enu_m=(0.0, 0.0, float(height_m[last]) if last >= 0 else 0.0),
            new_site=start in sites,
            height_known=bool(last >= 0),
        )
    receivers = names.of(RTCM, _RECEIVER)
    of_first_station = len(offset) and (len(changes) < 2 or offset[0] < changes[1])
    return StationDescription(
        receiver=_texts(receivers.body(0))[2] if len(receivers) else "",
        xyz_m=tuple(marker_m[0].round(4).tolist()) if of_first_station else None,
        setups=setups,
    )


def _positions(reports: Messages) -> tuple[Ints, Floats, Floats]:
    """The offset, marker and antenna height of each report with news."""
    fields = _POSITION.read(reports.data, 8 * reports.start, signed="xyz")
    antenna_m = _UNIT_M * np.column_stack([fields[axis] for axis in "xyz"])
    rows = np.flatnonzero(np.abs(np.linalg.norm(antenna_m, axis=1) - 6.37e6) < 1e5)  # zero until it has surveyed in
    with_height = rows[(reports.number[rows] == 1006) & (reports.length[rows] >= 21)]
    if not len(rows):
        return rows, antenna_m[rows], np.zeros(0)
    # A rover, such as a DJI drone, reports its own latest fix here, which is never the same twice.
    changed = np.any(np.diff(antenna_m[rows], axis=0) != 0, axis=1)
    if changed.sum() > 2 or fields["computed"][rows].any():
        repeated = np.append(~changed, False) | np.append(False, ~changed)
        rows = rows[repeated] if repeated.mean() > 0.5 else rows[:1]
    height_m = np.zeros(len(rows))
    if len(with_height):  # some stations send 1005 in between
        source = with_height[(np.searchsorted(with_height, rows, "right") - 1).clip(0)]
        height_m = _UNIT_M * fields["height"][source] * (fields["id"][source] == fields["id"][rows])
    new = np.append(True, np.any(np.diff(np.column_stack([antenna_m[rows], height_m]), axis=0) != 0, axis=1))
    rows, height_m = rows[new], height_m[new].round(4)
    up = np.array([enu_axes(position_m)[2] for position_m in antenna_m[rows]])
    return reports.start[rows], antenna_m[rows] - height_m[:, None] * up, height_m


def _ids(messages: Messages) -> Ints:
    return unsigned(messages.data, 8 * messages.start + 12, 12)


def _station_changes(observed: Messages) -> tuple[Ints, Ints]:
    """The offset from which each station number holds. Some receivers number each kind of message differently."""
    if len(observed):
        observed = observed.take(observed.number == np.bincount(observed.number).argmax())
    ids = _ids(observed)
    new = np.diff(ids, prepend=-1) != 0
    return observed.start[new], ids[new]


def _not_announced(moves: Ints, changes: Ints, reports: Ints) -> Ints:
    """The changes of position that no change of station number has come before, since the position before."""
    before = reports[np.searchsorted(reports, moves) - 1]
    return moves[np.searchsorted(changes, before) == np.searchsorted(changes, moves)]


@lru_cache(maxsize=16)  # a station repeats one message all day
def _antenna(body: bytes) -> str:
    return antenna_name(_texts(body)[0])


def _texts(body: bytes) -> list[str]:
    """The antenna's type and serial number, and the receiver's type. Each follows its length."""
    texts, position = [], 3
    for gap in 1, 0, 0:  # the antenna's setup number lies between the first two
        length = int.from_bytes(body[position : position + 1])
        texts.append(name_in(body[position + 1 : position + 1 + length]))
        position += 1 + length + gap
    return texts
