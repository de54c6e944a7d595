"""What is known of the two antennas, and what is left open where they have no calibration."""

from dataclasses import dataclass

from gnss_huber.core.antennas import is_unnamed, type_and_radome
from gnss_huber.core.observations import Observations
from gnss_huber.model.differencing.signal_groups import SignalGroup
from gnss_huber.model.differencing.station import Station
from gnss_huber.physics.antennas import fallback_notes

# Phase centres of common antennas lie 4 to 16 cm above their reference points.
UNLIKE_TYPES_M = 0.05
ONE_CALIBRATED_M = 0.10
UNLIKE_RADOMES_M = 0.02
BAND_OFFSET_M = 0.03  # between the upper and the lower bands' phase centres

_GET_CALIBRATIONS = "`gnss-huber antennas --download` gets the IGS's calibrations, and --antex takes any other file."


@dataclass(frozen=True)
class AntennaDoubt:
    height_sd_m: float  # 0 where the antennas are calibrated or cancel
    band_offset_sd_m: float  # lever arms take away the doubt in height, but not this
    warnings: tuple[str, ...]


def judge_antennas(
    receivers: dict[str, tuple[Observations, Station]], groups: tuple[SignalGroup, ...], antex: bool
) -> AntennaDoubt:
    """`receivers` is by role."""
    bands = {(group.system, group.band) for group in groups}
    notes, names, calibrated = [], {}, {}
    for role, (observations, station) in receivers.items():
        used = sorted(set(station.setup.tolist()))
        names[role] = sorted({type_and_radome(observations.setups[index].antenna) for index in used})
        antennas = [station.antennas[index] for index in used]
        calibrated[role] = all(antenna is not None for antenna in antennas)
        notes += [note for antenna in antennas if antenna is not None for note in fallback_notes(antenna, bands)]
    rover, base = receivers["rover"][0], receivers["base"][0]
    every = {name for listed in names.values() for name in listed}
    unnamed = every == {("", "")}
    # Receivers of one type mostly come with one antenna, and many have it built in.
    same_receivers = rover.receiver.upper().split() == base.receiver.upper().split() and not is_unnamed(base.receiver)
    alike = len(every) == 1 and not any(calibrated.values()) and (same_receivers or not unnamed)
    if alike or all(calibrated.values()):
        return AntennaDoubt(0.0, 0.0, tuple(dict.fromkeys(notes)))

    both = f"rover {_text(names['rover'])}, base {_text(names['base'])}"
    if all(setup.at_phase_centre for setup in rover.setups):
        sd_m, in_doubt = 0.0 if calibrated["base"] else ONE_CALIBRATED_M, ["base"]
        cause = f"The base's antenna ({_text(names['base'])}) is not calibrated"
    elif unnamed:
        sd_m, in_doubt = UNLIKE_TYPES_M, list(receivers)
        cause = "Neither antenna is named, and nothing shows that they are alike"
    else:
        sd_m = UNLIKE_RADOMES_M if len({kind for kind, _ in every}) == 1 else UNLIKE_TYPES_M
        sd_m, in_doubt = ONE_CALIBRATED_M if any(calibrated.values()) else sd_m, list(receivers)
        cause = f"The antennas differ ({both}) and are not both calibrated"
    if sd_m:
        lacking = {role: names[role] for role in in_doubt if not calibrated[role]}
        notes.append(
            f"{cause}, so heights may be off by {200 * sd_m:.0f} cm, and their standard deviations include "
            f"{100 * sd_m:.0f} cm for that. {_remedy(lacking, antex)}"
        )
    return AntennaDoubt(sd_m, BAND_OFFSET_M, tuple(dict.fromkeys(notes)))


def _remedy(lacking: dict[str, list[tuple[str, str]]], antex: bool) -> str:
    flags = [f"--{role}-antenna" for role, names in lacking.items() if ("", "") in names]
    if len(flags) == 2:
        return f"Name them with {' and '.join(flags)}. One name for both says that they are alike."
    naming = f"Name the type with {flags[0]}. " if flags else ""
    if not antex:
        return naming + _GET_CALIBRATIONS
    return naming.strip() or "Give --antex a file that has what is lacking, such as the NGS's ngs20.atx."


def _text(names: list[tuple[str, str]]) -> str:
    return " and ".join(" ".join(name).strip() or "unnamed" for name in names)
