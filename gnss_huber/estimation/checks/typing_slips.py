"""A wrong base position, answered in the terms that were typed and with the slip that would explain it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.frames import geodetic
from gnss_huber.settings import Settings

ToGrid = Callable[[Floats], Floats]  # from x, y, z to the three values of --base-grid

FOOT_M = 0.3048
NEAR_M = 30.0  # to the code solution, on each axis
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

    def text(self, values: Floats) -> str:
        places = (6, 6, 1) if self.is_geodetic else (1, 1, 1)
        return ", ".join(f"{name} {value:.{n}f}" for name, value, n in zip(self.names, values, places, strict=True))

    def likely_slip(self) -> str:
        """A sentence, or nothing. One slip is tried before two."""
        slips = list(self._slips())
        for chosen in [*combinations(slips, 1), *product(slips, repeat=2)]:
            values = self.typed
            for _, undo in chosen:
                values = undo(values)
            if self._near(values).all():
                return f"It looks as if {' and '.join(cause for cause, _ in chosen)}."
        wrong = np.flatnonzero(~self._near(self.typed))
        return f"Only the {self.names[wrong[0]]} is off: check its digits." if len(wrong) == 1 else ""

    def _near(self, values: Floats) -> Mask:
        return np.abs(values - self.measured) * ([DEGREE_M, DEGREE_M, 1] if self.is_geodetic else 1) < NEAR_M

    def _slips(self) -> Iterator[tuple[str, Callable[[Floats], Floats]]]:
        def times(factor: Floats) -> Callable[[Floats], Floats]:
            return lambda values: values * factor

        def reordered(order: list[int]) -> Callable[[Floats], Floats]:
            return lambda values: values[order]

        def unpacked(parts: int) -> Callable[[Floats], Floats]:
            return lambda values: np.r_[_unpacked_deg(values[:2], parts), values[2]]

        axis, has_height = np.arange(3), self.names[2] == "height"
        if has_height:
            yield "the height is in feet", times(np.array([1, 1, FOOT_M]))
        for index, name in enumerate(self.names):
            yield f"the {name} has the wrong sign", times(np.where(axis == index, -1.0, 1.0))
        for a, b in [(0, 1)] if has_height else combinations(range(3), 2):
            yield (
                f"{self.names[a]} and {self.names[b]} are exchanged",
                reordered([{a: b, b: a}.get(i, i) for i in range(3)]),
            )
        if self.is_geodetic:
            yield "the angles are packed as DD.MMSS, which is typed as DD:MM:SS", unpacked(2)
            yield "the angles are packed as DD.MMmm, which is typed as DD:MM.mm", unpacked(1)
        elif has_height:
            for name, foot_m in (("feet", FOOT_M), ("US survey feet", 1200 / 3937)):
                yield (
                    f"easting and northing are in {name}, and the grid in metres",
                    times(np.array([foot_m, foot_m, 1])),
                )
                yield (
                    f"easting and northing are in metres, and the grid in {name}",
                    times(1 / np.array([foot_m, foot_m, 1])),
                )


def in_typed_terms(xyz_m: Floats, own_m: Floats, settings: Settings, to_grid: ToGrid | None) -> Terms:
    """`own_m` is the code solution. Where it lies outside the user's grid, the terms are latitude and longitude."""
    if settings.base_grid and to_grid:
        try:
            if np.isfinite(measured := to_grid(own_m)).all():
                return Terms(("easting", "northing", "height"), np.array(settings.base_grid), measured)
        except GnssHuberError:
            pass
    if settings.base_llh or settings.base_grid:
        typed = np.array(settings.base_llh or geodetic(xyz_m))
        return Terms(("latitude", "longitude", "height"), typed, np.array(geodetic(own_m)))
    return Terms(("X", "Y", "Z"), xyz_m, own_m)


def _unpacked_deg(packed: Floats, parts: int) -> Floats:
    """35.0755 as 35° 07.55' with one part after the degrees, and as 35° 07' 55" with two."""
    degrees, minutes = np.divmod(np.round(np.abs(packed) * 100, 9), 100)
    if parts == 2:
        minutes = np.floor(minutes) + minutes % 1 * 100 / 60
    return np.sign(packed) * (degrees + minutes / 60)
