"""Which epochs a round of fixing visits, and which arcs it tries at each."""

from collections.abc import Container
from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Ints, Mask
from gnss_huber.core.times import SECOND_NS
from gnss_huber.estimation.fixing.ambiguity_groups import NONE
from gnss_huber.estimation.fixing.constraints import IntegerConstraints
from gnss_huber.model.by_label import changes
from gnss_huber.model.sampling import Sample
from gnss_huber.model.stochastic.residuals import Fit

FIXED_POSITION_SPACING_S = 30.0  # there, an arc too short to be met at this spacing has little to add
MIN_PARTIAL_FIX_DIFFERENCES = 2  # fixed double differences, from which an epoch counts as partly fixed
NEAR_FLOAT_S = 10.0  # a fixed epoch this near one that is not may hold the arcs that fix both

Trial = tuple[int, bytes]  # how many integers were known (negative once positions are fixed), and the pivots of a set


@dataclass(frozen=True)
class ConstrainedFit:
    """The session solved under some constraints."""

    constraints: IntegerConstraints
    problem: Sample  # with the constraints in its model
    fit: Fit
    position_fixed: Mask  # (B,) the fixed phases determine the position


@dataclass(frozen=True)
class EpochVisit:
    arcs: Ints
    trial: Trial
    partly_fixed: bool  # by integers that were fixed before


def plan_visits(
    stage: ConstrainedFit, ambiguity_group: Ints, spacing_s: float, tried: Container[Trial], *, extending: bool
) -> dict[int, EpochVisit]:
    """By block: that of each spacing with the most to fix, if it has anything new. `extending` needs known integers."""
    problem, pivot, known = stage.problem, stage.constraints.pivot, stage.constraints.count
    blocks = _spaced_blocks(stage, ambiguity_group != NONE, spacing_s, extending)
    epoch = problem.model.epoch[blocks]
    visits: dict[int, EpochVisit] = {}
    before: set[int] = set()
    planned: set[Trial] = set()
    for block, start, end in zip(
        blocks.tolist(), *np.searchsorted(problem.measurements.epoch, [epoch, epoch + 1]), strict=True
    ):
        alive = problem.arcs.of_row[start:end]
        alive = alive[alive >= 0]
        alive = alive[ambiguity_group[alive] != NONE]
        pivots = np.unique(pivot[alive])
        partly_fixed = len(alive) - len(pivots) >= MIN_PARTIAL_FIX_DIFFERENCES
        pivots = pivots[np.bincount(ambiguity_group[pivots])[ambiguity_group[pivots]] > 1]
        trial = (-2 - known if extending else -1 if stage.position_fixed[block] else known, pivots.tobytes())
        fresh = trial not in tried and trial not in planned and not before.issuperset(pivots.tolist())
        if fresh and (partly_fixed or not extending):  # the covariance is the same at any block
            visits[block], before = (
                EpochVisit(alive[np.isin(pivot[alive], pivots)], trial, partly_fixed),
                set(pivots.tolist()),
            )
            planned.add(trial)
    return visits


def _spaced_blocks(stage: ConstrainedFit, is_open: Mask, spacing_s: float, extending: bool) -> Ints:
    problem, pivot = stage.problem, stage.constraints.pivot[is_open]
    arcs, epoch, epochs = problem.arcs, problem.model.epoch, problem.measurements.epochs
    first, last = np.full(arcs.count, epochs.count), np.full(arcs.count, -1)
    np.minimum.at(first, pivot, arcs.first[is_open])
    np.maximum.at(last, pivot, arcs.last[is_open])
    first, last = np.sort(first[last >= 0]), np.sort(last[last >= 0])
    set_count = np.searchsorted(first, epoch, side="right") - np.searchsorted(last, epoch)
    time_s = (epochs.time_ns[epoch] - epochs.time_ns[epoch[0]]) / SECOND_NS
    step_s = np.where(stage.position_fixed & (not extending), max(spacing_s, FIXED_POSITION_SPACING_S), spacing_s)
    cell = 2 * (time_s // step_s) + stage.position_fixed
    order = np.lexsort((-set_count, cell))
    blocks = np.sort(order[changes(cell[order])])
    if not extending:
        return blocks
    since, until = np.searchsorted(time_s[~stage.position_fixed], time_s[blocks] + [[-NEAR_FLOAT_S], [NEAR_FLOAT_S]])
    return blocks[until > since]
