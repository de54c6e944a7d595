"""Each antenna as it was really set up, by the header and the user's word, and the calibrations that serve it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from gnss_huber.core.antennas import is_null, is_unnamed, type_and_radome
from gnss_huber.core.errors import UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import enu_axes
from gnss_huber.core.observations import Observations, Setup
from gnss_huber.readers.antex import AntexFile, kept_antex, read_antex
from gnss_huber.readers.files import read_document
from gnss_huber.settings import Settings

PLUMB_M = 0.02  # a mark that is typed to the centimetre and the antenna set up over it agree this well
TALLEST_M = 10.0  # a mast; sea level and the ellipsoid, which people confuse, are mostly further apart


@dataclass(frozen=True)
class Mounted:
    rover: Observations
    base: Observations
    calibrations: AntexFile | None  # without entries where a kept file does not serve


def open_calibrations(settings: Settings) -> AntexFile | None:
    name = settings.antex or kept_antex()
    return read_antex(name, read_document(name)) if name else None


def mount_antennas(
    rover: Observations,
    base: Observations,
    settings: Settings,
    calibrations: AntexFile | None,
    lever_arms: bool,
    base_xyz_m: ArrayLike | None = None,
) -> Mounted:
    """`lever_arms` says that what is wanted is measured from the rover's phase centre. `base_xyz_m` is a typed mark."""
    base = base if settings.base_height_m is not None else over_mark(base, base_xyz_m)
    ends = {
        "rover": set_up(rover, "rover", settings.rover_height_m, settings.rover_antenna, lever_arms),
        "base": set_up(base, "base", settings.base_height_m, settings.base_antenna),
    }
    if calibrations is None:
        return Mounted(ends["rover"], ends["base"], None)
    alike = len({type_and_radome(setup.antenna) for end in ends.values() for setup in end.setups}) == 1
    served = True
    for role, typed in (("rover", settings.rover_antenna), ("base", settings.base_antenna)):
        key = f"{role}_antenna"
        lacking = [
            setup for setup in ends[role].setups if not (calibrations.has(setup.antenna) or is_null(setup.antenna))
        ]
        if typed and lacking and not alike:
            raise UsageError(Finding("typed-antenna-unknown", setting=key, miss=_miss(calibrations, role, typed)))
        lacking = [setup for setup in lacking if not setup.at_phase_centre]
        served &= not lacking
        names = [setup.antenna for setup in lacking if settings.antex or not (alike or is_unnamed(setup.antenna))]
        misses = [Finding("antenna-unknown", setting=key, miss=_miss(calibrations, role, name)) for name in names]
        ends[role] = replace(ends[role], warnings=(*ends[role].warnings, *dict.fromkeys(misses)))
    # One end alone would move heights by its whole phase centre, where neither leaves only the two's difference.
    if not (served or settings.antex):
        calibrations = replace(calibrations, entries={})
    return Mounted(ends["rover"], ends["base"], calibrations)


def _miss(calibrations: AntexFile, role: str, antenna: str) -> Finding:
    name = "unnamed" if is_unnamed(antenna) else " ".join(antenna.split())
    near = [] if is_unnamed(antenna) else calibrations.nearest(antenna)
    offer = Finding("nearest-antennas", names=near) if near else None
    return Finding("no-calibration", calibrations.name, role=role, antenna=name, offer=offer)


def over_mark(base: Observations, mark_m: ArrayLike | None) -> Observations:
    """With the height that follows from the antenna's place in the station's messages, where they give none.

    With no mark typed, that place is all that the rover needs.
    """
    sent_m = np.array([setup.antenna_xyz_m for setup in base.setups if setup.antenna_xyz_m]).reshape(-1, 3)
    if not len(sent_m):
        return base
    height_m, source, warnings = 0.0, "not needed", []
    if mark_m is not None:
        east_m, north_m, up_m = enu_axes(np.asarray(mark_m)) @ (sent_m - mark_m).T
        plumb = (np.hypot(east_m, north_m) <= PLUMB_M) & (up_m >= -PLUMB_M) & (up_m <= TALLEST_M)
        if not plumb.any():
            return base
        height_m, source = round(max(float(up_m[plumb][-1]), 0.0), 4), "derived"
        stated_m = [setup.offset_enu_m[2] for setup in base.setups if setup.height_known]
        if stated_m and abs(stated_m[-1] - height_m) > PLUMB_M:
            warnings.append(Finding("base-heights-disagree", base.name, stated_m=stated_m[-1], derived_m=height_m))
        elif not stated_m and height_m > PLUMB_M:
            warnings.append(Finding("base-height-derived", base.name, height_m=height_m))
    setups = tuple(setup if setup.height_known else _at_height(setup, height_m, source) for setup in base.setups)
    return replace(base, setups=setups, warnings=(*base.warnings, *warnings))


def set_up(
    observations: Observations, role: str, height_m: float | None, antenna: str | None = None, lever_arms: bool = False
) -> Observations:
    warnings = height_warnings(observations, f"{role}_height") if height_m is None and not lever_arms else []
    if antenna and not is_null(antenna) and any(is_null(setup.antenna) for setup in observations.setups):
        warnings.append(Finding("null-antenna-kept", observations.name, setting=f"{role}_antenna"))
    observations = as_typed(observations, height_m, antenna)
    setups = tuple(replace(setup, at_phase_centre=lever_arms) for setup in observations.setups)
    return replace(observations, setups=setups, warnings=(*observations.warnings, *warnings))


def as_typed(observations: Observations, height_m: float | None, antenna: str | None) -> Observations:
    """Where a station's message placed the antenna, a height lowers the marker. Elsewhere it lifts the antenna."""
    setups = tuple(_named(setup, antenna) for setup in observations.setups)
    if height_m is not None:
        setups = tuple(_at_height(setup, height_m, "given") for setup in setups)
    return replace(observations, setups=setups, header_xyz_m=setups[0].marker_xyz_m or observations.header_xyz_m)


def _at_height(setup: Setup, height_m: float, source: str) -> Setup:
    return replace(setup, offset_enu_m=(*setup.offset_enu_m[:2], height_m), height_known=True, height_source=source)


def _named(setup: Setup, antenna: str | None) -> Setup:
    if antenna is None or is_null(setup.antenna):
        return setup
    model, radome = type_and_radome(antenna)
    same = type_and_radome(setup.antenna)[0] in (model, "")  # or else the serial number is another antenna's
    return replace(setup, antenna=f"{model:15} {radome}", antenna_serial=setup.antenna_serial if same else "")


def height_warnings(observations: Observations, setting: str = "") -> list[Finding]:
    """Without a `setting`, the receiver may be either."""
    if all(setup.height_known for setup in observations.setups):
        return []
    return [Finding("height-unknown" if setting else "height-unknown-in-file", observations.name, setting=setting)]
