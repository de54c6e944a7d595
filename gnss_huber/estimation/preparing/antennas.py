"""What is known of the two antennas, and what is left open where they have no calibration."""

from dataclasses import dataclass

from gnss_huber.core.antennas import is_unnamed, type_and_radome
from gnss_huber.core.findings import Finding
from gnss_huber.core.observations import Observations
from gnss_huber.model.differencing.signal_groups import SignalGroup
from gnss_huber.model.receiver.station import Station
from gnss_huber.physics.antennas import fallback_notes

# Phase centres of common antennas lie 4 to 16 cm above their reference points.
UNLIKE_TYPES_M = 0.05
ONE_CALIBRATED_M = 0.10
UNLIKE_RADOMES_M = 0.02
BAND_OFFSET_M = 0.03  # between the upper and the lower bands' phase centres


@dataclass(frozen=True)
class AntennaUncertainty:
    height_sd_m: float  # 0 where the antennas are calibrated or cancel
    band_offset_sd_m: float  # lever arms take away the doubt in height, but not this
    warnings: tuple[Finding, ...]


def judge_antennas(
    receivers: dict[str, tuple[Observations, Station]], groups: tuple[SignalGroup, ...], antex: bool
) -> AntennaUncertainty:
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
        return AntennaUncertainty(0.0, 0.0, tuple(dict.fromkeys(notes)))

    if all(setup.at_phase_centre for setup in rover.setups):
        sd_m, unknown_ends = 0.0 if calibrated["base"] else ONE_CALIBRATED_M, ["base"]
        code = "base-antenna-uncalibrated"
    elif unnamed:
        code, sd_m, unknown_ends = "antennas-unnamed", UNLIKE_TYPES_M, list(receivers)
    else:
        sd_m = UNLIKE_RADOMES_M if len({kind for kind, _ in every}) == 1 else UNLIKE_TYPES_M
        code, sd_m, unknown_ends = (
            "antennas-differ",
            ONE_CALIBRATED_M if any(calibrated.values()) else sd_m,
            list(receivers),
        )
    if sd_m:
        effect = Finding("uncalibrated-height", bound_cm=200 * sd_m, sd_cm=100 * sd_m)
        remedy = _remedy([role for role in unknown_ends if not calibrated[role] and ("", "") in names[role]], antex)
        notes.append(
            Finding(code, rover=_text(names["rover"]), base=_text(names["base"]), effect=effect, remedy=remedy)
        )
    return AntennaUncertainty(sd_m, BAND_OFFSET_M, tuple(dict.fromkeys(notes)))


def _remedy(unnamed_roles: list[str], antex: bool) -> list[Finding]:
    if len(unnamed_roles) == 2:
        return [Finding("name-both-antennas")]
    naming = [Finding("name-the-antenna", setting=f"{role}_antenna") for role in unnamed_roles]
    if not antex:
        return [*naming, Finding("get-calibrations")]
    return naming or [Finding("get-other-calibrations")]


def _text(names: list[tuple[str, str]]) -> list[str]:
    return [" ".join(name).strip() or "unnamed" for name in names]
