"""The numerical tests of Chang (2006), section 4."""

from gnss_huber.experiment._files import write
from gnss_huber.experiment._replication import COLUMNS, Design
from gnss_huber.experiment._runs import Results, run

__all__ = ["COLUMNS", "Design", "Results", "run", "write"]
