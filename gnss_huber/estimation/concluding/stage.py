"""From the solved sample to the estimate of the whole session."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.findings import Finding
from gnss_huber.estimation.concluding.filling import SolvedSample, fill_in
from gnss_huber.estimation.concluding.fixing_report import fixing_summary, fixing_warnings
from gnss_huber.estimation.concluding.status import Positions, judge_positions
from gnss_huber.estimation.concluding.warnings import epoch_warnings, input_warnings
from gnss_huber.estimation.fixing.constraints import IntegerConstraints
from gnss_huber.estimation.fixing.stage import FixedSolution
from gnss_huber.estimation.preparing.stage import Prepared
from gnss_huber.estimation.screening.stage import Screened
from gnss_huber.estimation.solving.passes import FloatSolution
from gnss_huber.model.stochastic.residuals import Residuals
from gnss_huber.solver.minimum import Minimum


@dataclass(frozen=True)
class Estimate:
    positions: Positions
    least_squares_m: Floats  # (B, 3) for comparison
    residuals: Residuals
    minimum: Minimum  # of the sample, under the integers where any hold
    fixed_cycles: Floats  # (A,) each arc's integer against its reference, or NaN
    fixing: dict[str, Any] | None  # for the summary, if integers were asked for
    findings: tuple[Finding, ...]


def conclude(screened: Screened, prepared: Prepared, floating: FloatSolution, fixed: FixedSolution | None) -> Estimate:
    sample, best = prepared.sample, fixed or floating
    constraints = fixed.constraints if fixed else IntegerConstraints.none(sample.arcs.count)
    solved = SolvedSample(sample, best.fit, constraints, best.trajectory, floating.least_squares, prepared.weights.c)
    residuals, trajectory, least_squares_m = fill_in(prepared.problem, solved)
    if not (np.isfinite(trajectory.position_m).all() and np.isfinite(trajectory.covariance_m2).all()):
        raise FloatingPointError("the solution is not finite")

    positions, about_positions = judge_positions(trajectory, residuals.weights.noise, screened, prepared)
    findings = [*screened.findings, *about_positions, *prepared.stations.findings]
    findings += input_warnings(screened.data, prepared)
    findings += epoch_warnings(prepared.problem, positions, screened.data.base.name)
    if not best.fit.minimum.converged:
        findings.append(Finding("not-converged", iterations=best.fit.minimum.iterations))
    findings += fixing_warnings(fixed, prepared.problem.model, positions) if fixed else []
    cycles = constraints.against_references(sample.arcs)
    summary = fixing_summary(fixed.resolution, positions, cycles) if fixed else None
    return Estimate(positions, least_squares_m, residuals, best.fit.minimum, cycles, summary, tuple(findings))
