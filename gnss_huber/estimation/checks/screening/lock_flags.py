"""Loss-of-lock flags that say nothing, because a decoder sets them at every epoch."""

from dataclasses import replace

import numpy as np

from gnss_huber.core.observations import LLI_LOST_LOCK, Observations, SignalSeries
from gnss_huber.core.signals import SYSTEMS
from gnss_huber.estimation.checks.findings import Finding, span_text
from gnss_huber.estimation.checks.screening.carriers import signal_names
from gnss_huber.estimation.checks.screening.own_solution import OwnSolution, Reference, solve_alone
from gnss_huber.estimation.checks.screening.steps import range_changes

FLAGGED_SHARE = 0.8
FEWEST_EPOCHS = 5
TRIED_EPOCHS = 40
UNBROKEN_SD = 1.5  # the median residual of unbroken phase is under half of this


def screen_lock_flags(
    own: OwnSolution, reference: Reference, channels: dict[int, int]
) -> tuple[Observations, list[Finding]]:
    """The flags are ignored only where the phase is seen to run on through them."""
    observations, count = own.observations, len(own.observations.time_ns)
    failing = observations.power_failure.mean() > FLAGGED_SHARE
    flagged = [
        key
        for key, series in observations.signals.items()
        if reference.wanted[100 * SYSTEMS.index(key[0]) + series.prn[:100].astype(int)].any()
        and _flagged_share(series, failing) > FLAGGED_SHARE
    ]
    if not flagged or count < FEWEST_EPOCHS:
        return observations, []
    cleared = {
        key: replace(series, lli=series.lli & ~np.uint8(LLI_LOST_LOCK)) if key in flagged else series
        for key, series in observations.signals.items()
    }
    middle = own.epochs[len(own.epochs) // 2]
    tried = np.arange(max(middle - TRIED_EPOCHS // 2, 0), min(middle + TRIED_EPOCHS // 2, count))
    trial = solve_alone(replace(observations, signals=cleared), tried, reference)
    unbroken = [key for key in flagged if _runs_on(trial, reference, channels, key)]
    broken = [key for key in flagged if key not in unbroken]

    start = f"{observations.name} flags a loss of lock at nearly every epoch {span_text(observations.time_ns)} on"
    outcomes = {
        "Yet that phase runs on unbroken, so the flags were ignored and slips were found from the data.": unbroken,
        "That phase cannot be seen to run on, so it gives nothing. On a phone, turn duty cycling off.": broken,
    }
    findings = [Finding(f"{start} {signal_names(keys)}. {outcome}") for outcome, keys in outcomes.items() if keys]
    signals = observations.signals | {key: cleared[key] for key in unbroken}
    power_failure = observations.power_failure & (not failing or len(broken) > len(unbroken))
    return replace(observations, signals=signals, power_failure=power_failure), findings


def _flagged_share(series: SignalSeries, failing: bool) -> float:
    has_phase = np.isfinite(series.phase_cycles)
    if has_phase.sum() < 10 * FEWEST_EPOCHS:
        return 0.0
    return 1.0 if failing else float(np.mean(series.lli[has_phase] & LLI_LOST_LOCK))


def _runs_on(trial: OwnSolution, reference: Reference, channels: dict[int, int], key: tuple[str, str]) -> bool:
    """Judged beside the other systems' phase, since a few satellites fit any move."""
    keys = [key, *(other for other in trial.observations.signals if other[0] != key[0])]
    changes = range_changes(trial, reference.orbits, channels, keys)
    fit = changes.fit(slice(4))
    rows = (changes.satellite // 100 == SYSTEMS.index(key[0])) & (fit.redundancy > 1)[changes.step]
    return bool(rows.any() and np.median(np.abs(fit.residual / changes.sd_m)[rows]) < UNBROKEN_SD)
