"""What is known of the two antennas, and what is left open where they have no calibration."""

from dataclasses import dataclass

from gnss_huber.core.observations import Observations
from gnss_huber.model.differencing.signal_groups import SignalGroup
from gnss_huber.model.differencing.station import Station
from gnss_huber.physics.antennas import fallback_notes

# Phase centres of common antennas lie 4 to 16 cm above their reference points.
UNLIKE_TYPES_M = 0.05
ONE_CALIBRATED_M = 0.10
UNLIKE_RADOMES_M = 0.02
BAND_OFFSET_M = 0.03  # between the upper and the lower bands' phase centres


@dataclass(frozen=True)
class AntennaDoubt:
    height_sd_m: float  # 0 where the antennas are calibrated or cancel
    warnings: tuple[str, ...]


def judge_antennas(
    receivers: dict[str, tuple[Observations, Station]], groups: tuple[SignalGroup, ...], antex: bool
) -> AntennaDoubt:
    """`receivers` is by role. Two antennas with no name are taken to be alike."""
    bands = {(group.system, group.band) for group in groups}
    warnings, names, calibrated = [], {}, {}
    for role, (observations, station) in receivers.items():
        used = sorted(set(station.setup.tolist()))
        names[role] = sorted({_name(observations.setups[index].antenna) for index in used})
        antennas = [station.antennas[index] for index in used]
        calibrated[role] = all(antenna is not None for antenna in antennas)
        warnings += [note for antenna in antennas if antenna is not None for note in fallback_notes(antenna, bands)]
        if antex and not calibrated[role]:
            warnings.append(
                f"The ANTEX file has no calibration for the {role}'s antenna ({_text(names[role])}). Write its IGS "
                f"name in the ANT # / TYPE line of {observations.name}, or use a newer ANTEX file."
            )
    every = {name for listed in names.values() for name in listed}
    if all(calibrated.values()) or (len(every) == 1 and not any(calibrated.values())):
        return AntennaDoubt(0.0, tuple(dict.fromkeys(warnings)))
    sd_m = UNLIKE_RADOMES_M if len({kind for kind, _ in every}) == 1 else UNLIKE_TYPES_M
    sd_m = ONE_CALIBRATED_M if any(calibrated.values()) else sd_m
    warnings.append(
        f"The antennas differ (rover {_text(names['rover'])}, base {_text(names['base'])}) and are not both "
        f"calibrated, so heights may be off by {200 * sd_m:.0f} cm, and their standard deviations include "
        f"{100 * sd_m:.0f} cm for that. Give --antex a file that has both, such as the IGS's igs20.atx."
    )
    return AntennaDoubt(sd_m, tuple(dict.fromkeys(warnings)))


def _name(antenna: str) -> tuple[str, str]:
    """Type and radome, however they are spaced."""
    words = antenna.upper().split()
    if not words or "UNKN" in words[0] or not words[0].strip("-_?*0"):
        return "", ""
    if len(words) > 1 and len(words[-1]) == 4:
        return " ".join(words[:-1]), words[-1]
    return " ".join(words), "NONE"


def _text(names: list[tuple[str, str]]) -> str:
    return " and ".join(" ".join(name).strip() or "unnamed" for name in names)
