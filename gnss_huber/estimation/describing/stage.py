"""The estimates as a solution: its tables and its summary."""

from gnss_huber.core.solution import Solution
from gnss_huber.estimation.concluding.stage import Estimate
from gnss_huber.estimation.describing.ambiguities import ambiguities_table, history_table
from gnss_huber.estimation.describing.measurements import MeasurementColumns, measurement_columns
from gnss_huber.estimation.describing.summary import summarise
from gnss_huber.estimation.describing.tables import convergence_table, positions_table
from gnss_huber.estimation.preparing.stage import Prepared
from gnss_huber.estimation.screening.stage import Screened
from gnss_huber.estimation.solving.passes import FloatSolution


def describe(
    screened: Screened, prepared: Prepared, floating: FloatSolution, estimate: Estimate
) -> tuple[Solution, MeasurementColumns]:
    """The solution lacks the table of measurements."""
    problem, sample, stations = prepared.problem, prepared.sample, prepared.stations
    time_ns, doppler = stations.receivers.time_ns, stations.odometry.doppler if stations.odometry else None
    gamma = floating.fit.minimum.gamma
    tables = {
        "positions": positions_table(problem, estimate, stations),
        "ambiguities": ambiguities_table(sample, gamma, floating.fit.factor, estimate.fixed_cycles, time_ns),
        "history": history_table(sample, floating.history, time_ns),
        "convergence": convergence_table(problem, floating.history, estimate.positions.xyz_m, time_ns),
    }
    summary = summarise(screened, prepared, estimate, tables["positions"])
    return Solution(tables, summary, estimate.findings), measurement_columns(
        problem, estimate.residuals, doppler, time_ns
    )
