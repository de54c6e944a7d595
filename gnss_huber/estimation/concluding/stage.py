"""From the solved sample to the estimate of the whole session."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.findings import Finding
from gnss_huber.estimation.concluding.filling import SolvedSample, fill_in
from gnss_huber.estimation.concluding.fixing_report import fixing_summary, fixing_warnings
from gnss_huber.estimation.concluding.known_length import with_known_length
from gnss_huber.estimation.concluding.status import Positions, judge_positions, systematic_m2, usual_phase_sd_m
from gnss_huber.estimation.concluding.warnings import epoch_warnings, input_warnings
from gnss_huber.estimation.fixing.constraints import IntegerConstraints
from gnss_huber.estimation.fixing.stage import FixedSolution
from gnss_huber.estimation.preparing.stage import Modelled, Prepared
from gnss_huber.estimation.screening.stage import Screened
from gnss_huber.estimation.solving.passes import FloatSolution
from gnss_huber.estimation.solving.trajectory import Trajectory
from gnss_huber.model.stochastic.residuals import Residuals
from gnss_huber.model.stochastic.weights import Noise


@dataclass(frozen=True)
class Estimate:
    positions: Positions
    least_squares_m: Floats  # (B, 3) for comparison
    residuals: Residuals
    solver: dict[str, Any]  # for the summary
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

    noise, stations, length_m = residuals.weights.noise, prepared.stations, screened.data.settings.length_m
    trajectory, findings = with_known_length(trajectory, length_m, stations.receivers, prepared.problem)
    positions, about_positions = judge(trajectory, noise, screened, prepared)
    findings += about_positions
    lasting = (
        usual_phase_sd_m(sample.measurements, noise),
        stations.receivers.precise_share,
        stations.antennas.height_sd_m,
    )
    base_m = stations.receivers.base_track.marker_m[prepared.problem.model.epoch]
    positions.covariance_m2[:] += systematic_m2(positions.xyz_m, base_m, *lasting)
    if not best.fit.minimum.converged:
        findings.append(Finding("not-converged", iterations=best.fit.minimum.iterations))
    findings += fixing_warnings(fixed, prepared.problem.model, positions) if fixed else []
    cycles = constraints.against_references(sample.arcs)
    summary = fixing_summary(fixed.resolution, positions, cycles) if fixed else None
    minimum = best.fit.minimum
    solver = {"iterations": minimum.iterations, "converged": minimum.converged, "epochs": len(sample.model.epoch)}
    return Estimate(positions, least_squares_m, residuals, solver, cycles, summary, tuple(findings))


def judge(
    trajectory: Trajectory, noise: Noise, screened: Screened, modelled: Modelled
) -> tuple[Positions, list[Finding]]:
    """The positions with their status, and the warnings about them and the inputs."""
    positions, about_positions = judge_positions(trajectory, noise, screened, modelled)
    findings = [*screened.findings, *about_positions, *modelled.stations.findings]
    findings += input_warnings(screened.data, modelled)
    return positions, findings + epoch_warnings(modelled.problem, positions, screened.data.base.name)
