"""Standard deviations as the 95 % bounds that a client understands."""

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.solution import Table

LINE_95 = 1.959964  # standard deviations that hold 95 % of a normal error along one axis
PLANE_95 = 2.447747  # the same for an ellipse: sqrt(−2 ln 0.05)
# The radius of a 95 % circle over the ellipse's longer axis, as a cubic in the ratio of its axes (Leenhouts, 1985)
_CIRCLE_95 = (0.371625, 0.114276, 0.004071, 1.960790)


def horizontal_95_m(table: Table) -> Floats:
    """The radius of the circle that holds 95 % of the horizontal error."""
    longer_m, shorter_m, _ = _principal_axes(table)
    return longer_m * np.polyval(_CIRCLE_95, shorter_m / longer_m.clip(min=1e-12))


def vertical_95_m(table: Table) -> Floats:
    return LINE_95 * table["sd_up_m"]


def ellipses_95_m(table: Table, corners: int = 60) -> tuple[Floats, Floats]:
    """(n, corners + 1) east and north of each row's closed outline."""
    longer_m, shorter_m, from_east_rad = (values[:, None] for values in _principal_axes(table))
    turn_rad = np.linspace(0, 2 * np.pi, corners + 1)
    outline_m = PLANE_95 * (longer_m * np.cos(turn_rad) + 1j * shorter_m * np.sin(turn_rad))
    outline_m *= np.exp(1j * from_east_rad)
    return outline_m.real, outline_m.imag


def least_squares_shift_m(positions: Table) -> tuple[Floats, Floats]:
    """Horizontally and in height."""
    return np.hypot(positions["ls_shift_east_m"], positions["ls_shift_north_m"]), np.abs(positions["ls_shift_up_m"])


def _principal_axes(table: Table) -> tuple[Floats, Floats, Floats]:
    east_m2, north_m2, both_m2 = table["sd_east_m"] ** 2, table["sd_north_m"] ** 2, table.get("cov_east_north_m2", 0.0)
    mean_m2, half_gap_m2 = (east_m2 + north_m2) / 2, np.hypot((east_m2 - north_m2) / 2, both_m2)
    from_east_rad = np.arctan2(2 * both_m2, east_m2 - north_m2) / 2
    return np.sqrt(mean_m2 + half_gap_m2), np.sqrt((mean_m2 - half_gap_m2).clip(min=0)), from_east_rad
