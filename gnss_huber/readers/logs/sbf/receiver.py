"""ReceiverSetup, which holds what a RINEX header does, and ExtEvent."""

import numpy as np

from gnss_huber.core.observations import Setup
from gnss_huber.core.times import SECOND_NS
from gnss_huber.readers.logs.framing import SBF, Messages, structure, structures_at
from gnss_huber.readers.logs.sbf.measurements import STAMP, stamp_ns
from gnss_huber.readers.logs.station import StationDescription, TimeMarks, antenna_name, name_in

_RECEIVER_SETUP, _EXTERNAL_EVENT = 5902, 5924
_SETUP = structure(f"{STAMP} _:V2 marker:S60 _:V100 receiver:S20 _:V40 antenna:S20 up:f4 east:f4 north:f4")
_PRODUCT_AT = _SETUP.itemsize + 60  # from revision 3 on
_EVENT = structure(f"{STAMP} _:V2 offset_s:f4 clock_s:f8")
_DEFAULTS = ("Unknown", "SEPT")


def station(messages: Messages) -> StationDescription:
    found = messages.of(SBF, _RECEIVER_SETUP, least=_SETUP.itemsize)
    blocks = structures_at(found.data, found.start, _SETUP)
    setups: dict[int, Setup] = {}
    last = None
    for offset, block in zip(found.start.tolist(), blocks, strict=True):
        east, north, up = (round(float(block[axis]), 4) for axis in ("east", "north", "up"))
        offset_m = (east, north, up) if all(abs(part) < 1000 for part in (east, north, up)) else (0.0, 0.0, 0.0)
        setup = Setup(0, _given(block["marker"]), antenna_name(_given(block["antenna"])), offset_m)
        if setup != last:
            setups[offset if setups else 0] = last = setup
    if not setups:
        return StationDescription()
    product = name_in(found.body(0)[_PRODUCT_AT : _PRODUCT_AT + 40]) or _given(blocks["receiver"][0])
    return StationDescription(f"SEPT {product.upper().removeprefix('SEPT ')}" if product else "", None, setups)


def _given(field: bytes) -> str:
    return "" if (name := name_in(field)) in _DEFAULTS else name


def time_marks(messages: Messages) -> TimeMarks:
    """The stamp and its offset are in receiver time, and the block has the clock's error while there is a fix."""
    found = messages.of(SBF, _EXTERNAL_EVENT, least=_EVENT.itemsize)
    events = structures_at(found.data, found.start, _EVENT)
    time_ns, usable = stamp_ns(events)
    usable &= np.abs(events["offset_s"]) < 1
    events = events[usable]
    in_gps_time = bool(np.all(np.abs(events["clock_s"]) < 1))
    step_s = events["offset_s"].astype(float) - (events["clock_s"] if in_gps_time else 0)
    time_ns = time_ns[usable] + np.rint(step_s * SECOND_NS).astype(np.int64)
    return TimeMarks(np.unique(time_ns), in_gps_time, int(np.count_nonzero(~usable)))
