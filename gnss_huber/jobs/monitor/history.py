"""Each station's solved sessions as a series, with what that says."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import enu_axes
from gnss_huber.jobs.campaign.execution.store import Record
from gnss_huber.jobs.monitor.description import Site
from gnss_huber.jobs.monitor.movement import EquipmentChange, Movement, assess, with_steps_of_the_base
from gnss_huber.jobs.monitor.series import CONFIRMING, Series
from gnss_huber.jobs.monitor.sessions import Station

REFERENCE_SESSIONS = 6  # where no span is given
# How far the phase centres of two antennas may differ. Those of the IGS's table lie within a few millimetres of their
# axes, and up to 0.2 m above their reference points; the rest is for mounting
_OTHER_ANTENNA_M = np.array([0.015, 0.015, 0.25])
_TAPE_M = 0.02  # by which a new height may be mismeasured


@dataclass(frozen=True)
class History:
    """A row for each solved session."""

    start_ns: Ints
    first_ns: Ints  # of the data
    last_ns: Ints
    records: list[Record]
    reference_m: Floats  # (3,) the marker's Earth-fixed position in the reference span
    lacks_reference: bool  # a span was given, and has no session
    movement: Movement


def histories_of(site: Site, stations: Mapping[str, Station]) -> dict[str, History]:
    """Of the stations that have a solved session."""
    found = {name: history for name, each in stations.items() if (history := _history(site, name, each))}
    for name, history in list(found.items()):
        peers = [
            each.movement
            for other, each in found.items()
            if other != name and stations[other].base == stations[name].base
        ]
        found[name] = replace(history, movement=with_steps_of_the_base(history.movement, peers))
    return found


def _history(site: Site, name: str, station: Station) -> History | None:
    solved = [(each, each.outcome) for each in station.sessions if not isinstance(each.outcome, Finding)]
    if not solved:
        return None
    criteria, records = site.criteria[name], [record for _, record in solved]
    start_ns, first_ns, last_ns = np.array([(each.start_ns, each.first_ns, each.last_ns) for each, _ in solved]).T
    xyz_m = site.campaign.control_m[station.base] + [each["vector_xyz_m"] for each in records]
    origin_m = np.median(xyz_m, axis=0)
    axes, middle_ns = enu_axes(origin_m), first_ns + (last_ns - first_ns) // 2
    series = Series(middle_ns, (xyz_m - origin_m) @ axes.T, np.array([each["sd_enu_m"] for each in records]))

    in_span = _within(criteria.reference_ns, first_ns, last_ns)
    in_reference = in_span if in_span.any() else _nearest(criteria.reference_ns, middle_ns)
    movement = assess(series, in_reference, criteria.alarm_m, list(_equipment_changes(records)))
    lacks_reference = bool(criteria.reference_ns) and not in_span.any()
    return History(start_ns, first_ns, last_ns, records, origin_m + movement.zero_m @ axes, lacks_reference, movement)


def _within(span_ns: tuple[int, int] | None, first_ns: Ints, last_ns: Ints) -> Mask:
    """The sessions that lie mostly in the span, or with none those that reach into it."""
    start_ns, end_ns = span_ns or (0, 0)
    shared_ns = np.minimum(last_ns, end_ns) - np.maximum(first_ns, start_ns)
    mostly = 2 * shared_ns > last_ns - first_ns
    return mostly if mostly.any() else shared_ns > 0


def _nearest(span_ns: tuple[int, int] | None, middle_ns: Ints) -> Mask:
    """The first few sessions after the span's start or, while there are none, the last few before it."""
    rows, first = np.arange(len(middle_ns)), int(np.searchsorted(middle_ns, span_ns[0] if span_ns else 0))
    first = first if first < len(rows) else len(rows) - CONFIRMING
    return (rows >= first) & (rows < first + REFERENCE_SESSIONS)


def _equipment_changes(records: Sequence[Record]) -> Iterator[EquipmentChange]:
    """At the station or at its base. What stood for too few sessions to measure counts as part of a change."""
    runs = [
        (equipment, list(rows))
        for equipment, rows in groupby(range(len(records)), lambda row: records[row]["equipment"])
    ]
    for (old, before), (new, after) in pairwise(run for run in runs if len(run[1]) >= CONFIRMING):
        explains_m = np.zeros(3)
        for (old_name, *old_m), (new_name, *new_m) in zip(old, new, strict=True):
            shift_m = np.abs(np.subtract(new_m, old_m))
            explains_m += shift_m + _TAPE_M * (shift_m > 0) + _OTHER_ANTENNA_M * (old_name != new_name)
        if explains_m.any():
            yield EquipmentChange(range(before[-1] + 1, after[0] + 1), explains_m)
