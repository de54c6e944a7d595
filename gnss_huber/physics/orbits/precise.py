"""Precise orbits between their epochs: a Lagrange polynomial for each interval, held in Newton's form."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.ephemerides import NODES, PreciseOrbit
from gnss_huber.core.signals import LIGHT_M_S, SATELLITE_LIMIT
from gnss_huber.core.times import SECOND_NS
from gnss_huber.physics.orbits.selection import NO_RECORD, TOO_OLD, by_satellite
from gnss_huber.physics.orbits.states import States, chunks

_SAMPLE = np.dtype(
    [("satellite", "i2"), ("time_ns", "i8"), ("interval_ns", "i8"), ("position_m", "f8", 3), ("clock_s", "f8")]
)


@dataclass(frozen=True)
class Pieces:
    """A piece for each satellite and interval, sorted so."""

    satellite: Ints  # (m,)
    start_ns: Ints  # (m,)
    end_ns: Ints  # (m,)
    node_s: Floats  # (NODES, m) since the start
    differences: Floats  # (NODES, 3, m) divided differences of the position
    clock_s: Floats  # (2, m) at the start and the end, without the relativistic term


def fit_pieces(files: Sequence[PreciseOrbit], broadcast_clock_s: Callable[[Ints, Ints], Floats]) -> Pieces:
    """No polynomial spans a gap. An interval with a clock from neither source has no piece."""
    samples = _join(files)
    satellite, time_ns, interval_ns = samples["satellite"], samples["time_ns"], samples["interval_ns"]
    joined = (np.diff(satellite) == 0) & (np.diff(time_ns) < 1.5 * np.maximum(interval_ns[1:], interval_ns[:-1]))
    edges = np.r_[0, np.flatnonzero(~joined) + 1, len(samples)]
    left = np.flatnonzero(joined)
    run = np.searchsorted(edges, left, side="right")
    ends = np.stack([left, left + 1])
    clock_s = samples["clock_s"][ends]
    lacking = np.isnan(clock_s).any(axis=0)
    for side in range(2):
        clock_s[side, lacking] = broadcast_clock_s(satellite[left[lacking]], time_ns[ends[side, lacking]])
    keep = (edges[run] - edges[run - 1] >= NODES) & np.isfinite(clock_s).all(axis=0)
    left, run = left[keep], run[keep]

    nodes = np.clip(left + 1 - NODES // 2, edges[run - 1], edges[run] - NODES) + np.arange(NODES)[:, None]
    node_s = (time_ns[nodes] - time_ns[left]) / SECOND_NS
    differences = np.ascontiguousarray(samples["position_m"][nodes].transpose(0, 2, 1))
    for k in range(1, NODES):
        differences[k:] = (differences[k:] - differences[k - 1 : -1]) / (node_s[k:] - node_s[:-k])[:, None]
    return Pieces(satellite[left], time_ns[left], time_ns[left + 1], node_s, differences, clock_s[:, keep])


def _join(files: Sequence[PreciseOrbit]) -> np.ndarray:
    """Where files overlap, the one that begins later serves alone: it has measured what the other may predict."""
    parts = [np.empty(0, dtype=_SAMPLE)]
    taken: list[tuple[Ints, Ints]] = []
    for file in sorted(files, key=lambda file: (-file.time_ns.min(), file.interval_ns, file.position_m.tobytes())):
        part = np.empty(len(file.satellite), dtype=_SAMPLE)
        for name in _SAMPLE.names or ():
            part[name] = getattr(file, name)
        for first, last in taken:
            part = part[(part["time_ns"] < first[part["satellite"]]) | (part["time_ns"] > last[part["satellite"]])]
        first, last = np.full(SATELLITE_LIMIT, np.iinfo(np.int64).max), np.zeros(SATELLITE_LIMIT, dtype=np.int64)
        np.minimum.at(first, file.satellite, file.time_ns - file.interval_ns // 2)
        np.maximum.at(last, file.satellite, file.time_ns + file.interval_ns // 2)
        taken.append((first, last))
        parts.append(part)
    samples = np.concatenate(parts)
    return samples[np.lexsort((samples["time_ns"], samples["satellite"]))]


def nearest_piece(pieces: Pieces, satellite: Ints, time_ns: Ints) -> tuple[Ints, Ints]:
    """The piece within one of its own lengths of each time, or why there is none, and how far outside the time is."""
    found = np.full(len(satellite), NO_RECORD, dtype=np.int32)
    outside_ns = np.zeros(len(satellite), dtype=np.int64)
    for rows, run in by_satellite(satellite, pieces.satellite):
        start, end, time = pieces.start_ns[run], pieces.end_ns[run], time_ns[rows]
        nearest = np.searchsorted(end[:-1] + (start[1:] - end[:-1]) // 2, time)
        outside_ns[rows] = np.maximum(np.maximum(start[nearest] - time, time - end[nearest]), 0)
        found[rows] = np.where(outside_ns[rows] <= (end - start)[nearest], run.start + nearest, TOO_OLD)
    return found, outside_ns


def precise_states(pieces: Pieces, record: Ints, time_ns: Ints) -> Iterator[tuple[slice, States]]:
    for rows in chunks(len(record)):
        piece = record[rows].astype(np.intp)
        since_ns = time_ns[rows] - pieces.start_ns[piece]
        t = since_ns / SECOND_NS
        position, velocity = pieces.differences[-1].take(piece, axis=1), np.zeros((3, len(t)))
        for k in range(NODES - 2, -1, -1):
            factor = t - pieces.node_s[k, piece]
            velocity = velocity * factor + position
            position = position * factor + pieces.differences[k].take(piece, axis=1)
        before, after = pieces.clock_s[:, piece]
        clock_s = before + (after - before) * since_ns / (pieces.end_ns[piece] - pieces.start_ns[piece])
        yield rows, States(position.T, velocity.T, clock_s + relativity_s(position.T, velocity.T))


def relativity_s(position_m: Floats, velocity_m_s: Floats) -> Floats:
    """The periodic term of a clock on an eccentric orbit: IS-GPS-200, 20.3.3.3.3.1."""
    return -2 * np.einsum("ij,ij->i", position_m, velocity_m_s) / LIGHT_M_S**2
