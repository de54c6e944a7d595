"""The look at the residuals after fixing: which arcs and which whole families do not fit their integers."""

import numpy as np

from gnss_huber.arrays import Floats, Mask
from gnss_huber.baseline.fixing.families import NONE, Families
from gnss_huber.baseline.fixing.rounds import Evidence, Stage
from gnss_huber.baseline.fixing.sets import FAILURE_RATE, FARTHEST_CYCLES
from gnss_huber.baseline.fixing.support import fixed_rows, residual_cycles
from gnss_huber.model.grouping import medians

TELLING_SD_CYCLES = 0.12  # a vaguer misfit says nothing about whether a phase is whole
BIASED_SHARE = 0.1  # of the arcs of a family that is whole


def misfitting_arcs(stage: Stage) -> Mask:
    """(A,) the tied arcs whose median residual is too large a part of a cycle."""
    arcs, rows = stage.problem.arcs, fixed_rows(stage.problem, stage.ties)
    cycles = medians(arcs.of_row[rows], residual_cycles(stage.problem, stage.fit, rows), arcs.count)
    return np.abs(cycles) > FARTHEST_CYCLES


def doubtful_families(families: Families, evidence: Evidence) -> tuple[Mask, Mask]:
    """(A,) the arcs of families whose misfits look evenly spread, and of those that have yet to prove otherwise.

    Within such a family some arcs land near an integer by chance, and no test of one arc can tell.
    """
    family = families.of_arc
    log_odds = np.where(family == NONE, np.nan, np.bincount(family + 1, _log_odds(evidence))[family + 1])
    return log_odds < np.log(FAILURE_RATE) / 2, families.unproven & (log_odds < -np.log(FAILURE_RATE))


def _log_odds(evidence: Evidence) -> Floats:
    """(A,) of whole against evenly spread."""
    telling = evidence.misfit_sd_cycles <= TELLING_SD_CYCLES
    misfit, sd = evidence.misfit_cycles[telling], evidence.misfit_sd_cycles[telling].clip(min=TELLING_SD_CYCLES / 3)
    density = np.exp(-(((misfit - np.rint(misfit)) / sd) ** 2) / 2) / (np.sqrt(2 * np.pi) * sd)
    log_odds = np.zeros(len(telling))
    log_odds[telling] = np.log((1 - BIASED_SHARE) * density + BIASED_SHARE)
    return log_odds
