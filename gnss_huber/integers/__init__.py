"""Integer least squares: the integer vector nearest to a real one in the metric of its covariance, and its odds."""

from ._decorrelation import Decorrelated, decorrelate
from ._search import Candidates, search
from ._validation import Verdict, judge

__all__ = ["Candidates", "Decorrelated", "Verdict", "decorrelate", "judge", "search"]
