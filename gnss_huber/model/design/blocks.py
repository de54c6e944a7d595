"""The block-angular model y_k = X_k β_k + Z_k γ, stored as sparse rows.

β_k holds a clock for each signal group, then the position where the rover moves. The clocks form the double
differences. γ holds the ambiguities, static positions, knots of the atmosphere, the offset between bands, and
last the copies of linked positions.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from gnss_huber._runtime.cores import side_by_side
from gnss_huber.core.arrays import Floats, Ints, take_or
from gnss_huber.model.arcs import Arcs
from gnss_huber.model.by_label import changes, starts
from gnss_huber.model.design.session_parameters import PRIORS, SessionParameters, Term
from gnss_huber.model.differencing.measurements import Measurements
from gnss_huber.model.motion.links import Links
from gnss_huber.model.occupations import MOVING, Occupations
from gnss_huber.model.receiver.station import View
from gnss_huber.solver.session import Session, SparseRows

RUN_BLOCKS = 256  # at a time, so that a long session needs no copy of its matrices

# Rows in their order, the column of each or −1 for none, and the coefficient of each.
Entries = tuple[Ints, Ints, Floats | float]


@dataclass(frozen=True)
class Blocks:
    """The epochs that get a position, and what ties them together."""

    epoch: Ints  # (B,) of each block
    marker_m: Floats  # (K, 3) the positions that the estimates correct
    links: Links
    occupations: Occupations


@dataclass(frozen=True)
class Model(Blocks):
    """The session's scales are all 1 and its loss quadratic: weighing comes later and shares these matrices."""

    session: Session
    rows: Ints  # (N,) each measurement's row in the session
    prior_rows: Ints  # (M,)
    prior_kind: Ints  # (M,) index into PRIORS
    link_rows: Ints  # (m,)
    arc_entry: Ints  # (A,) in γ, in metres; −1 for a datum, which is zero
    point_entry: Ints  # (occupations, 3) in γ
    parameters: list[tuple[SessionParameters, int]]  # each with its first entry of γ

    def terms(self, measurements: Measurements) -> list[Term]:
        """The entries of Z for the session parameters, in any of the session's measurements."""
        return _terms(self.parameters, measurements, slice(None))

    def positions_m(self, beta: Floats, gamma: Floats) -> Floats:
        """(B, 3) the rover's marker at each block."""
        point = self.occupations.of_epoch[self.epoch]
        shift_m = np.empty((len(point), 3))
        shift_m[point == MOVING] = beta[self.session.beta_start[1:][point == MOVING, None] - np.array([3, 2, 1])]
        shift_m[point != MOVING] = gamma[self.point_entry[point[point != MOVING]]]
        return self.marker_m[self.epoch] + shift_m


def build_model(
    measurements: Measurements, arcs: Arcs, view: View, blocks: Blocks, parts: list[SessionParameters]
) -> Model:
    """`view` is from the blocks' markers. A prior goes with the first block at or after its epoch, or with the last."""
    epoch, links, occupations = blocks.epoch, blocks.links, blocks.occupations
    block_of = np.searchsorted(epoch[:-1], np.arange(measurements.epochs.count)).astype(np.int32)
    arc_entry = np.where(arcs.reference >= 0, np.cumsum(arcs.reference >= 0) - 1, -1)
    offsets = np.cumsum([int((arc_entry >= 0).sum()), *(len(part.epoch) for part in parts)])

    parameters = list(zip(parts, offsets.tolist(), strict=False))
    prior_block = block_of[np.concatenate([*(part.epoch for part in parts), links.epoch])]
    order = np.argsort(prior_block, kind="stable")
    block = block_of[measurements.epoch]
    measured, prior_start = starts(block, len(epoch)), starts(prior_block[order], len(epoch))
    rows = (np.arange(len(block)) + prior_start[block]).astype(np.int32)
    prior_rows = np.empty(len(order), dtype=np.int32)
    prior_rows[order] = np.arange(len(order)) + measured[prior_block[order] + 1]
    count = len(rows) + len(prior_rows)

    row_start, moving = measured + prior_start, occupations.of_epoch[epoch] == MOVING
    new_clock = changes(block) | changes(measurements.rows.group)
    clock = np.cumsum(new_clock, dtype=np.int32) - 1
    beta_start = np.append(0, np.cumsum(np.bincount(block[new_clock], minlength=len(moving)) + 3 * moving))
    positions_before = 3 * (np.cumsum(moving) - moving)
    follows = np.concatenate([part.follows for part in parts])
    link_rows, copy_entry = prior_rows[len(follows) :], offsets[-1] + 3 * (np.cumsum(links.linked) - 1)

    def x_entries(at: slice, added: Ints) -> list[Entries]:
        k, slope = block[at], view.slope[measurements.rows.sighting[at]]
        position = [np.where(moving[k], beta_start[k + 1] - 3 + axis, -1) for axis in range(3)]
        entries = [
            (rows[at], clock[at] + positions_before[k], 1.0),
            *zip([rows[at]] * 3, position, slope.T, strict=True),
        ]
        link = added[added >= len(follows)] - len(follows)
        return entries + _link_entries(
            link_rows[link], beta_start[block_of[links.epoch[link]] + 1] - 3, links.own[link]
        )

    def z_entries(at: slice, added: Ints) -> list[Entries]:
        priors, link = added[added < len(follows)], added[added >= len(follows)] - len(follows)
        entries: list[Entries] = [(rows[at], take_or(arc_entry, arcs.of_row[at], -1), 1.0)]
        entries += [(rows[at], entry, value) for entry, value in _terms(parameters, measurements, at)]
        column, gain = offsets[0] + priors, 1 / np.sqrt(1 - follows[priors] ** 2)
        earlier = np.where(follows[priors] > 0, column - 1, -1)
        entries += [(prior_rows[priors], earlier, -follows[priors] * gain), (prior_rows[priors], column, gain)]
        return entries + _link_entries(
            link_rows[link], copy_entry[links.epoch[link]] - 6, links.copies[link].reshape(-1, 9)
        )

    def matrix(entries: Callable[[slice, Ints], list[Entries]], columns: int) -> SparseRows:
        runs = (
            (
                slice(row_start[a], row_start[b]),
                entries(slice(*measured[[a, b]]), order[prior_start[a] : prior_start[b]]),
            )
            for a, b in pairwise([*range(0, len(epoch), RUN_BLOCKS), len(epoch)])
        )
        return _assemble(runs, (count, columns))

    y = np.zeros(count)
    y[rows] = reduced_m(measurements, arcs, view)
    y[rows] -= y[rows[new_clock]][clock]  # most of each clock, so that all values are small
    y[link_rows] = links.y
    columns = int(beta_start[-1]), int(offsets[-1] + 3 * links.linked.sum())
    X, Z = side_by_side(partial(matrix, x_entries, columns[0]), partial(matrix, z_entries, columns[1]))
    ones, quadratic = np.broadcast_to(1.0, count), np.broadcast_to(np.inf, count)
    return Model(
        session=Session(y, X, Z, row_start, beta_start, ones, quadratic),
        epoch=epoch,
        marker_m=blocks.marker_m,
        rows=rows,
        prior_rows=prior_rows[: len(follows)],
        links=links,
        link_rows=link_rows,
        prior_kind=np.concatenate([np.full(len(part.epoch), PRIORS.index(part.kind)) for part in parts]),
        arc_entry=arc_entry,
        point_entry=offsets[0] + np.arange(3 * occupations.count).reshape(-1, 3),
        occupations=occupations,
        parameters=parameters,
    )


def _assemble(runs: Iterable[tuple[slice, list[Entries]]], shape: tuple[int, int]) -> SparseRows:
    """`runs` cover the rows in order. Each has as many sets of entries, in rising order of column for any row."""
    pointer = np.zeros(shape[0] + 1, dtype=np.int32)
    index, data = np.empty(0, dtype=np.int32), np.empty(0)
    for run, sets in runs:
        column = np.full((run.stop - run.start, len(sets)), -1, dtype=np.int32)
        value = np.empty(column.shape)
        for place, (rows, columns, coefficients) in enumerate(sets):
            column[rows - run.start, place], value[rows - run.start, place] = columns, coefficients
        filled, start = column >= 0, pointer[run.start]
        pointer[run.start + 1 : run.stop + 1] = start + np.cumsum(filled.sum(axis=1))
        for array, new in ((index, column[filled]), (data, value[filled])):
            array.resize(pointer[run.stop], refcheck=False)
            array[start:] = new
    return SparseRows(data, index, pointer, shape)


def _terms(parameters: list[tuple[SessionParameters, int]], measurements: Measurements, rows: slice) -> list[Term]:
    return [
        (np.where(own < 0, -1, own + offset), value)
        for part, offset in parameters
        for own, value in part.terms(measurements, rows)
    ]


def _link_entries(rows: Ints, first_column: Ints, values: Floats) -> list[Entries]:
    """`values` (n, m) belong to successive columns."""
    return [
        (rows, np.where(value != 0, first_column + n, -1), value) for n, value in enumerate(values.T) if value.any()
    ]


def reduced_m(measurements: Measurements, arcs: Arcs, view: View) -> Floats:
    """The misfits less whole cycles."""
    return measurements.misfit_m(view) - take_or(arcs.whole_cycles * arcs.wavelength_m, arcs.of_row, 0.0)
