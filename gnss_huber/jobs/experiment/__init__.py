"""The numerical tests of Chang (2006), section 4."""

from gnss_huber.jobs.experiment.figures import write
from gnss_huber.jobs.experiment.replication import COLUMNS, Design, ExperimentResults, run

__all__ = ["COLUMNS", "Design", "ExperimentResults", "run", "write"]
