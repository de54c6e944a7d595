"""The estimates as a solution: its tables and its summary."""

from gnss_huber.core.solution import Solution
from gnss_huber.estimation.baseline_data import BaselineData
from gnss_huber.estimation.describing.ambiguities import ambiguities_table, history_table
from gnss_huber.estimation.describing.summary import summarise
from gnss_huber.estimation.describing.tables import convergence_table, positions_table
from gnss_huber.estimation.estimate import Estimate
from gnss_huber.estimation.preparation import Prepared


def describe(data: BaselineData, prepared: Prepared, estimate: Estimate, warnings: list[str]) -> Solution:
    """All but the table of measurements."""
    problem, time_ns, base_m = prepared.problem, prepared.stations.receivers.time_ns, prepared.stations.origin.xyz_m
    passes, fixed, fit, trajectory = estimate.passes, estimate.fixed, estimate.residuals, estimate.trajectory
    gamma = passes.recursion.start[1] if data.settings.forward else passes.fit.minimum.gamma
    odometry = prepared.stations.odometry
    positions = positions_table(problem, fit, trajectory, estimate.least_squares_m, base_m, time_ns, odometry)
    summary = summarise(data, prepared, estimate, positions)
    tables = {
        "positions": positions,
        "ambiguities": ambiguities_table(
            prepared.sample, gamma, passes.fit.factor, fixed.cycles if fixed else None, time_ns
        ),
        "history": history_table(prepared.sample, passes.history, time_ns),
        "convergence": convergence_table(problem, passes.history, trajectory, time_ns),
    }
    return Solution(tables, summary, tuple(warnings))
