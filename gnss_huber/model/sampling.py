"""The epochs that the solver sees: all of them, or of a long and dense session enough to tell γ.

Errors are correlated over minutes, so the epochs in between add next to nothing to what is known of γ.
"""

from collections.abc import Container
from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.model.by_label import changes, in_runs
from gnss_huber.model.design.blocks import Model, build_model
from gnss_huber.model.design.session_parameters import session_parameters
from gnss_huber.model.differencing.epochs import usual_interval_s
from gnss_huber.model.linearise import Linearised

FEWEST_BLOCKS = 1000  # at even steps
LONGEST_STEP_S = 32.0  # a fifth of the shortest correlation time
LEAST_STRIDE = 4  # a smaller one saves less than it costs to fill in the rest
LARGEST_SHARE = 0.5  # likewise, of the blocks
BLOCKS_A_BREAK = 6  # its two sides, and some of the arc that follows
FEWEST_IN_ARC, FEWEST_AT_REST = 8, 32  # with fewer, one outlier or their white noise would show in the mean


@dataclass(frozen=True)
class Sample(Linearised):
    """Some or all of a session's blocks, with their matrices. Epochs, sightings and arcs keep their numbers."""

    model: Model
    stands_for: Floats  # (K,) float32, so many blocks of the session; zero for an epoch that is left out


def _even_stride(count: int, interval_s: float) -> int:
    """For a session of so many epochs. Strides are powers of two, so that the finer ones hold the coarser."""
    stride = int(_power_of_two(np.array(min(count / FEWEST_BLOCKS, LONGEST_STEP_S / max(interval_s, 1e-3)))))
    return stride if stride >= LEAST_STRIDE else 1


def likely_share(count: int, interval_s: float, breaks: int) -> float:
    """Of so many epochs, about how large a part the sample will be, if arcs begin at `breaks` of them."""
    share = 1 / _even_stride(count, interval_s) - float(np.expm1(-BLOCKS_A_BREAK * breaks / count))
    return share if share <= LARGEST_SHARE else 1.0


def take_sample(problem: Linearised, kinds: Container[str], *, all_epochs: bool) -> Sample:
    """`kinds` names the optional parts of γ to include. They are laid out for all of the session's rows."""
    measurements, view, blocks, arcs = problem.measurements, problem.view, problem.model, problem.arcs
    parts = session_parameters(measurements, view, blocks.marker_m, blocks.occupations, kinds)
    chosen = np.arange(len(blocks.epoch)) if all_epochs else np.flatnonzero(choose_blocks(problem))
    stands_for, relative = np.zeros(measurements.epochs.count, np.float32), problem.relative_sd
    around = np.r_[-1, chosen, len(blocks.epoch)]
    stands_for[blocks.epoch[chosen]] = (around[2:] - around[:-2]) / 2
    if len(chosen) < len(blocks.epoch):
        rows = (stands_for > 0)[measurements.epoch]
        measurements, arcs, relative = measurements.take(rows), replace(arcs, of_row=arcs.of_row[rows]), relative[rows]
    model = build_model(measurements, arcs, view, replace(blocks, epoch=blocks.epoch[chosen]), parts)
    return Sample(measurements, view, relative, arcs, model, problem.dropped, stands_for)


def choose_blocks(problem: Linearised) -> Mask:
    """(B,) even steps, shorter ones within short spans, both sides of every end of a span, and all linked epochs.

    So from one chosen block to the next, either no block is left out or the same arcs and occupation go on.
    """
    epoch, arcs, epochs = problem.model.epoch, problem.arcs, problem.measurements.epochs
    count, stride = len(epoch), _even_stride(len(epoch), usual_interval_s(epochs.time_ns))
    begins = np.flatnonzero(changes(problem.model.occupations.of_epoch[epoch]) | changes(epoch - np.arange(count)))
    first = np.r_[begins, np.searchsorted(epoch, arcs.first)]
    end = np.r_[begins[1:], count, np.searchsorted(epoch, arcs.last) + 1]
    step = _power_of_two((end - first) / np.repeat([FEWEST_AT_REST, FEWEST_IN_ARC], [len(begins), arcs.count])).clip(
        max=stride
    )
    chosen = np.convolve(problem.model.links.linked[epoch], np.ones(3))[1:-1] > 0
    edges = np.r_[first, end, np.flatnonzero(changes(_sums_of_arcs(problem)[epoch]))]  # an arc may have holes
    chosen[np.r_[edges - 1, edges].clip(0, count - 1)] = True
    for each in set(step.tolist()):
        begun, ended = (np.bincount(edge[step == each], minlength=count + 1)[:count] for edge in (first, end))
        chosen[::each] |= np.cumsum(begun - ended)[::each] > 0
    return chosen | (chosen.mean() > LARGEST_SHARE)


def _sums_of_arcs(problem: Linearised) -> Ints:
    """(K,) a figure that changes with the arcs that have a row at each epoch."""
    epoch, sums = problem.measurements.epoch, np.zeros(problem.measurements.epochs.count, dtype=np.int64)

    def add(epochs: slice, rows: slice) -> None:
        sums[epochs] = np.bincount(epoch[rows] - epochs.start, problem.arcs.of_row[rows] + 1)

    in_runs(add, epoch)
    return sums


def _power_of_two(values: Floats) -> Ints:
    """The largest that is no larger, and at least 1."""
    return 2 ** np.log2(values.clip(min=1)).astype(int)
