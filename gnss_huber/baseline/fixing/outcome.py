"""The solution under the accepted integers, with the evidence for it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gnss_huber.arrays import Floats
from gnss_huber.baseline.fitting import Fit
from gnss_huber.baseline.fixing import account
from gnss_huber.baseline.fixing.families import find_families
from gnss_huber.baseline.fixing.resolution import Resolution, resolve_session
from gnss_huber.baseline.fixing.support import fixed_rows
from gnss_huber.baseline.fixing.ties import Ties
from gnss_huber.baseline.passes import redescend
from gnss_huber.baseline.track import Track, whole_session_track
from gnss_huber.baseline.weighing import Weights
from gnss_huber.model.arcs import Arcs
from gnss_huber.model.grouping import medians
from gnss_huber.model.linearise import Linearised
from gnss_huber.model.occupations import MOVING
from gnss_huber.progress import Progress

WIDEST_FIXED_M = 0.07  # three-dimensional standard deviation of a fixed position, the atmosphere's part included


@dataclass(frozen=True)
class Fixed:
    """Where no position could be fixed, the track and the fit are the float ones."""

    track: Track
    fit: Fit
    cycles: Floats  # (A,) each arc's integer against its reference, or NaN
    summary: dict[str, Any]
    warnings: tuple[str, ...]


def fix_ambiguities(
    problem: Linearised, fit: Fit, track: Track, weights: Weights, receivers: tuple[str, str], progress: Progress
) -> Fixed:
    """From the whole-session float solution. `receivers` are the rover's and the base's types.

    `weights` are those before any redescending steps: a fit that took such steps takes them again under the integers.
    """
    families = find_families(problem.arcs, problem.measurements.groups, *receivers)
    resolution = resolve_session(problem, fit, weights, families, progress)
    stage, cycles = resolution.stage, np.full(problem.arcs.count, np.nan)
    if stage.anchored.any():
        last = stage.fit if fit.weights.c == weights.c else redescend(stage.problem, stage.fit)
        tied = whole_session_track(stage.problem, last)
        fixed = stage.anchored & (np.trace(tied.covariance_m2, axis1=1, axis2=2) <= WIDEST_FIXED_M**2)
        if fixed.any():
            track = replace(tied, fixed=fixed, ratio=_ratios(resolution) * fixed)
            fit, cycles = last, _integers(problem.arcs, stage.ties)
    summary = account.summarise(resolution, families, track, cycles)
    return Fixed(track, fit, cycles, summary, account.warn(resolution, families, track))


def _integers(arcs: Arcs, ties: Ties) -> Floats:
    cycles = ties.cycles + arcs.whole_cycles
    known = (arcs.reference >= 0) & (ties.head == ties.head[arcs.reference])
    return np.where(known, cycles - cycles[arcs.reference], np.nan)


def _ratios(resolution: Resolution) -> Floats:
    """(B,) the median, over each position's fixed phases, of the ratio with which their arcs were first accepted."""
    problem, ties = resolution.stage.problem, resolution.stage.ties
    model, arcs = problem.model, problem.arcs
    ratio = np.full(arcs.count, np.nan)
    for attempt in reversed(resolution.evidence.attempts):
        ratio[attempt.arcs] = min(attempt.verdict.ratio, account.LARGEST_RATIO)
    rows = fixed_rows(problem, ties)
    point = model.occupations.of_epoch
    place = np.where(point == MOVING, model.occupations.count + np.arange(len(point)), point)
    typical = medians(place[problem.measurements.epoch[rows]], ratio[arcs.of_row[rows]], int(place.max()) + 1)
    return np.nan_to_num(typical[place[model.epoch]])
