"""The paper's test problem (20), each estimator's error at every step, and their means over many runs."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gnss_huber._runtime.cores import cores as available_cores
from gnss_huber.core.arrays import Floats
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.progress import Progress, silent
from gnss_huber.jobs.processes import DIED, Pool
from gnss_huber.solver import Block, RecursiveHuber, RecursiveLeastSquares

ROWS, BETAS, GAMMAS, OUTLIERS = 20, 4, 10, 2
SIGMA = 0.01
C = 1.5 * SIGMA
TOLERANCE = 1e-5  # on the 2-norm of a step in all unknowns

COLUMNS = (
    "beta_error_huber",
    "beta_error_ls",
    "beta_error_ls_clean",
    "gamma_error_huber",
    "gamma_error_ls",
    "gamma_error_ls_clean",
    "iterations_newton",
    "iterations_modified",
)

_RUNS_PER_WORKER = 4  # fewer do not repay a process's start


@dataclass(frozen=True)
class Design:
    """What may be varied. The defaults are the paper's."""

    runs: int = 1000
    seed: int = 1
    same_positions: bool = False  # outliers on the same rows at every step
    outlier_size: float = 20.0  # their standard deviation, in σ
    steps: int = 100


@dataclass(frozen=True)
class Replication:
    table: Floats  # (steps, COLUMNS)
    unconverged: int  # steps at which either method ran out of iterations
    disagreement: float  # the largest distance between the two methods' γ


def blocks(design: Design, number: int) -> Iterator[tuple[Block, Block]]:
    """Each step of this run, with its outliers and without. Every true unknown is 1.

    The matrices and the noise depend on the seed and the run's number alone.
    """
    rng = np.random.default_rng([design.seed, number])
    kept = rng.permutation(ROWS)[:OUTLIERS]
    for _ in range(design.steps):
        X, Z = rng.normal(size=(ROWS, BETAS)), rng.normal(size=(ROWS, GAMMAS))
        clean = X.sum(axis=1) + Z.sum(axis=1) + SIGMA * rng.normal(size=ROWS)
        y, drawn = clean.copy(), rng.permutation(ROWS)[:OUTLIERS]
        y[kept if design.same_positions else drawn] += design.outlier_size * SIGMA * rng.normal(size=OUTLIERS)
        yield Block(y, X, Z), Block(clean, X, Z)


@threadpool_limits.wrap(1)
def replicate(design: Design, number: int) -> Replication:
    newton = RecursiveHuber(C, "newton", gamma_factor="cholesky", absolute_tolerance=TOLERANCE)
    modified = RecursiveHuber(C, "modified", absolute_tolerance=TOLERANCE)
    ls, ls_clean = RecursiveLeastSquares(), RecursiveLeastSquares()
    rows, unconverged, disagreement = [], 0, 0.0
    for block, clean in blocks(design, number):
        full, frozen = newton.update(block), modified.update(block)
        estimates = full, ls.update(block), ls_clean.update(clean)
        errors = [np.linalg.norm(e.beta - 1) for e in estimates] + [np.linalg.norm(e.gamma - 1) for e in estimates]
        rows.append([*errors, full.iterations, frozen.iterations])
        unconverged += not (full.converged and frozen.converged)
        disagreement = max(disagreement, float(np.linalg.norm(full.gamma - frozen.gamma)))
    return Replication(np.array(rows), unconverged, disagreement)


@dataclass(frozen=True)
class ExperimentResults:
    design: Design
    sample: dict[str, Floats]  # by column, the first run's value at each step
    mean: dict[str, Floats]  # and the mean over all runs
    unconverged: int
    disagreement: float


def run(design: Design, progress: Progress = silent, cores: int | None = None) -> ExperimentResults:
    """The result does not depend on the number of cores."""
    total, unconverged, disagreement = np.zeros((design.steps, len(COLUMNS))), 0, 0.0
    progress("Running", 0.0)
    for done, replication in enumerate(_replications(design, cores or available_cores()), 1):
        if done == 1:
            sample = replication.table
        total += replication.table
        unconverged += replication.unconverged
        disagreement = max(disagreement, replication.disagreement)
        progress("Running", done / design.runs)
    first, mean = (dict(zip(COLUMNS, table.T, strict=True)) for table in (sample, total / design.runs))
    return ExperimentResults(design, first, mean, unconverged, disagreement)


def _replications(design: Design, cores: int) -> Iterator[Replication]:
    """In order, so that their sum is rounded alike."""
    one, rest = partial(replicate, design), range(1, design.runs)
    yield one(0)  # here, so that the inner loops are compiled once and not by every worker
    workers = min(cores, len(rest) // _RUNS_PER_WORKER)
    if workers < 2:
        yield from map(one, rest)
        return
    with closing(Pool(workers)) as pool:
        finishing = pool.run(one, rest)
        finished: dict[int, Any] = {}
        for index in range(len(rest)):
            while index not in finished:
                finished.update([next(finishing)])
            if finished[index] is DIED:
                raise GnssHuberError(DIED)
            yield finished.pop(index)
