"""The estimates as a solution: its tables and its summary."""

from gnss_huber.core.arrays import Floats
from gnss_huber.core.solution import Solution, Table
from gnss_huber.estimation.concluding.stage import Estimate
from gnss_huber.estimation.describing.ambiguities import ambiguities_table, history_table
from gnss_huber.estimation.describing.measurements import MeasurementColumns, measurement_columns
from gnss_huber.estimation.describing.motion import velocity_m_s
from gnss_huber.estimation.describing.summary import summarise
from gnss_huber.estimation.describing.tables import convergence_table, positions_table
from gnss_huber.estimation.preparing.stage import Modelled, Prepared
from gnss_huber.estimation.screening.stage import Screened
from gnss_huber.estimation.solving.history import PointLook
from gnss_huber.estimation.solving.passes import FloatSolution


def describe(
    screened: Screened, prepared: Prepared, floating: FloatSolution, estimate: Estimate
) -> tuple[Solution, MeasurementColumns]:
    """The solution lacks the table of measurements."""
    sample, stations, fit, time_ns = (
        prepared.sample,
        prepared.stations,
        floating.fit,
        prepared.stations.receivers.time_ns,
    )
    tables = {
        "ambiguities": ambiguities_table(sample, fit.minimum.gamma, fit.factor, estimate.fixed_cycles, time_ns),
        "history": history_table(sample, floating.history, time_ns),
    }
    velocity = velocity_m_s(prepared.problem, estimate.positions, stations)
    return describe_estimate(screened, prepared, estimate, tables, floating.history.points, velocity)


def describe_estimate(
    screened: Screened,
    modelled: Modelled,
    estimate: Estimate,
    ambiguity_tables: dict[str, Table],
    looks: list[PointLook],
    velocity_m_s: Floats,
) -> tuple[Solution, MeasurementColumns]:
    """What is the same whichever estimator ran."""
    problem, stations = modelled.problem, modelled.stations
    time_ns, doppler = stations.receivers.time_ns, stations.odometry.doppler if stations.odometry else None
    positions = positions_table(problem, estimate, stations, velocity_m_s)
    convergence = convergence_table(problem, looks, estimate.positions.xyz_m, time_ns)
    tables = {"positions": positions, **ambiguity_tables, "convergence": convergence}
    solution = Solution(tables, summarise(screened, modelled, estimate, positions), estimate.findings)
    return solution, measurement_columns(problem, estimate.residuals, doppler, time_ns)
