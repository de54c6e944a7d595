"""The witnesses that look at the inputs before the estimator does, and repair what they can.

Huber's loss protects against a minority of bad rows. These catch faults of all rows at once, which the position, the
ambiguities or the noise level would absorb. docs/checks.md lists them.
"""

from gnss_huber.estimation.checks.screening.stage import Screened, screen

__all__ = ["Screened", "screen"]
