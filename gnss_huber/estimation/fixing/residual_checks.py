"""The look at the residuals after fixing: which arcs and which whole ambiguity groups do not fit their integers."""

import numpy as np

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.estimation.fixing.ambiguity_groups import NONE, AmbiguityGroups
from gnss_huber.estimation.fixing.rounds import Evidence
from gnss_huber.estimation.fixing.support import fixed_rows, residual_cycles
from gnss_huber.estimation.fixing.visits import ConstrainedFit
from gnss_huber.integers.partial_fixing import FAILURE_RATE, MAX_MISFIT_CYCLES, MISFIT_SD
from gnss_huber.model.by_label import medians

MAX_TESTABLE_SD_CYCLES = 0.12  # a vaguer misfit says nothing about whether a phase is whole
LEAST_SD_CYCLES = 0.04  # 8 mm on L1: no arc's mean is free of so much multipath
SD_INFLATIONS = (1.0, 2.0)  # under trees, many arcs are twice as far off as their deviations say
BIASED_SHARE = 0.1  # of the arcs of an ambiguity group that is whole
MOST_BIASED_SHARE = 0.25  # beyond it, those that fit may be a chance cluster


def misfitting_arcs(stage: ConstrainedFit) -> Mask:
    """(A,) the constrained arcs whose median residual is too large a part of a cycle."""
    arcs, rows = stage.problem.arcs, fixed_rows(stage.problem, stage.constraints)
    cycles = medians(arcs.of_row[rows], residual_cycles(stage.problem, stage.fit, rows), arcs.count)
    return np.abs(cycles) > MAX_MISFIT_CYCLES


def non_integer_groups(ambiguity_groups: AmbiguityGroups, evidence: Evidence) -> tuple[Mask, Mask]:
    """(A,) the arcs of ambiguity groups that are clearly not whole, and of those that are not shown to be whole so far.

    Within such an ambiguity group some arcs land near an integer by chance, and no test of one arc can tell.
    """
    ambiguity_group = ambiguity_groups.of_arc
    testable = (evidence.misfit_sd_cycles <= MAX_TESTABLE_SD_CYCLES) & (ambiguity_group != NONE)
    misfit, sd = evidence.misfit_cycles[testable], evidence.misfit_sd_cycles[testable].clip(min=LEAST_SD_CYCLES)
    fraction = np.abs(misfit - np.rint(misfit))

    def total(values: Floats) -> Floats:
        return np.bincount(ambiguity_group[testable] + 1, values, ambiguity_group.max(initial=NONE) + 2)[
            ambiguity_group + 1
        ]

    log_odds, proof = total(_log_odds(fraction, sd)), -np.log(FAILURE_RATE)
    divided = total((fraction > MISFIT_SD * sd) - MOST_BIASED_SHARE) > 0
    refuted = log_odds < -proof / 2
    return refuted, (ambiguity_group != NONE) & (divided | (log_odds < ambiguity_groups.unproven * proof))


def _log_odds(fraction: Floats, sd: Floats) -> Floats:
    """Of whole against evenly spread."""
    widths = np.outer(SD_INFLATIONS, sd)
    density = (np.exp(-((fraction / widths) ** 2) / 2) / (np.sqrt(2 * np.pi) * widths)).mean(axis=0)
    return np.log((1 - BIASED_SHARE) * density + BIASED_SHARE)
