"""Whether phase is phase, Doppler is Doppler, and the flags of lost lock mean what they say."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.observations import LLI_LOST_LOCK, Observations, SignalSeries
from gnss_huber.core.signals import BAND_HZ, LIGHT_M_S, SYSTEM_NAMES, SYSTEMS, wavelengths_m
from gnss_huber.core.times import SECOND_NS
from gnss_huber.estimation.screening.repairs import Fault, Repair, with_signals
from gnss_huber.estimation.screening.samples import Samples
from gnss_huber.estimation.screening.steps import changes_of
from gnss_huber.model.by_label import median, medians
from gnss_huber.model.receiver.lookup import any_code_m, rows_at, rows_of, take
from gnss_huber.model.receiver.undifferenced import Key, Undifferenced

PAIRS = 60  # of successive epochs
MIN_RATIOS = 5  # for a median to mean something
MIN_CHANGE_M = 5.0  # between two satellites' ranges
SCALE_TOLERANCE = 0.004  # half of what parts the closest two bands
EXACT_TOLERANCE = 1e-4  # a conversion to metres is exact, but for rounding
CLEAR_CHANGE_CYCLES = 150.0  # some 30 m, of which one epoch's code errs by less than the next tolerance
CLEAR_TOLERANCE = 0.4  # of the ratio, so that +1, 0 and −1 stay apart
MIN_RUN = 4  # epochs; fewer may be slips
DOPPLER_TOLERANCE = 0.02  # the mean of two rates misses the change of range by less
FLAGGED_SHARE = 0.8  # of the phases. With more, hardly an arc has two epochs
MIN_PHASES, TRIED_EPOCHS = 50, 40  # to judge a share; to judge whether the phase runs on
UNBROKEN_SD = 1.5  # the median residual of unbroken phase is under half of this

# What can be wrong with a phase, and what is then done
REVERSED, IN_METRES, UNRELATED, OTHER_BAND = (
    "phase-reversed",
    "phase-in-metres",
    "phase-unrelated",
    "phase-of-other-band",
)
OUTCOMES = {
    REVERSED: "phase-turned",
    IN_METRES: "phase-converted",
    UNRELATED: "phase-left-out",
    OTHER_BAND: "signals-left-out",
}


@dataclass(frozen=True)
class _Changes:
    """Of one satellite less the next, which frees them of the receiver's clock. All are in cycles."""

    epoch: Ints
    code: Floats
    phase: Floats
    doppler: Floats


def check_carriers(samples: Samples, role: str) -> list[Fault]:
    """The changes of each phase from epoch to epoch against those of its code."""
    observations = getattr(samples.data, role)
    keys = [key for key in observations.signals if key[0] in samples.data.common_systems]
    found = defaultdict[str, dict[Key, Mask]](dict)  # by code and signal, the rows
    for key in keys:
        series, changes = observations.signals[key], _changes(observations, key, PAIRS)
        if len(np.unique(_runs(changes)[1])) > 1:  # as where two converters' files were joined
            voted, sign = _runs(_changes(observations, key, len(observations.time_ns)))
            sign = sign[(np.searchsorted(voted, series.epoch, side="right") - 1).clip(min=0)]
            for code, rows in ((REVERSED, sign < 0), (UNRELATED, sign == 0)):
                found[code] |= {key: rows} if rows.any() else {}
        elif code := _phase_fault(changes, key):
            found[code][key] = np.ones(len(series.epoch), dtype=bool)
    faults = []
    for code, by_key in filter(lambda each: each[1], found.items()):
        epochs = np.concatenate([observations.signals[key].epoch[rows][[0, -1]] for key, rows in by_key.items()])
        finding = Finding(code, observations.name, observations.time_ns[epochs], signals=signal_names(list(by_key)))
        edit = partial(_with_phases_mended, code=code, by_key=by_key)
        faults.append(Fault(finding, Repair(role, edit, Finding(OUTCOMES[code]), code in (UNRELATED, OTHER_BAND))))
        if code == OTHER_BAND and len(by_key) == len(keys):
            raise GnssHuberError(faults[-1].worded(True))
    return faults


def _with_phases_mended(observations: Observations, code: str, by_key: dict[Key, Mask]) -> Observations:
    signals = {}
    for key, rows in by_key.items():
        series = observations.signals[key]
        factor = {REVERSED: -1.0, IN_METRES: _cycles_per_m(observations, key, series.prn)}.get(code, np.nan)
        series = replace(series, phase_cycles=np.where(rows, factor * series.phase_cycles, series.phase_cycles))
        signals[key] = series.take(slice(0)) if code == OTHER_BAND else series
    return with_signals(observations, signals, "phase that does not follow the code")


def with_standard_doppler(observations: Observations) -> Observations:
    """In hertz and with RINEX's sign, or else left out. Converters differ on these, and no result rests on Doppler."""
    signals = dict(observations.signals)
    for key, series in observations.signals.items():
        changes, wavelength_m = _changes(observations, key, PAIRS), LIGHT_M_S / BAND_HZ[key[0]][key[1][0]]
        ratio = changes.doppler / changes.code
        scale, slack = _scale(ratio, DOPPLER_TOLERANCE)
        known = [each for each in (1.0, -1.0, wavelength_m, -wavelength_m) if abs(scale - each) <= slack]
        mixed = (ratio * scale < 0).sum() > 0.1 * np.isfinite(ratio).sum() + MIN_RATIOS
        if (factor := known[0] if known and not mixed else np.nan) != 1:
            signals[key] = replace(series, doppler_hz=series.doppler_hz / np.float32(factor))
    return replace(observations, signals=signals)


def signal_names(keys: list[Key]) -> list[str]:
    """As `GPS L1C L2W`."""
    by_system = {system: sorted(f"L{code}" for own, code in keys if own == system) for system in SYSTEMS}
    return [" ".join([SYSTEM_NAMES[system], *codes]) for system, codes in by_system.items() if codes]


def _cycles_per_m(observations: Observations, key: Key, prn: Ints) -> Floats:
    """A GLONASS satellite whose channel is unknown counts as on channel 0."""
    return 1 / wavelengths_m(key[0], key[1][0], dict.fromkeys(range(100), 0) | observations.glonass_channels)[prn]


def _changes(observations: Observations, key: Key, most: int) -> _Changes:
    """From each of at most so many epochs to the next."""
    (system, code), series, count = key, observations.signals[key], len(observations.time_ns)
    firsts = np.unique(np.linspace(0, count - 2, min(most, count - 1)).astype(int))
    before = series.take(rows_of(series, firsts)[1])
    epoch, row = before.epoch, rows_at(series, before.epoch + 1, before.prn)
    code_m = take(series.code_m, row) - before.code_m
    if not np.isfinite(code_m).any() and np.isfinite(before.phase_cycles).any():  # RINEX 2 files L2 apart from its code
        satellite = 100 * SYSTEMS.index(system) + before.prn.astype(int)
        code_m = any_code_m(observations, epoch + 1, satellite)[0] - any_code_m(observations, epoch, satellite)[0]
    lapse_s = (observations.time_ns[epoch + 1] - observations.time_ns[epoch]) / SECOND_NS
    per_m = _cycles_per_m(observations, key, before.prn)
    nominal = BAND_HZ[system][code[0]] / LIGHT_M_S
    phase = (take(series.phase_cycles, row) - before.phase_cycles) * nominal / per_m
    doppler = -(take(series.doppler_hz, row) + before.doppler_hz) / 2 * lapse_s * nominal / per_m
    distinct = (np.diff(epoch) == 0) & (np.abs(np.diff(code_m)) > MIN_CHANGE_M)
    return _Changes(epoch[1:][distinct], *(np.diff(each)[distinct] for each in (code_m * nominal, phase, doppler)))


def _scale(ratio: Floats, tolerance: float) -> tuple[float, float]:
    """The median ratio, and how far from it the true one may lie. It is 1 where there are too few to tell."""
    ratio = ratio[np.isfinite(ratio)]
    if len(ratio) < MIN_RATIOS:
        return 1.0, tolerance
    middle = median(ratio)
    standard_error = 1.86 * median(np.abs(ratio - middle)) / np.sqrt(len(ratio))
    return middle, min(max(6 * float(standard_error), tolerance * abs(middle)), 0.3)


def _phase_fault(changes: _Changes, key: Key) -> str:
    """Its code, if any. Only a scale that is met as exactly as the code can tell is undone."""
    ratio, wavelength_m = changes.phase / changes.code, LIGHT_M_S / BAND_HZ[key[0]][key[1][0]]
    scale, slack = _scale(ratio, SCALE_TOLERANCE)
    left = np.abs(changes.phase - scale * changes.code)[np.isfinite(ratio)]
    if len(left) >= MIN_RATIOS and median(left) > CLEAR_CHANGE_CYCLES:  # it follows the range only roughly
        return UNRELATED
    cases = [(1.0, slack, ""), (-1.0, slack, REVERSED), (wavelength_m, _scale(ratio, EXACT_TOLERANCE)[1], IN_METRES)]
    cases += [(hz * wavelength_m / LIGHT_M_S, slack, OTHER_BAND) for hz in BAND_HZ[key[0]].values()]
    return next((code for expected, within, code in cases if abs(scale - expected) <= within), UNRELATED)


def _runs(changes: _Changes) -> tuple[Ints, Ints]:
    """The epochs of lasting runs, and whether phase follows the code there (1), mirrors it (−1) or neither (0)."""
    clear = np.isfinite(changes.phase) & (np.abs(changes.code) > CLEAR_CHANGE_CYCLES)
    epoch, ratio = changes.epoch[clear], changes.phase[clear] / changes.code[clear]
    voted, voter = np.unique(epoch, return_inverse=True)
    middle = medians(voter, ratio, len(voted))
    sign = (np.sign(middle) * (np.abs(np.abs(middle) - 1) < CLEAR_TOLERANCE)).astype(int)
    run = np.cumsum(np.diff(sign, prepend=2) != 0)
    lasting = np.bincount(run)[run] >= MIN_RUN
    return voted[lasting], sign[lasting]


def check_lock_flags(samples: Samples, role: str) -> list[Fault]:
    """Some decoders flag every epoch. The flags are ignored only where the phase is seen to run on through them."""
    solution = samples.solutions[role]
    observations, middle = solution.observations, solution.epochs[len(solution.epochs) // 2]
    failing = observations.power_failure.mean() > FLAGGED_SHARE
    flagged = [
        key
        for key, series in observations.signals.items()
        if key[0] in samples.data.common_systems and _flagged_share(series, failing) > FLAGGED_SHARE
    ]
    if not flagged:
        return []
    tried = np.arange(max(middle - TRIED_EPOCHS // 2, 0), min(middle + TRIED_EPOCHS // 2, len(observations.time_ns)))
    trial = samples.model(samples.solve(_unflagged(observations, flagged, failing), tried))
    unbroken = [key for key in flagged if _runs_on(trial, key)]
    broken, name, faults = [key for key in flagged if key not in unbroken], observations.name, []
    if unbroken:
        finding = Finding("lock-flags-false", name, observations.time_ns, signals=signal_names(unbroken))
        edit = partial(_unflagged, keys=unbroken, power_failures=failing and len(unbroken) >= len(broken))
        faults.append(Fault(finding, Repair(role, edit, Finding("flags-ignored"))))
    if broken:
        faults.append(Fault(Finding("lock-always-lost", name, observations.time_ns, signals=signal_names(broken))))
    return faults


def _flagged_share(series: SignalSeries, failing: bool) -> float:
    has_phase = np.isfinite(series.phase_cycles)
    if has_phase.sum() < MIN_PHASES:
        return 0.0
    return 1.0 if failing else float(np.mean(series.lli[has_phase] & LLI_LOST_LOCK))


def _unflagged(observations: Observations, keys: list[Key], power_failures: bool) -> Observations:
    signals = dict(observations.signals)
    for key in keys:
        signals[key] = replace(signals[key], lli=signals[key].lli & ~np.uint8(LLI_LOST_LOCK))
    return replace(observations, signals=signals, power_failure=observations.power_failure & (not power_failures))


def _runs_on(trial: Undifferenced, key: Key) -> bool:
    """Judged beside the other systems' phase, since a few satellites fit any move."""
    changes = changes_of(trial, keys=[key, *(other for other in trial.keys if other[0] != key[0])])
    fit, rows = changes.fit(), np.isfinite(changes.change_m)
    own = (trial.sky.satellite[rows] // 100 == SYSTEMS.index(key[0])) & (fit.redundancy > 1)[trial.sky.epoch[rows]]
    return bool(own.any() and np.median(np.abs(fit.residual_m / changes.sd_m[rows])[own]) < UNBROKEN_SD)
