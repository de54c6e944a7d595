"""Files as the bytes that their receivers would have sent, epoch by epoch. RINEX goes as RTCM's MSM7."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from gnss_huber.core.arrays import Ints
from gnss_huber.core.frames import displaced
from gnss_huber.core.observations import Observations
from gnss_huber.outputs.rtcm import MsmEncoder, station_messages
from gnss_huber.readers.antenna_setup import as_typed
from gnss_huber.readers.logs import Log
from gnss_huber.readers.receiver import date_logs, find_receiver
from gnss_huber.settings import Settings

STATION_EPOCHS = 10  # between two rounds of the station's messages


Recording = Observations | list[Log]


def recordings(specs: Mapping[str, str], settings: Settings, orbits_ns: Ints) -> tuple[dict[str, Recording], Settings]:
    """By role. The settings gain the heights in RINEX headers, since RTCM cannot tell a height of zero from none."""
    searches = {role: find_receiver(spec, settings.date, as_base=role == "base") for role, spec in specs.items()}
    date_logs(list(searches.values()), lambda: [orbits_ns])
    found: dict[str, Recording] = {}
    for role, search in searches.items():
        if not search.files:
            found[role] = sorted(
                (log for log in search.logs if log.has_measurements), key=lambda log: log.time_ns.min()
            )
            continue
        found[role] = observations = as_typed(search.read().observations, getattr(settings, f"{role}_height_m"), None)
        heights_m = {setup.offset_enu_m[2] if setup.height_known else None for setup in observations.setups}
        if len(heights_m) == 1:
            settings = settings.updated({f"{role}_height": heights_m.pop()})
    return found, settings


def portions(recording: Recording, from_ns: int = 0) -> Iterator[tuple[int, bytes]]:
    """Each with the GPS time at which it is due. A log comes whole, for the sake of its orbits."""
    if isinstance(recording, Observations):
        yield from _encoded(recording, from_ns)
        return
    for log in recording:
        timeline, data = log.timeline, log.messages.data
        time_ns = np.maximum.accumulate(timeline.time_ns)
        lasts = np.flatnonzero(np.diff(time_ns, append=-1))
        ends = log.messages.ends[np.searchsorted(log.messages.start, timeline.offset[lasts])]
        for due_ns, (start, end) in zip(time_ns[lasts].tolist(), pairwise([0, *ends[:-1], len(data)]), strict=True):
            yield due_ns, data[start:end].tobytes()


def _encoded(observations: Observations, from_ns: int) -> Iterator[tuple[int, bytes]]:
    encoder, marker_m = MsmEncoder(observations), observations.header_xyz_m
    starts, first = [setup.first_epoch for setup in observations.setups], bisect_left(observations.time_ns, from_ns)
    for epoch in range(first, len(observations.time_ns)):
        setup, station = observations.setups[bisect_right(starts, epoch) - 1], b""
        if epoch == setup.first_epoch or (epoch - first) % STATION_EPOCHS == 0:
            antenna_m = setup.antenna_xyz_m or (marker_m and displaced(marker_m, setup.offset_enu_m))
            station = station_messages(setup, antenna_m, observations.receiver)
        yield int(observations.time_ns[epoch]), station + encoder.epoch(epoch)
