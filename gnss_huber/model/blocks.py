"""The block-angular model y_k = X_k β_k + Z_k γ, stored as sparse rows.

β_k holds a clock for each signal group, then the position where the rover moves. The clocks form the double
differences. γ holds the ambiguities, static positions, knots of the atmosphere and the offset between bands.
"""

from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from gnss_huber.arrays import Floats, Ints, Mask
from gnss_huber.model.arcs import Arcs
from gnss_huber.model.grouping import changes, starts
from gnss_huber.model.lasting import PRIORS, Term, lasting_parts
from gnss_huber.model.measurements import Measurements
from gnss_huber.model.occupations import MOVING, Occupations
from gnss_huber.model.station import View
from gnss_huber.solver.session import Session


@dataclass(frozen=True)
class Model:
    """The session's scales are all 1 and its loss quadratic: weighing comes later and shares these matrices."""

    session: Session
    epoch: Ints  # (B,) of each block
    marker_m: Floats  # (K, 3) the positions that the estimates correct
    rows: Ints  # (N,) each measurement's row in the session
    prior_rows: Ints  # (M,)
    prior_kind: Ints  # (M,) index into PRIORS
    arc_entry: Ints  # (A,) in γ, in metres; −1 for a datum, which is zero
    point_entry: Ints  # (occupations, 3) in γ
    occupations: Occupations

    def positions_m(self, beta: Floats, gamma: Floats) -> Floats:
        """(B, 3) the rover's marker at each block."""
        point = self.occupations.of_epoch[self.epoch]
        shift_m = np.empty((len(point), 3))
        shift_m[point == MOVING] = beta[self.session.beta_start[1:][point == MOVING, None] - np.array([3, 2, 1])]
        shift_m[point != MOVING] = gamma[self.point_entry[point[point != MOVING]]]
        return self.marker_m[self.epoch] + shift_m


def build_model(
    measurements: Measurements,
    arcs: Arcs,
    view: View,
    marker_m: Floats,
    occupations: Occupations,
    kinds: Container[str],
) -> Model:
    """`view` is from `marker_m` (K, 3). `kinds` names the optional parts of γ to include."""
    epoch = measurements.epoch[changes(measurements.epoch)]
    block_of = np.cumsum(np.bincount(epoch, minlength=measurements.epochs.count), dtype=np.int32) - 1
    anchor_m = occupations.held(marker_m)

    parts = lasting_parts(measurements, view, marker_m, occupations, kinds)
    arc_entry = np.where(arcs.reference >= 0, np.cumsum(arcs.reference >= 0) - 1, -1)
    offsets = np.cumsum([int((arc_entry >= 0).sum()), *(len(part.epoch) for part in parts)])

    prior_block = block_of[np.concatenate([part.epoch for part in parts])]
    order = np.argsort(prior_block, kind="stable")
    block = block_of[measurements.epoch]
    measured, believed = starts(block, len(epoch)), starts(prior_block[order], len(epoch))
    rows = (np.arange(len(block)) + believed[block]).astype(np.int32)
    prior_rows = np.empty(len(order), dtype=np.int32)
    prior_rows[order] = np.arange(len(order)) + measured[prior_block[order] + 1]
    count = len(rows) + len(prior_rows)

    def z_terms() -> Iterator[Term]:
        entry = np.append(arc_entry, -1).astype(np.int32)[arcs.of_row]
        yield rows[entry >= 0], entry[entry >= 0], 1.0
        for part, offset in zip(parts, offsets, strict=False):
            yield from ((rows[at], column + offset, value) for at, column, value in part.terms())
        follows, column = np.concatenate([part.follows for part in parts]), np.arange(offsets[0], offsets[-1])
        innovation = np.sqrt(1 - follows**2)
        yield prior_rows[follows > 0], column[follows > 0] - 1, -(follows / innovation)[follows > 0]
        yield prior_rows, column, 1 / innovation

    X, beta_start = _epoch_columns(measurements, view, block, rows, occupations.of_epoch[epoch] == MOVING, count)
    y = np.zeros(count)
    y[rows] = _reduced_m(measurements, arcs, view, anchor_m - marker_m)
    Z = _sparse(z_terms, (count, int(offsets[-1])))
    ones, quadratic = np.broadcast_to(1.0, count), np.broadcast_to(np.inf, count)
    return Model(
        session=Session(y, X, Z, measured + believed, beta_start, ones, quadratic),
        epoch=epoch,
        marker_m=anchor_m,
        rows=rows,
        prior_rows=prior_rows,
        prior_kind=np.concatenate([np.full(len(part.epoch), PRIORS.index(part.kind)) for part in parts]),
        arc_entry=arc_entry,
        point_entry=offsets[0] + np.arange(3 * occupations.count).reshape(-1, 3),
        occupations=occupations,
    )


def _reduced_m(measurements: Measurements, arcs: Arcs, view: View, shift_m: Floats) -> Floats:
    """The misfits at the shifted positions, less whole cycles and most of each clock, so that all are small."""
    y_m = measurements.misfit_m(view)
    y_m -= np.einsum("ij,ij->i", view.slope, shift_m[measurements.sighting_epoch])[measurements.rows.sighting]
    y_m -= np.append(arcs.whole_cycles * arcs.wavelength_m, 0.0)[arcs.of_row]
    new_clock = changes(measurements.epoch) | changes(measurements.rows.group)
    return y_m - y_m[new_clock][np.cumsum(new_clock) - 1]


def _epoch_columns(
    measurements: Measurements, view: View, block: Ints, rows: Ints, moving: Mask, count: int
) -> tuple[csr_array, Ints]:
    new_clock = changes(block) | changes(measurements.rows.group)
    beta_start = np.append(0, np.cumsum(np.bincount(block[new_clock]) + 3 * moving))

    def terms() -> Iterator[Term]:
        yield rows, np.cumsum(new_clock, dtype=np.int32) - 1 + 3 * (np.cumsum(moving) - moving)[block], 1.0
        at = moving[block]
        for axis in range(3):
            yield rows[at], beta_start[block[at] + 1] - 3 + axis, view.slope[measurements.rows.sighting[at], axis]

    return _sparse(terms, (count, int(beta_start[-1]))), beta_start


def _sparse(terms: Callable[[], Iterator[Term]], shape: tuple[int, int]) -> csr_array:
    """Terms come in rising order of column. They are made twice, to count and to fill, so that none is kept."""
    pointer = np.zeros(shape[0] + 1, dtype=np.int32)
    for rows, _, _ in terms():
        pointer[rows + 1] += 1
    np.cumsum(pointer, out=pointer)
    cursor, index, data = pointer[:-1].copy(), np.empty(pointer[-1], dtype=np.int32), np.empty(pointer[-1])
    for rows, column, value in terms():
        place = cursor[rows]
        index[place], data[place], cursor[rows] = column, value, place + 1
    return csr_array((data, index, pointer), shape=shape)
