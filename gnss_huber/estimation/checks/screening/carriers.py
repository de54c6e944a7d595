"""Whether phase is phase and Doppler is Doppler: their changes from epoch to epoch against the code's."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.observations import Observations, SignalSeries
from gnss_huber.core.signals import BAND_HZ, CHANNEL_STEP_HZ, LIGHT_M_S, SYSTEM_NAMES, SYSTEMS, frequency_hz
from gnss_huber.core.times import SECOND_NS
from gnss_huber.estimation.checks.findings import Finding, span_text
from gnss_huber.estimation.checks.screening.editing import with_signals
from gnss_huber.model.differencing.lookup import any_code_m, rows_at, take

PAIRS = 60  # of successive epochs
FEWEST_RATIOS = 5
LEAST_CHANGE_M = 5.0  # between two satellites' ranges
SCALE_TOLERANCE = 0.004  # half of what parts the closest two bands
DOPPLER_TOLERANCE = 0.02
NOT_PHASE = "phase that does not follow the code"

TURNED = "falls as the range grows, which is the opposite of RINEX's sign. It was turned round."
IN_METRES = "is in metres, where RINEX has cycles. It was converted."
UNRELATED = (
    "does not follow the code, so it is no carrier phase and was left out. Check the order of the observation types in "
    "the header."
)
OTHER_BAND = (
    "changes at the rate of another band's carrier, so these signals were left out. Correct the observation types in "
    "the header."
)


@dataclass(frozen=True)
class _Changes:
    """Of one satellite less the next, which frees them of the receiver's clock. All are in cycles."""

    epoch: Ints
    code: Floats
    phase: Floats
    doppler: Floats


def screen_carriers(
    observations: Observations, systems: str, channels: dict[int, int]
) -> tuple[Observations, list[Finding]]:
    """Doppler is mended in silence: converters differ on its sign, and the result does not rest on it."""
    count = len(observations.time_ns)
    firsts = np.unique(np.linspace(0, count - 2, PAIRS).astype(int)) if count > 1 else np.zeros(0, dtype=int)
    signals, faults = dict(observations.signals), dict[tuple[str, str], list[tuple[str, str]]]()
    for (system, code), series in observations.signals.items():
        if system not in systems:
            continue
        changes = _changes(observations, system, code, firsts, channels)
        wavelength_m = LIGHT_M_S / BAND_HZ[system][code[0]]
        series = _with_sound_doppler(series, changes, wavelength_m)
        fault, rows = _phase_fault(changes, system, wavelength_m), np.ones(len(series.epoch), dtype=bool)
        if fault in ("", TURNED, UNRELATED) and _turns(changes):
            fault, rows = (
                TURNED,
                _turned_rows(series, _changes(observations, system, code, np.arange(count - 1), channels)),
            )
        if fault:
            faults.setdefault((fault, span_text(observations.time_ns[series.epoch[rows]])), []).append((system, code))
            unit_m = LIGHT_M_S / _carrier_hz(system, code, series.prn, channels)
            factor = {TURNED: -1.0, IN_METRES: 1 / unit_m}.get(fault, np.nan)
            series = replace(series, phase_cycles=np.where(rows, factor * series.phase_cycles, series.phase_cycles))
        signals[system, code] = series.take(slice(0)) if fault == OTHER_BAND else series
    findings = [
        Finding(f"The phase of {signal_names(keys)} in {observations.name}, {span}, {fault}")
        for (fault, span), keys in faults.items()
    ]
    if not findings:
        return replace(observations, signals=signals), []
    if not any(len(series.epoch) for (system, _), series in signals.items() if system in systems):
        raise GnssHuberError("\n".join(finding.warning for finding in findings))
    return with_signals(observations, signals, NOT_PHASE), findings


def signal_names(keys: list[tuple[str, str]]) -> str:
    """`GPS L1C L2W and Galileo L1C`."""
    by_system = {system: sorted(f"L{code}" for own, code in keys if own == system) for system in SYSTEMS}
    names = [" ".join([SYSTEM_NAMES[system], *codes]) for system, codes in by_system.items() if codes]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _carrier_hz(system: str, code: str, prn: Ints, channels: dict[int, int]) -> Floats:
    channel = np.array([channels.get(number, 0) for number in range(100)])[prn] * ((system, code[0]) in CHANNEL_STEP_HZ)
    return frequency_hz(system, code[0], channel)


def _changes(observations: Observations, system: str, code: str, firsts: Ints, channels: dict[int, int]) -> _Changes:
    """From each of the epochs `firsts` to the next."""
    whole = observations.signals[system, code]
    chosen = np.zeros(len(observations.time_ns), dtype=bool)
    chosen[firsts] = True
    before, after = whole.take(chosen[whole.epoch]), whole.take(np.roll(chosen, 1)[whole.epoch])
    epoch, row = before.epoch, rows_at(after, before.epoch + 1, before.prn)
    code_m = take(after.code_m, row) - before.code_m
    if not np.isfinite(code_m).any() and np.isfinite(before.phase_cycles).any():  # RINEX 2 files L2 apart from its code
        satellite = 100 * SYSTEMS.index(system) + before.prn.astype(int)
        code_m = any_code_m(observations, epoch + 1, satellite) - any_code_m(observations, epoch, satellite)
    lapse_s = (observations.time_ns[epoch + 1] - observations.time_ns[epoch]) / SECOND_NS
    per_m = _carrier_hz(system, code, before.prn, channels) / LIGHT_M_S
    nominal = BAND_HZ[system][code[0]] / LIGHT_M_S
    phase = (take(after.phase_cycles, row) - before.phase_cycles) * nominal / per_m
    doppler = -(take(after.doppler_hz, row) + before.doppler_hz) / 2 * lapse_s * nominal / per_m
    telling = (np.diff(epoch) == 0) & (np.abs(np.diff(code_m)) > LEAST_CHANGE_M)
    return _Changes(epoch[1:][telling], *(np.diff(each)[telling] for each in (code_m * nominal, phase, doppler)))


def _scale(ratio: Floats, tolerance: float) -> tuple[float, float]:
    """The median ratio, and how far from it the true one may lie. It is 1 where there are too few to tell."""
    ratio = ratio[np.isfinite(ratio)]
    if len(ratio) < FEWEST_RATIOS:
        return 1.0, tolerance
    middle = float(np.median(ratio))
    standard_error = 1.86 * np.median(np.abs(ratio - middle)) / np.sqrt(len(ratio))
    return middle, float(np.clip(6 * standard_error, tolerance * abs(middle), 0.3))


def _phase_fault(changes: _Changes, system: str, wavelength_m: float) -> str:
    scale, slack = _scale(changes.phase / changes.code, SCALE_TOLERANCE)
    faults = {1.0: "", -1.0: TURNED, wavelength_m: IN_METRES}
    faults = {hz * wavelength_m / LIGHT_M_S: OTHER_BAND for hz in BAND_HZ[system].values()} | faults
    matching = [fault for expected, fault in faults.items() if abs(scale - expected) <= slack]
    return "" if "" in matching else matching[0] if matching else UNRELATED


def _signs(changes: _Changes) -> Floats:
    """1 where phase follows the code, −1 where it mirrors it, and 0 where it does neither."""
    ratio = changes.phase / changes.code
    return np.where(np.abs(np.abs(ratio) - 1) < 0.05, np.sign(ratio), 0.0)


def _turns(changes: _Changes) -> bool:
    """Whether the phase has the opposite sign in at least a part of the file, as where two converters' files join."""
    votes, voters = np.bincount(changes.epoch, _signs(changes)), np.bincount(changes.epoch)
    return bool((votes < -0.5 * voters).sum() >= 3)


def _turned_rows(series: SignalSeries, changes: _Changes) -> Mask:
    votes = np.bincount(changes.epoch, _signs(changes))
    voted = np.flatnonzero(votes)
    return votes[voted[np.searchsorted(voted, series.epoch).clip(max=len(voted) - 1)]] < 0


def _with_sound_doppler(series: SignalSeries, changes: _Changes, wavelength_m: float) -> SignalSeries:
    """In hertz and with RINEX's sign, or else left out."""
    ratio = changes.doppler / changes.code
    scale, slack = _scale(ratio, DOPPLER_TOLERANCE)
    known = [each for each in (1.0, -1.0, wavelength_m, -wavelength_m) if abs(scale - each) <= slack]
    mixed = (ratio * scale < 0).sum() > 0.1 * np.isfinite(ratio).sum() + FEWEST_RATIOS
    if known[:1] == [1.0] and not mixed:
        return series
    return replace(series, doppler_hz=series.doppler_hz / np.float32(known[0] if known and not mixed else np.nan))
