"""A straight line through a series, and the steps and changes of rate that can be added to it."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.jobs.monitor.series import Estimate, Series


@dataclass(frozen=True)
class Fit:
    term: Estimate  # the coefficient of the first added term
    squares: float  # of the whitened residuals
    freedom: int


class LineFit:
    """By least squares, with first-order autoregressive errors."""

    def __init__(self, series: Series) -> None:
        self.time = (series.time_ns - series.time_ns[0]) / np.ptp(series.time_ns)
        self.correlation = series.correlation
        # One weight for a session's three axes lets them share the design matrix
        self.scale_m = np.median(series.sd_m, axis=0)
        self.relative_sd = np.sqrt(((series.sd_m / self.scale_m) ** 2).mean(axis=1, keepdims=True))
        self.basis = np.linalg.qr(self._whitened(np.vander(self.time, 2))).Q
        self.residuals = self._off_the_line((series.enu_m - series.enu_m[0]) / self.scale_m)
        self.squares = float((self.residuals**2).sum())

    def kinks(self, sessions: Ints) -> Floats:
        """(n, k) terms for a change of rate at each of these sessions."""
        return (self.time[:, None] - self.time[sessions]).clip(min=0)

    def gains(self, terms: Floats) -> Floats:
        """(k,) by how much each of the (n, k) terms, added alone, lowers the sum of squares."""
        columns = self._off_the_line(terms)
        return ((columns.T @ self.residuals) ** 2).sum(axis=1) / (columns**2).sum(axis=0)

    def with_terms(self, *terms: Floats) -> Fit:
        columns = self._off_the_line(np.column_stack(terms))
        covariance = np.linalg.inv(columns.T @ columns)
        coefficients = covariance @ columns.T @ self.residuals
        squares = float(((self.residuals - columns @ coefficients) ** 2).sum())
        term = Estimate(coefficients[0] * self.scale_m, np.sqrt(covariance[0, 0]) * self.scale_m)
        return Fit(term, squares, 3 * (len(self.time) - 2 - len(terms)))

    def _off_the_line(self, columns: Floats) -> Floats:
        whitened = self._whitened(columns)
        return whitened - self.basis @ (self.basis.T @ whitened)

    def _whitened(self, columns: Floats) -> Floats:
        """The Prais-Winsten transformation."""
        rows = columns / self.relative_sd
        return np.vstack([rows[:1], (rows[1:] - self.correlation * rows[:-1]) / np.sqrt(1 - self.correlation**2)])
