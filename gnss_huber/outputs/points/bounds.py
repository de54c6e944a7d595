"""Standard deviations as the 95 % bounds that a client understands."""

from collections.abc import Sequence

import numpy as np

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.core.solution import Table

LINE_95 = 1.959964  # standard deviations that hold 95 % of a normal error along one axis
CIRCLE_95 = 2.4477  # the root of χ² with two degrees of freedom at 95 %
SURVEY_GRADE_M = (0.05, 0.10)  # the horizontal and vertical bounds that count as good where no tolerance is given
MAX_POLE_M = 4.0  # few poles or tripods reach higher, so an unknown antenna height may be wrong by this much
# The radius of a 95 % circle over the ellipse's longer axis, as a cubic in the ratio of its axes (Leenhouts, 1985)
_LEENHOUTS = (0.371625, 0.114276, 0.004071, 1.960790)


def horizontal_95_m(table: Table) -> Floats:
    """The radius of the circle that holds 95 % of the horizontal error."""
    longer_m, shorter_m, _ = principal_axes(table)
    return longer_m * np.polyval(_LEENHOUTS, shorter_m / longer_m.clip(min=1e-12))


def vertical_95_m(table: Table) -> Floats:
    return LINE_95 * table["sd_up_m"]


def within(table: Table, tolerance_m: Sequence[float]) -> Mask:
    """Whether each row's bounds meet a horizontal and a vertical tolerance. A row with no bounds does not."""
    return (horizontal_95_m(table) <= tolerance_m[0]) & (vertical_95_m(table) <= tolerance_m[1])


def tolerance_text(tolerance_m: Sequence[float], unit_m: float = 1.0) -> str:
    across, up = (f"{each / unit_m:.4g} {'m' if unit_m == 1 else 'ft'}" for each in tolerance_m)
    return f"{across} horizontally and {up} in height"


def median(values: Floats) -> float:
    """Of the values that exist."""
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan


def principal_axes(table: Table) -> tuple[Floats, Floats, Floats]:
    east_m2, north_m2, both_m2 = table["sd_east_m"] ** 2, table["sd_north_m"] ** 2, table.get("cov_east_north_m2", 0.0)
    mean_m2, half_gap_m2 = (east_m2 + north_m2) / 2, np.hypot((east_m2 - north_m2) / 2, both_m2)
    from_east_rad = np.arctan2(2 * both_m2, east_m2 - north_m2) / 2
    return np.sqrt(mean_m2 + half_gap_m2), np.sqrt((mean_m2 - half_gap_m2).clip(min=0)), from_east_rad
