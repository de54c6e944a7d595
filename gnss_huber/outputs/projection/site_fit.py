"""The fit of a site's grid to its marks, in metres. A place in a plane is a complex number: east + i north.

The marks are few, and a wrong one may be wrong by any amount. So the fit starts from the half of them that agree best
(least trimmed squares: Rousseeuw, 1984), and then takes in each other mark that it can predict.
"""

from dataclasses import dataclass
from itertools import combinations
from math import comb
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_huber.core.arrays import Ints, Mask

Values = NDArray[Any]  # real or complex

MARK_SD_M = 0.01  # of a mark's listed coordinates, with the setting of a pole on it
LIMIT_SD = 3.5  # a sound mark lies further off once in 450 times in the plane, and once in 2,000 in height
_TRIMMING_FACTOR = 1.5  # about the factor by which the best of four to six marks scatter less than all do
_MAX_STARTS = 300  # with half the marks wrong, all these would hold a wrong one once in 10¹⁷ times
_MIN_SPREAD_M = 1.0  # marks closer than this are one mark
_MIN_WIDTH = 0.2  # of the marks' spread across their line to that along it, for a plane
_MAX_TILT = 3e-4  # a minute of arc, which the geoid's slope reaches only in high mountains
_DECISIVE = np.log(10.0)


@dataclass(frozen=True)
class Fit:
    parameters: Values
    residuals_m: Values  # listed minus fitted, of all marks
    used: Mask
    sd_m: float  # along one axis, from the residuals of those used; zero with no redundancy
    agrees: bool  # whether those lie within what their precision explains

    @property
    def redundancy(self) -> int:
        return int(self.used.sum()) - len(self.parameters)


def design_at(places_m: Values, count: int, in_plane: bool) -> Values:
    """With `count` parameters: a shift, and then a turn with a scale, or the two tilts of a height."""
    terms = [places_m] if in_plane else [places_m.real, places_m.imag]
    return np.column_stack([np.ones(len(places_m)), *terms][:count])


def leverage(used: Values, rows: Values) -> Values:
    """The variance of the fit at these rows of the design, over that of one mark."""
    return np.sum(np.abs(rows @ np.linalg.pinv(used)) ** 2, axis=1)


def fit_plane(places_m: Values, listed_m: Values, sd_m: float) -> tuple[Fit, bool | None]:
    """Of listed minus places. Also whether the listed axes had to be exchanged: None if the marks cannot tell."""
    design = design_at(places_m, 2 if np.std(places_m) > _MIN_SPREAD_M else 1, in_plane=True)
    direct, mirrored = (robust_fit(design, each - places_m, sd_m) for each in (listed_m, 1j * listed_m.conj()))
    # Logarithms, so that one mark that is far off in both does not decide
    lead = np.log(np.abs(direct.residuals_m).clip(min=sd_m) / np.abs(mirrored.residuals_m).clip(min=sd_m)).sum()
    if abs(lead) < _DECISIVE or not direct.redundancy or design.shape[1] == 1:
        return direct, None
    return (mirrored, True) if lead > 0 else (direct, False)


def fit_heights(places_m: Values, differences_m: Values, sd_m: float) -> Fit:
    """A plane where the marks span one. One wrong mark among few passes for a steep tilt, so that needs more."""
    shift = robust_fit(design_at(places_m, 1, in_plane=False), differences_m, sd_m)
    if not _span_a_plane(places_m):
        return shift
    plane = robust_fit(design_at(places_m, 3, in_plane=False), differences_m, sd_m)
    if np.hypot(*plane.parameters[1:]) <= _MAX_TILT:
        is_better = plane.agrees or not shift.agrees
    else:
        is_level = shift.agrees and shift.redundancy > plane.redundancy
        is_better = plane.agrees and plane.redundancy >= 2 and not is_level
    return plane if is_better and _span_a_plane(places_m[plane.used]) else shift


def robust_fit(design: Values, observed_m: Values, sd_m: float) -> Fit:
    """`sd_m` is what a sound mark is expected to scatter by, along one axis."""
    count, size = design.shape
    core = _starts(count, size)
    for _ in range(2):  # the marks that each start fits best, and then those that their own fit does
        parameters = np.linalg.pinv(design[core]) @ observed_m[core, None]
        misfits_m = np.abs(observed_m - (design @ parameters)[..., 0])
        core = np.argsort(misfits_m, kind="stable")[:, : (count + size + 1) // 2]
    best = core[np.sum(np.take_along_axis(misfits_m, core, axis=1) ** 2, axis=1).argmin()]
    fit = _least_squares(design, observed_m, np.isin(range(count), best), sd_m)
    while not fit.used.all():
        predicted_m = np.abs(fit.residuals_m) / np.sqrt(1 + leverage(design[fit.used], design))
        nearest = np.where(fit.used, np.inf, predicted_m).argmin()
        if predicted_m[nearest] > LIMIT_SD * max(sd_m, _TRIMMING_FACTOR * fit.sd_m):
            break
        fit = _least_squares(design, observed_m, fit.used | (np.arange(count) == nearest), sd_m)
    return fit


def _starts(count: int, size: int) -> Ints:
    if comb(count, size) <= _MAX_STARTS:
        return np.array(list(combinations(range(count), size)))
    random = np.random.default_rng(0)
    return np.array([random.choice(count, size, replace=False) for _ in range(_MAX_STARTS)])


def _least_squares(design: Values, observed_m: Values, used: Mask, sd_m: float) -> Fit:
    parameters = np.linalg.lstsq(design[used], observed_m[used], rcond=None)[0]
    residuals_m = observed_m - design @ parameters
    sizes_m = np.abs(residuals_m[used])
    freedom = (used.sum() - len(parameters)) * (2 if np.iscomplexobj(observed_m) else 1)
    checked = (1 - leverage(design[used], design[used])).clip(min=1e-6)
    agrees = bool((sizes_m <= LIMIT_SD * sd_m * np.sqrt(checked)).all())
    return Fit(parameters, residuals_m, used, float(np.sqrt(sizes_m @ sizes_m / freedom)) if freedom else 0.0, agrees)


def _span_a_plane(places_m: Values) -> bool:
    if len(places_m) < 3:
        return False
    across_m, along_m = np.sqrt(np.linalg.eigvalsh(np.cov(places_m.real, places_m.imag)).clip(min=0))
    return bool(across_m > max(_MIN_WIDTH * along_m, _MIN_SPREAD_M))
