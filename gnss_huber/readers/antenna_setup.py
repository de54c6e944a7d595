"""Each antenna as it was really set up, by the header and the user's word, and the calibrations that serve it."""

from dataclasses import dataclass, replace

from gnss_huber.core.antennas import is_unnamed, type_and_radome
from gnss_huber.core.errors import UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.core.observations import Observations, Setup
from gnss_huber.readers.antex import AntexFile, kept_antex, read_antex
from gnss_huber.readers.files import read_document
from gnss_huber.settings import Settings


@dataclass(frozen=True)
class Mounted:
    rover: Observations
    base: Observations
    calibrations: AntexFile | None  # without entries where a kept file does not serve


def open_calibrations(settings: Settings) -> AntexFile | None:
    name = settings.antex or kept_antex()
    return read_antex(name, read_document(name)) if name else None


def mount_antennas(
    rover: Observations, base: Observations, settings: Settings, calibrations: AntexFile | None, lever_arms: bool
) -> Mounted:
    """`lever_arms` says that what is wanted is measured from the rover's phase centre."""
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
        lacking = [setup for setup in ends[role].setups if not calibrations.has(setup.antenna)]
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


def set_up(
    observations: Observations, role: str, height_m: float | None, antenna: str | None = None, lever_arms: bool = False
) -> Observations:
    setups = tuple(replace(_named(setup, antenna), at_phase_centre=lever_arms) for setup in observations.setups)
    warnings = height_warnings(observations, f"{role}_height") if height_m is None and not lever_arms else []
    return replace(observations, setups=setups, warnings=(*observations.warnings, *warnings))


def _named(setup: Setup, antenna: str | None) -> Setup:
    if antenna is None:
        return setup
    model, radome = type_and_radome(antenna)
    same = type_and_radome(setup.antenna)[0] in (model, "")  # or else the serial number is another antenna's
    return replace(setup, antenna=f"{model:15} {radome}", antenna_serial=setup.antenna_serial if same else "")


def height_warnings(observations: Observations, setting: str = "") -> list[Finding]:
    """Without a `setting`, the receiver may be either."""
    if all(setup.height_known for setup in observations.setups):
        return []
    return [Finding("height-unknown" if setting else "height-unknown-in-file", observations.name, setting=setting)]
