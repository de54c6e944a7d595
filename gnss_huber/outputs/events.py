"""A position and its uncertainty for each camera event, or the reason why there is none."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.events import NO_TIME, Events
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import AXES, enu_axes
from gnss_huber.core.solution import Solution, Table
from gnss_huber.core.times import SECOND_NS, from_datetime, to_datetime
from gnss_huber.outputs.tables import enu_of, place_columns, xyz_of

_STATUSES = np.array(["fixed", "float", "code", "bridged"])  # from best to worst
_GAP_INTERVALS = 1.5  # one missing epoch is a gap...
_BRIDGED_S = 0.5  # ...unless so little time passes in it
_SAME_TIME_NS = 1000  # the resolution of a .MRK file


@dataclass(frozen=True)
class _Placed:
    xyz_m: Floats  # (n, 3) of the marker
    sd_enu_m: Floats  # (n, 3)
    status: NDArray[np.str_]
    reason: NDArray[Any]  # empty for an event that has a position


def place_events(events: Events, solution: Solution) -> tuple[Table, dict[str, Any], list[Finding]]:
    """The events table, its part of the summary, and warnings."""
    positions, summary = solution.tables["positions"], solution.summary
    time_ns = events.time_ns
    if events.tags_ns is not None:
        time_ns = time_ns - _clock_error_ns(time_ns, events.tags_ns, from_datetime(positions["time_gpst"]))
    if summary["mode"] == "static":
        placed = _in_occupations(time_ns, positions, summary["vectors"])
    else:
        placed = _along_track(time_ns, positions, summary["span"]["interval_s"] or 0.0)

    lever_m, xyz_m = np.zeros_like(placed.xyz_m), placed.xyz_m
    if events.lever_enu_m is not None:
        # The lever arm starts at the phase centre, and the positions are of the marker below it
        rover = summary["rover"]
        east_m, north_m, _ = rover.get("antenna_offset_enu_m", (0.0, 0.0, 0.0))
        up_m = rover["antenna_height_m"] + rover.get("phase_centre_height_m", 0.0)
        lever_m = events.lever_enu_m + np.array([east_m, north_m, up_m])
        xyz_m = xyz_m + np.einsum("nij,ni->nj", enu_axes(xyz_m), np.nan_to_num(lever_m))
    reason = np.where(np.isnan(lever_m).any(axis=1), "no lever arm in the file", placed.reason)
    reason = np.where(events.time_ns == NO_TIME, "no valid time in the file", reason).astype(str)
    found = reason == ""

    base_m = np.array(summary["base"]["xyz_m"])
    numbers = {
        **place_columns(xyz_m),
        **_by_axis("{}_m", (xyz_m - base_m) @ enu_axes(base_m).T),
        **_by_axis("sd_{}_m", placed.sd_enu_m),
    }
    table: Table = {
        "number": events.number,
        "time_gpst": np.where(events.time_ns == NO_TIME, np.datetime64("NaT", "ns"), to_datetime(time_ns)),
        **{name: np.where(found, values, np.nan) for name, values in numbers.items()},
        "status": np.where(found, placed.status, "none"),
        "reason": reason,
        **_by_axis("lever_{}_m", lever_m + 0.0),
        "source": events.source,
    }
    missing = dict(Counter(reason[~found].tolist()))
    source = ", ".join(dict.fromkeys(events.source.tolist()))
    part = {"source": source, "read": len(reason), "placed": int(found.sum()), "dropped": missing}
    warnings = list(events.warnings)
    if missing:
        causes = [Finding("reason-and-count", reason=cause, count=count) for cause, count in missing.items()]
        warnings.append(Finding("events-unplaced", count=np.sum(~found), total=len(found), causes=causes))
    return table, part, warnings


def _clock_error_ns(time_ns: Ints, tags_ns: Ints, epoch_ns: Ints) -> Ints:
    """At these times of the receiver's clock. At an epoch it is the tag less the position's GPS time.

    Where some epochs have no position, each position is taken to be that of the nearest tag.
    """
    after = np.searchsorted(tags_ns, epoch_ns).clip(max=len(tags_ns) - 1)
    either = tags_ns[np.stack([np.maximum(after - 1, 0), after])]
    tag_ns = either[np.abs(either - epoch_ns).argmin(axis=0), np.arange(len(epoch_ns))]
    tag_ns = tags_ns if len(tags_ns) == len(epoch_ns) else tag_ns
    return np.rint(np.interp(time_ns - tag_ns[0], tag_ns - tag_ns[0], tag_ns - epoch_ns)).astype(np.int64)


def _by_axis(name: str, enu: Floats) -> Table:
    return {name.format(axis): values for axis, values in zip(AXES, enu.T, strict=True)}


def _coordinates(positions: Table) -> tuple[Floats, Floats]:
    sd_m = np.hypot(enu_of(positions, "sd_{}_m").T, positions.get("base_sd_m", 0.0)).T
    return xyz_of(positions), sd_m.astype(float)


def _in_occupations(time_ns: Ints, positions: Table, vectors: list[dict[str, Any]]) -> _Placed:
    start_ns, end_ns = (from_datetime([vector[key] for vector in vectors]) for key in ("start_gpst", "end_gpst"))
    row = np.maximum(np.searchsorted(start_ns, time_ns, side="right") - 1, 0)
    inside = (start_ns[row] <= time_ns) & (time_ns <= end_ns[row])
    xyz_m, sd_m = _coordinates(positions)
    reason = np.where(inside, "", "outside the occupations")
    return _Placed(xyz_m[row], sd_m[row], positions["status"].astype(str)[row], reason)


def _along_track(time_ns: Ints, positions: Table, interval_s: float) -> _Placed:
    """A polynomial through three epochs on each side: in a 1 g turn at 5 Hz, a straight line would miss by 5 cm."""
    epoch_ns = from_datetime(positions["time_gpst"])
    xyz_m, sd_m = _coordinates(positions)
    rank = np.argmax(positions["status"].astype(str)[:, None] == _STATUSES, axis=1)
    last = len(epoch_ns) - 1

    before = np.clip(np.searchsorted(epoch_ns, time_ns + _SAME_TIME_NS, side="right") - 1, 0, last)
    on_epoch = np.abs(time_ns - epoch_ns[before]) <= _SAME_TIME_NS
    after = np.where(on_epoch, before, np.minimum(before + 1, last))
    worst = np.maximum(rank[before], rank[after])
    longest_ns = max(_GAP_INTERVALS * interval_s, _BRIDGED_S) * SECOND_NS
    stretch = np.concatenate([[0], np.cumsum(np.diff(epoch_ns) > longest_ns)])
    reason = np.select(
        [on_epoch, time_ns < epoch_ns[0], time_ns > epoch_ns[-1], stretch[before] != stretch[after]],
        ["", "before the first position", "after the last position", "in a gap between positions"],
        "",
    )

    # Beside a gap or a worse position only the nearest four are used, as a lopsided polynomial of high degree swings
    nodes = np.column_stack([before, after, before - 1, after + 1, before - 2, after + 2])
    usable = (nodes >= 0) & (nodes <= last)
    nodes = np.clip(nodes, 0, last)
    usable &= (stretch[nodes] == stretch[before, None]) & (rank[nodes] <= worst[:, None])
    usable[:, 4:] &= usable[:, 2:4]
    usable[:, 1:] &= ((reason == "") & ~on_epoch)[:, None]
    offset_s = (epoch_ns[nodes] - time_ns[:, None]) / SECOND_NS
    count, order = usable.sum(axis=1, keepdims=True), np.cumsum(usable, axis=1)

    steps_m = xyz_m[nodes] - xyz_m[before, None]
    weights = _lagrange_weights(offset_s, usable & ((order <= 4) | (count == 6)))
    rougher = _lagrange_weights(offset_s, usable & (order <= np.clip(count - 1, 1, 3)))
    event_m = xyz_m[before] + np.einsum("nk,nkj->nj", weights, steps_m)
    # The highest terms stand for the error of interpolating. The epochs' own errors are alike, so do not average out.
    high_terms_m = np.einsum("nij,nk,nkj->ni", enu_axes(event_m), weights - rougher, steps_m)
    variance_m2 = np.einsum("nk,nkj->nj", _lagrange_weights(offset_s, usable & (order <= 2)), sd_m[nodes] ** 2)
    return _Placed(event_m, np.sqrt(variance_m2 + high_terms_m**2), _STATUSES[worst], reason)


def _lagrange_weights(offset_s: Floats, used: Mask) -> Floats:
    """(n, k) weights that give, at offset 0, the polynomial through the used nodes."""
    others = used[:, :, None] & used[:, None, :] & ~np.eye(used.shape[1], dtype=bool)
    spacing = offset_s[:, None, :] - offset_s[:, :, None]
    return np.divide(offset_s[:, None, :], spacing, out=np.ones_like(spacing), where=others).prod(axis=2) * used
