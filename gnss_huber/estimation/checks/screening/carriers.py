"""Whether phase is phase and Doppler is Doppler: their changes from epoch to epoch against the code's."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.observations import Observations, SignalSeries
from gnss_huber.core.signals import BAND_HZ, LIGHT_M_S, SYSTEM_NAMES, SYSTEMS, wavelengths_m
from gnss_huber.core.times import SECOND_NS
from gnss_huber.estimation.checks.findings import Finding, span_text
from gnss_huber.estimation.checks.screening.editing import with_signals
from gnss_huber.model.by_label import median, medians
from gnss_huber.model.differencing.lookup import any_code_m, rows_at, rows_of, take

PAIRS = 60  # of successive epochs
FEWEST_RATIOS = 5
LEAST_CHANGE_M = 5.0  # between two satellites' ranges
SCALE_TOLERANCE = 0.004  # half of what parts the closest two bands
EXACT_TOLERANCE = 1e-4
CLEAR_CHANGE_CYCLES = 150.0  # some 30 m, of which one epoch's code errs by less than the next tolerance
CLEAR_TOLERANCE = 0.4
SHORTEST_RUN = 4  # epochs; fewer may be slips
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
        fault = _phase_fault(changes, system, wavelength_m)
        rows_by_fault = {fault: np.ones(len(series.epoch), dtype=bool)} if fault else {}
        if len(np.unique(_runs(changes)[1])) > 1:  # as where two converters' files were joined
            voted, sign = _runs(_changes(observations, system, code, np.arange(count - 1), channels))
            sign = sign[(np.searchsorted(voted, series.epoch, side="right") - 1).clip(min=0)]
            rows_by_fault = {TURNED: sign < 0, UNRELATED: sign == 0}
        for fault, rows in rows_by_fault.items():
            if rows.any():
                span = span_text(observations.time_ns[series.epoch[rows]])
                faults.setdefault((fault, span), []).append((system, code))
                per_m = _cycles_per_m(system, code, series.prn, channels)
                mended = series.phase_cycles * {TURNED: -1.0, IN_METRES: per_m}.get(fault, np.nan)
                series = replace(series, phase_cycles=np.where(rows, mended, series.phase_cycles))
        signals[system, code] = series.take(slice(0)) if OTHER_BAND in rows_by_fault else series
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


def _cycles_per_m(system: str, code: str, prn: Ints, channels: dict[int, int]) -> Floats:
    """A GLONASS satellite whose channel is unknown counts as on channel 0."""
    return 1 / wavelengths_m(system, code[0], dict.fromkeys(range(100), 0) | channels)[prn]


def _changes(observations: Observations, system: str, code: str, firsts: Ints, channels: dict[int, int]) -> _Changes:
    """From each of the epochs `firsts` to the next."""
    whole = observations.signals[system, code]
    before = whole.take(rows_of(whole, firsts)[1])
    epoch, row = before.epoch, rows_at(whole, before.epoch + 1, before.prn)
    code_m = take(whole.code_m, row) - before.code_m
    if not np.isfinite(code_m).any() and np.isfinite(before.phase_cycles).any():  # RINEX 2 files L2 apart from its code
        satellite = 100 * SYSTEMS.index(system) + before.prn.astype(int)
        code_m = any_code_m(observations, epoch + 1, satellite) - any_code_m(observations, epoch, satellite)
    lapse_s = (observations.time_ns[epoch + 1] - observations.time_ns[epoch]) / SECOND_NS
    per_m = _cycles_per_m(system, code, before.prn, channels)
    nominal = BAND_HZ[system][code[0]] / LIGHT_M_S
    phase = (take(whole.phase_cycles, row) - before.phase_cycles) * nominal / per_m
    doppler = -(take(whole.doppler_hz, row) + before.doppler_hz) / 2 * lapse_s * nominal / per_m
    telling = (np.diff(epoch) == 0) & (np.abs(np.diff(code_m)) > LEAST_CHANGE_M)
    return _Changes(epoch[1:][telling], *(np.diff(each)[telling] for each in (code_m * nominal, phase, doppler)))


def _scale(ratio: Floats, tolerance: float) -> tuple[float, float]:
    """The median ratio, and how far from it the true one may lie. It is 1 where there are too few to tell."""
    ratio = ratio[np.isfinite(ratio)]
    if len(ratio) < FEWEST_RATIOS:
        return 1.0, tolerance
    middle = median(ratio)
    standard_error = 1.86 * median(np.abs(ratio - middle)) / np.sqrt(len(ratio))
    return middle, min(max(6 * float(standard_error), tolerance * abs(middle)), 0.3)


def _phase_fault(changes: _Changes, system: str, wavelength_m: float) -> str:
    """Only a scale that is met as exactly as the code can tell is undone."""
    ratio = changes.phase / changes.code
    scale, slack = _scale(ratio, SCALE_TOLERANCE)
    exact = _scale(ratio, EXACT_TOLERANCE)[1]
    cases = [(1.0, slack, ""), (-1.0, slack, TURNED), (wavelength_m, exact, IN_METRES)]
    cases += [(hz * wavelength_m / LIGHT_M_S, slack, OTHER_BAND) for hz in BAND_HZ[system].values()]
    return next((fault for expected, within, fault in cases if abs(scale - expected) <= within), UNRELATED)


def _runs(changes: _Changes) -> tuple[Ints, Ints]:
    """The epochs of lasting runs, and whether phase follows the code there (1), mirrors it (−1) or neither (0)."""
    telling = np.isfinite(changes.phase) & (np.abs(changes.code) > CLEAR_CHANGE_CYCLES)
    epoch, ratio = changes.epoch[telling], changes.phase[telling] / changes.code[telling]
    voted, voter = np.unique(epoch, return_inverse=True)
    middle = medians(voter, ratio, len(voted))
    sign = (np.sign(middle) * (np.abs(np.abs(middle) - 1) < CLEAR_TOLERANCE)).astype(int)
    run = np.cumsum(np.diff(sign, prepend=2) != 0)
    lasting = np.bincount(run)[run] >= SHORTEST_RUN
    return voted[lasting], sign[lasting]


def _with_sound_doppler(series: SignalSeries, changes: _Changes, wavelength_m: float) -> SignalSeries:
    """In hertz and with RINEX's sign, or else left out."""
    ratio = changes.doppler / changes.code
    scale, slack = _scale(ratio, DOPPLER_TOLERANCE)
    known = [each for each in (1.0, -1.0, wavelength_m, -wavelength_m) if abs(scale - each) <= slack]
    mixed = (ratio * scale < 0).sum() > 0.1 * np.isfinite(ratio).sum() + FEWEST_RATIOS
    if known[:1] == [1.0] and not mixed:
        return series
    return replace(series, doppler_hz=series.doppler_hz / np.float32(known[0] if known and not mixed else np.nan))
