"""Stations whose position or height is known: control, which holds the network, and checks, which do not."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.core.errors import UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import enu_axes, geodetic
from gnss_huber.outputs.georeferencing import Georeferencing
from gnss_huber.settings import OPTIONS, Option, Settings
from gnss_huber.settings.parsing import scalars
from gnss_huber.settings.parsing.coordinates import HEIGHT_RANGE_M

# Masks over east, north and up
HORIZONTAL, HEIGHT = np.array([True, True, False]), np.array([False, False, True])
ALL_AXES, NO_AXES = HORIZONTAL | HEIGHT, HORIZONTAL & HEIGHT

_POSITIONS = {"xyz_m": "base_xyz_m", "llh": "base_llh", "grid": "base_grid"}  # each with the setting that reads it
CONTROL_KEYS = (*_POSITIONS, "orthometric_height", "control", "control_sd")
_HELD_AXES = {"full": ALL_AXES, "horizontal": HORIZONTAL, "height": HEIGHT, "check": NO_AXES}
_USE = Option("control", partial(scalars.choice, known=tuple(_HELD_AXES)))
_SD = Option("control_sd", scalars.within(0, 10, scalars.METRES))
_HEIGHT = Option("orthometric_height", scalars.within(*HEIGHT_RANGE_M, scalars.METRES))


@dataclass(frozen=True, eq=False)
class KnownPoint:
    xyz_m: Floats | None  # None for a benchmark. Its height means nothing unless that is given
    held: Mask = field(default_factory=ALL_AXES.copy)  # the axes along which it is control
    given: Mask = field(default_factory=ALL_AXES.copy)
    sd_m: Floats = field(default_factory=lambda: np.zeros(3))  # east, north and up; zero holds it fixed
    completed: Callable[[Floats], Floats] | None = None
    typed_as_xyz: bool = False
    typed_in_grid: bool = False
    bare_height: float = 0.0  # if it was typed in a grid in feet with no unit

    def near(self, approximate_m: Floats) -> Floats:
        """The known position, with what is not known taken from an approximate one."""
        return self.completed(approximate_m) if self.completed else np.asarray(self.xyz_m)

    def axes_near(self, approximate_m: Floats) -> Floats:
        return enu_axes(self.near(approximate_m))


def read_known_point(keys: Mapping[str, Any], settings: Settings, georeferencing: Georeferencing) -> KnownPoint | None:
    named = [key for key in _POSITIONS if key in keys]
    if len(named) > 1:
        raise UsageError(Finding("control-placed-twice", keys=named))
    level_m = _level_m(keys, georeferencing)
    if not named and level_m is None:
        if needless := [key for key in ("control", "control_sd") if key in keys]:
            raise UsageError(Finding("control-unknown", setting=needless[0]))
        return None
    use = _USE.value(keys.get("control", "full" if named else "height"))
    xyz_m, has_height, at_height = None, False, None
    if named:
        may_lack_height = use in ("horizontal", "check") or level_m is not None
        at_height, height, has_height = _position(named[0], keys, may_lack_height, settings, georeferencing)
        xyz_m = at_height(height)
        georeferencing.check_near(xyz_m)
    if has_height and level_m is not None:
        raise UsageError(Finding("control-height-twice", setting=named[0]))
    given = HORIZONTAL & bool(named) | HEIGHT & (has_height or level_m is not None)
    if (_HELD_AXES[use] & ~given).any():
        raise UsageError(Finding("control-unplaced", use=use))

    def completed(approximate_m: Floats) -> Floats:
        if at_height and xyz_m is not None:  # a datum shift depends on the height, so it is worked out again
            approximate_m = at_height(float(geodetic(approximate_m)[2] - geodetic(xyz_m)[2]))
        return approximate_m if level_m is None else georeferencing.levelled(approximate_m, level_m)

    known = KnownPoint(xyz_m, _HELD_AXES[use], given, _sd_m(keys), None if has_height else completed, "xyz_m" in keys)
    if "grid" in keys:
        known = replace(known, typed_in_grid=True, bare_height=georeferencing.if_bare(height))
    return replace(known, xyz_m=known.near(known.near(xyz_m))) if given.all() and xyz_m is not None else known


def _position(
    key: str, keys: Mapping[str, Any], may_lack_height: bool, settings: Settings, to: Georeferencing
) -> tuple[Callable[[float], Floats], float, bool]:
    """The marker for any third value, the third value that was typed or else zero, and whether one was."""
    if key == "grid" and not settings.crs:
        raise UsageError(Finding("control-needs-crs"))
    name, parts = _POSITIONS[key], scalars.items(keys[key])
    has_height = key == "xyz_m" or len(parts) != 2
    if not has_height and not may_lack_height:
        raise UsageError(Finding("control-needs-height", setting=key))
    first, second, third = OPTIONS[name].value(keys[key] if has_height else [*parts, 0])

    def at_height(height: float) -> Floats:
        position: dict[str, Any] = {name: (first, second, height)}
        return np.asarray(to.base_xyz_m(replace(settings, **position)))

    return at_height, third, has_height


def _level_m(keys: Mapping[str, Any], georeferencing: Georeferencing) -> float | None:
    if "orthometric_height" not in keys:
        return None
    if not georeferencing.geoid:
        raise UsageError(Finding("control-needs-geoid"))
    return _HEIGHT.value(keys["orthometric_height"])


def _sd_m(keys: Mapping[str, Any]) -> Floats:
    sizes_m = [_SD.value(each) for each in scalars.items(keys.get("control_sd", 0))]
    if len(sizes_m) not in (1, 2):
        raise UsageError(Finding("control-sd-count", setting="control_sd"))
    return np.array([sizes_m[0], sizes_m[0], sizes_m[-1]])
