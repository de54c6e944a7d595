"""Errors as the report draws them."""

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.solution import Table
from gnss_huber.outputs.points.bounds import principal_axes

PLANE_95 = 2.447747  # standard deviations that hold 95 % of a normal error in an ellipse: sqrt(−2 ln 0.05)


def ellipses_95_m(table: Table, corners: int = 60) -> tuple[Floats, Floats]:
    """(n, corners + 1) east and north of each row's closed outline."""
    longer_m, shorter_m, from_east_rad = (values[:, None] for values in principal_axes(table))
    turn_rad = np.linspace(0, 2 * np.pi, corners + 1)
    outline_m = PLANE_95 * (longer_m * np.cos(turn_rad) + 1j * shorter_m * np.sin(turn_rad))
    outline_m *= np.exp(1j * from_east_rad)
    return outline_m.real, outline_m.imag


def least_squares_shift_m(positions: Table) -> tuple[Floats, Floats]:
    """Horizontally and in height."""
    return np.hypot(positions["ls_shift_east_m"], positions["ls_shift_north_m"]), np.abs(positions["ls_shift_up_m"])
