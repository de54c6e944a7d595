"""A wrong base position, answered in the terms that were typed and with the slip that would explain it."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import combinations, product

import numpy as np

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import geodetic
from gnss_huber.estimation.baseline_data import BaselineData
from gnss_huber.estimation.screening.samples import AT_REST_M
from gnss_huber.settings.parsing.scalars import FOOT_M

DEGREE_M = 111e3


@dataclass(frozen=True)
class Terms:
    """The position that was used and the code solution, on the same three axes."""

    names: tuple[str, str, str]
    typed: Floats
    measured: Floats

    @property
    def is_geodetic(self) -> bool:
        return self.names[0] == "latitude"

    def values(self, values: Floats) -> list[Finding]:
        axes = zip(self.names, values, (6, 6, 1) if self.is_geodetic else (1, 1, 1), strict=True)
        return [Finding("coordinate", axis=name, value=value, decimals=decimals) for name, value, decimals in axes]

    def likely_slip(self) -> Finding | None:
        """One slip is tried before two."""
        slips = list(self._slips())
        for chosen in [*combinations(slips, 1), *product(slips, repeat=2)]:
            values = self.typed
            for _, undo in chosen:
                values = undo(values)
            if self._near(values).all():
                return Finding("looks-as-if", slips=[cause for cause, _ in chosen])
        wrong = np.flatnonzero(~self._near(self.typed))
        return Finding("one-coordinate-off", axis=self.names[wrong[0]]) if len(wrong) == 1 else None

    def _near(self, values: Floats) -> Mask:
        return np.abs(values - self.measured) * ([DEGREE_M, DEGREE_M, 1] if self.is_geodetic else 1) < AT_REST_M

    def _slips(self) -> Iterator[tuple[Finding, Callable[[Floats], Floats]]]:
        """Each with what undoes it."""
        has_height = self.names[2] == "height"
        if has_height:
            yield Finding("height-in-feet"), partial(np.multiply, [1, 1, FOOT_M])
        for axis, name in enumerate(self.names):
            yield Finding("wrong-sign", axis=name), partial(np.multiply, np.where(np.arange(3) == axis, -1, 1))
        for a, b in [(0, 1)] if has_height else combinations(range(3), 2):
            order = [{a: b, b: a}.get(axis, axis) for axis in range(3)]
            yield Finding("axes-exchanged", axes=[self.names[a], self.names[b]]), partial(np.take, indices=order)
        if self.is_geodetic:
            yield Finding("angles-packed", packed="DD.MMSS", typed="DD:MM:SS"), partial(_unpacked, seconds=True)
            yield Finding("angles-packed", packed="DD.MMmm", typed="DD:MM.mm"), partial(_unpacked, seconds=False)
        elif has_height:
            for name, foot_m in (("feet", FOOT_M), ("US survey feet", 1200 / 3937)):
                for typed, grid, factor in ((name, "metres", foot_m), ("metres", name, 1 / foot_m)):
                    yield (
                        Finding("grid-unit-differs", typed=typed, grid=grid),
                        partial(np.multiply, [factor, factor, 1]),
                    )


def in_typed_terms(xyz_m: Floats, own_m: Floats, data: BaselineData) -> Terms:
    """`own_m` is the code solution. Where it lies outside the user's grid, the terms are latitude and longitude."""
    settings = data.settings
    if settings.base_grid and data.to_grid:
        with suppress(GnssHuberError):
            if np.isfinite(measured := data.to_grid(own_m)).all():
                return Terms(("easting", "northing", "height"), np.array(settings.base_grid), measured)
    if settings.base_llh or settings.base_grid:
        typed = np.array(settings.base_llh or geodetic(xyz_m))
        return Terms(("latitude", "longitude", "height"), typed, np.array(geodetic(own_m)))
    return Terms(("X", "Y", "Z"), xyz_m, own_m)


def _unpacked(llh: Floats, seconds: bool) -> Floats:
    """35.0755 as 35° 07.55', or with `seconds` as 35° 07' 55"."""
    degrees, minutes = np.divmod(np.round(np.abs(llh[:2]) * 100, 9), 100)
    if seconds:
        minutes = np.floor(minutes) + minutes % 1 * 100 / 60
    return np.r_[np.sign(llh[:2]) * (degrees + minutes / 60), llh[2]]
