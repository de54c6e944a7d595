"""What fixing did and why it did no more, for the summary and the warnings."""

from typing import Any

import numpy as np

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.core.findings import Finding
from gnss_huber.core.signals import SYSTEM_NAMES
from gnss_huber.estimation.concluding.status import Positions
from gnss_huber.estimation.fixing.resolution import Resolution
from gnss_huber.estimation.fixing.stage import LARGEST_RATIO, FixedSolution
from gnss_huber.estimation.fixing.support import FITTING_CYCLES, LEAST_DIFFERENCES, fixed_rows, residual_cycles
from gnss_huber.integers.partial_fixing import FAILURE_RATE
from gnss_huber.integers.validation import Verdict
from gnss_huber.model.design.blocks import Blocks
from gnss_huber.model.differencing.epochs import usual_interval_s
from gnss_huber.model.linearise import Linearised
from gnss_huber.model.occupations import MOVING

MIN_FIXED_SHARE = 0.9  # a smaller share of fixed positions is worth a warning
MAX_MEAN_SQUARED_DISTANCE = 1.5  # a set's squared distance from its integers, for each of them


def fixing_summary(resolution: Resolution, positions: Positions, cycles: Floats) -> dict[str, Any]:
    stage, attempts = resolution.stage, resolution.evidence.attempts
    arcs, used = stage.problem.arcs, bool((positions.fixed | positions.withheld).any())
    # The sets that were accepted with nothing else to lean on carry all the others.
    first_fixes = [attempt.verdict for attempt in attempts if len(attempt.arcs) and not attempt.position_fixed]
    tried = sorted(
        first_fixes or [attempt.verdict for attempt in attempts], key=lambda each: each.ratio / each.threshold
    )
    verdict = tried[len(tried) // 2 if first_fixes else -1] if tried else None
    misfit = np.abs(residual_cycles(stage.problem, stage.fit, fixed_rows(stage.problem, stage.constraints)))
    return {
        "ambiguities": int((arcs.reference >= 0).sum()),
        "fixed_ambiguities": int(np.isfinite(cycles).sum()),
        "fixed_phase_share": float(arcs.length[stage.constraints.constrained].sum() / arcs.length.sum())
        if used
        else 0.0,
        **verdict_summary(verdict),
        "sets": {
            "searched": len(attempts),
            "accepted": sum(len(attempt.arcs) > 0 for attempt in attempts),
            "contradicted": sum(attempt.contradicted for attempt in attempts),
        },
        "residuals": {
            "median_cycles": float(np.median(misfit)) if used else None,
            "fitting_share": float((misfit <= FITTING_CYCLES).mean()) if used else None,
        },
        "arcs_left_float": {
            reason: int(which.sum())
            for reason, which in {
                "half-cycle flag": arcs.half_cycle & ~stage.constraints.constrained,
                "signal not shown to be whole": resolution.unconfirmed,
                "residuals too large after fixing": resolution.released & ~resolution.unconfirmed,
            }.items()
            if which.any()
        },
    }


def verdict_summary(verdict: Verdict | None) -> dict[str, float | None]:
    return {
        "ratio": min(verdict.ratio, LARGEST_RATIO) if verdict else None,
        "ratio_threshold": min(verdict.threshold, LARGEST_RATIO) if verdict and verdict.threshold < np.inf else None,
        "success_rate": verdict.success_rate if verdict else None,
        "failure_rate": FAILURE_RATE,
    }


def fixing_warnings(fixed: FixedSolution, model: Blocks, positions: Positions) -> list[Finding]:
    resolution, findings = fixed.resolution, []
    if not (positions.fixed | positions.withheld).any():
        return [Finding("fix-none", cause=_obstacle(resolution))]
    if signals := _signals(resolution, resolution.unconfirmed & ~fixed.ambiguity_groups.unproven):
        findings.append(Finding("fix-signals-not-whole", signals=signals))
    return findings + share_warnings(model, positions)


def share_warnings(model: Blocks, positions: Positions) -> list[Finding]:
    """About the positions that are not fixed, where some are."""
    findings, point, lacking = [], model.occupations.of_epoch[model.epoch], ~positions.fixed & ~positions.withheld
    if positions.withheld.any():
        count = len(np.unique(point[positions.withheld])) if model.occupations.count else positions.withheld.sum()
        findings.append(Finding("fix-withheld", count=count))
    if missed := [model.occupations.names[index] for index in np.unique(point[lacking & (point != MOVING)])]:
        findings.append(Finding("fix-missed-occupations", points=missed, advice=Finding("get-more-data")))
    elif not model.occupations.count and 1 - lacking.mean() < MIN_FIXED_SHARE:
        findings.append(Finding("fix-few", fixed=positions.fixed.sum(), count=len(point)))
    return findings


def _obstacle(resolution: Resolution) -> Finding:
    arcs, attempts, advice = resolution.stage.problem.arcs, resolution.evidence.attempts, Finding("get-more-data")
    if arcs.count and arcs.half_cycle.mean() > 0.5:
        return Finding("half-cycles-flagged")
    if any(len(attempt.arcs) for attempt in attempts):
        return Finding("integers-too-few", advice=advice)
    verdicts = [attempt.verdict for attempt in attempts if len(attempt.verdict.integers) >= LEAST_DIFFERENCES]
    if verdicts and np.median([each.distance / len(each.integers) for each in verdicts]) > MAX_MEAN_SQUARED_DISTANCE:
        return Finding("ambiguities-not-whole")
    return too_weak(resolution.stage.problem)


def too_weak(problem: Linearised) -> Finding:
    measurements, arcs, advice = problem.measurements, problem.arcs, Finding("get-more-data")
    if not arcs.count:
        return Finding("no-common-phase")
    phase = measurements.is_phase
    satellites = np.median(measurements.satellite_counts(phase)[measurements.epoch[phase]])
    arc_s = np.median(np.repeat(arcs.length, arcs.length)) * usual_interval_s(measurements.epochs.time_ns)
    return Finding("data-too-weak", satellites=satellites, arc_s=arc_s, advice=advice)


def _signals(resolution: Resolution, which: Mask) -> list[str]:
    problem = resolution.stage.problem
    groups = [problem.measurements.groups[index] for index in np.unique(problem.arcs.group[which])]
    return [f"{SYSTEM_NAMES[group.system]} {group.signal}" for group in groups]
