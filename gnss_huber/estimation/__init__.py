"""From two receivers' observations to the solution of their baseline."""

from gnss_huber.estimation.solve import solve_baseline

__all__ = ["solve_baseline"]
