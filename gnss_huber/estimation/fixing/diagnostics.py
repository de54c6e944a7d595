"""What fixing did and why it did no more, for the summary and the warnings."""

from typing import Any

import numpy as np

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.core.signals import SYSTEM_NAMES
from gnss_huber.estimation.fixing.ambiguity_groups import AmbiguityGroups
from gnss_huber.estimation.fixing.partial_fixing import FAILURE_RATE
from gnss_huber.estimation.fixing.resolution import Resolution
from gnss_huber.estimation.fixing.support import FITTING_CYCLES, LEAST_DIFFERENCES, fixed_rows, residual_cycles
from gnss_huber.estimation.trajectory import Trajectory
from gnss_huber.model.design.blocks import Blocks
from gnss_huber.model.differencing.epochs import usual_interval_s
from gnss_huber.model.occupations import MOVING

LARGEST_RATIO = 999.9  # what a .pos file has room for
FEW_FIXED = 0.9  # a smaller share of fixed positions is worth a warning
MISFITTING = 1.5  # a set's squared distance from its integers, for each of them
MORE_DATA = "A longer session, more systems or bands, a nearer base or a more open sky would help."


def summarise(resolution: Resolution, trajectory: Trajectory, cycles: Floats) -> dict[str, Any]:
    stage, attempts = resolution.stage, resolution.evidence.attempts
    arcs, used = stage.problem.arcs, bool(trajectory.fixed.any())
    # The sets that were accepted with nothing else to lean on carry all the others.
    founding = [attempt.verdict for attempt in attempts if len(attempt.arcs) and not attempt.position_fixed]
    tried = sorted(founding or [attempt.verdict for attempt in attempts], key=lambda each: each.ratio / each.threshold)
    verdict = tried[len(tried) // 2 if founding else -1] if tried else None
    misfit = np.abs(residual_cycles(stage.problem, stage.fit, fixed_rows(stage.problem, stage.constraints)))
    return {
        "ambiguities": int((arcs.reference >= 0).sum()),
        "fixed_ambiguities": int(np.isfinite(cycles).sum()),
        "fixed_phase_share": float(arcs.length[stage.constraints.constrained].sum() / arcs.length.sum())
        if used
        else 0.0,
        "ratio": min(verdict.ratio, LARGEST_RATIO) if verdict else None,
        "ratio_threshold": min(verdict.threshold, LARGEST_RATIO) if verdict and verdict.threshold < np.inf else None,
        "success_rate": verdict.success_rate if verdict else None,
        "failure_rate": FAILURE_RATE,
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
                "signal not shown to be whole": resolution.doubtful,
                "residuals too large after fixing": resolution.released & ~resolution.doubtful,
            }.items()
            if which.any()
        },
    }


def warn(
    resolution: Resolution, ambiguity_groups: AmbiguityGroups, model: Blocks, trajectory: Trajectory
) -> tuple[str, ...]:
    if not trajectory.fixed.any():
        return (f"No position was fixed, so this is the float solution. {_obstacle(resolution)}",)
    warnings = []
    if signals := _signals(resolution, resolution.doubtful & ~ambiguity_groups.unproven):
        warnings.append(
            f"The phases of {signals} do not differ by whole cycles, so their ambiguities stay float. Strong multipath "
            "or mixed tracking modes can cause this: if the files are RINEX 2, convert the raw data to RINEX 3."
        )
    point = model.occupations.of_epoch[model.epoch]
    if missed := [model.occupations.names[index] for index in np.unique(point[~trajectory.fixed & (point != MOVING)])]:
        warnings.append(f"The occupations of {', '.join(missed)} could not be fixed, and are float. {MORE_DATA}")
    elif not model.occupations.count and trajectory.fixed.mean() < FEW_FIXED:
        warnings.append(
            f"Only {int(trajectory.fixed.sum())} of {len(point)} epochs are fixed; at the others, too few phases have "
            "integers to give centimetres. Go by each row's status and standard deviations."
        )
    return tuple(warnings)


def _obstacle(resolution: Resolution) -> str:
    arcs, attempts = resolution.stage.problem.arcs, resolution.evidence.attempts
    if not arcs.count:
        return "The receivers share no carrier phase. Record phase at both."
    if arcs.half_cycle.mean() > 0.5:
        return "The receivers flag their phases as uncertain by half a cycle. Record longer under an open sky."
    if any(len(attempt.arcs) for attempt in attempts):
        return f"The integers that passed their tests do not determine a position to centimetres. {MORE_DATA}"
    verdicts = [attempt.verdict for attempt in attempts if len(attempt.verdict.integers) >= LEAST_DIFFERENCES]
    if verdicts and np.median([each.distance / len(each.integers) for each in verdicts]) > MISFITTING:
        return (
            "The ambiguities lie further from whole numbers than their noise explains, as under strong multipath or "
            "with unknown antennas. A more open sky, a nearer base or --antex would help."
        )
    problem = resolution.stage.problem
    measurements = problem.measurements
    phase = measurements.is_phase
    satellites = np.median(measurements.satellite_counts(phase)[measurements.epoch[phase]])
    arc_s = np.median(np.repeat(arcs.length, arcs.length)) * usual_interval_s(measurements.epochs.time_ns)
    return (
        f"The data is too weak to tell one set of integers from the next: typically {satellites:.0f} satellites have "
        f"phase, unbroken for {arc_s:.0f} s. {MORE_DATA}"
    )


def _signals(resolution: Resolution, which: Mask) -> str:
    problem = resolution.stage.problem
    groups = [problem.measurements.groups[index] for index in np.unique(problem.arcs.group[which])]
    return ", ".join(f"{SYSTEM_NAMES[group.system]} {group.signal}" for group in groups)
