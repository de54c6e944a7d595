"""Integer least squares: the integer vector nearest to a real one in the metric of its covariance, and its odds."""

from gnss_huber.estimation.integers.candidates import Candidates, search
from gnss_huber.estimation.integers.decorrelation import Decorrelated, decorrelate
from gnss_huber.estimation.integers.validation import Verdict, judge

__all__ = ["Candidates", "Decorrelated", "Verdict", "decorrelate", "judge", "search"]
